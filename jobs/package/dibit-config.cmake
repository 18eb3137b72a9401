# find_package(dibit) gives the target dibit::dibit, which brings MPI with it.
include(CMakeFindDependencyMacro)
if(CMAKE_C_COMPILER_LOADED)
  set(dibit_language C)
else()
  set(dibit_language CXX)
endif()
find_dependency(MPI COMPONENTS ${dibit_language})

if(NOT TARGET dibit::dibit)
  include(${CMAKE_CURRENT_LIST_DIR}/dibit-targets.cmake)
  target_link_libraries(dibit::dibit INTERFACE MPI::MPI_${dibit_language})
  # In C++, Open MPI 4's header otherwise needs the library of its old C++ bindings.
  target_compile_definitions(dibit::dibit INTERFACE OMPI_SKIP_MPICXX)
endif()
unset(dibit_language)
