# Debian has a ScaLAPACK for each MPI, and the wrong one links but crashes.
include(CheckSymbolExists)
set(CMAKE_REQUIRED_LIBRARIES MPI::MPI_C)
check_symbol_exists(MPICH_VERSION mpi.h MPI_IS_MPICH)
unset(CMAKE_REQUIRED_LIBRARIES)
if(MPI_IS_MPICH)
  find_library(SCALAPACK_LIBRARY NAMES scalapack-mpich scalapack REQUIRED)
else()
  find_library(SCALAPACK_LIBRARY NAMES scalapack-openmpi scalapack REQUIRED)
endif()
find_library(OPENBLAS_LIBRARY NAMES openblas REQUIRED)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
add_library(dibit_ranks STATIC ${sources})
target_include_directories(dibit_ranks PUBLIC .)
target_link_libraries(dibit_ranks PUBLIC dibit_local MPI::MPI_C PRIVATE ${SCALAPACK_LIBRARY} ${OPENBLAS_LIBRARY})
if(MPI_IS_MPICH)
  # Its MPI_STATUSES_IGNORE is the address 1, which gcc takes for an array with no room.
  target_compile_options(dibit_ranks PUBLIC $<$<C_COMPILER_ID:GNU>:-Wno-stringop-overflow>)
endif()

# The installed library: the same objects, with only the public header's names exported.
add_library(dibit_shared SHARED
  $<TARGET_OBJECTS:dibit_ranks> $<TARGET_OBJECTS:dibit_local> $<TARGET_OBJECTS:dibit_proto>)
target_link_libraries(dibit_shared PRIVATE dibit_ranks)
target_link_options(dibit_shared PRIVATE LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
target_include_directories(dibit_shared INTERFACE
  $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
set_target_properties(dibit_shared PROPERTIES OUTPUT_NAME dibit EXPORT_NAME dibit
  VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}
  LINK_DEPENDS ${CMAKE_CURRENT_SOURCE_DIR}/exports.map LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
