find_library(SCALAPACK_LIBRARY NAMES scalapack-openmpi scalapack REQUIRED)
find_library(OPENBLAS_LIBRARY NAMES openblas REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS *.c)
add_library(dibit_ranks STATIC ${sources})
target_include_directories(dibit_ranks PUBLIC .)
target_link_libraries(dibit_ranks PUBLIC dibit_local MPI::MPI_C PRIVATE ${SCALAPACK_LIBRARY} ${OPENBLAS_LIBRARY})
