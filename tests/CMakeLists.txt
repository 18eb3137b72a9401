pkg_check_modules(CMOCKA IMPORTED_TARGET cmocka)
if(NOT CMOCKA_FOUND)
  message(STATUS "cmocka was not found: the tests are left out")
  return()
endif()
find_package(Python3 COMPONENTS Interpreter)

set(test_environment
  OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_rmaps_base_oversubscribe=1
  PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe OMPI_MCA_mpi_yield_when_idle=1
  OMPI_MCA_hwloc_base_binding_policy=none PYTHONDONTWRITEBYTECODE=1 PYTEST_DISABLE_PLUGIN_AUTOLOAD=1
  DIBIT=${PROJECT_BINARY_DIR}/dibit DIBIT_BUILD=${PROJECT_BINARY_DIR} DIBIT_SANITIZED=$<BOOL:${DIBIT_SANITIZE}>)
# Open MPI keeps memory to the end, so leaks are looked for by the tests that run without it.
set(mpi_environment ${test_environment} ASAN_OPTIONS=detect_leaks=0)

add_test(NAME layout COMMAND ${Python3_EXECUTABLE} -m pytest -q -p no:cacheprovider test_layout.py
         WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
set_tests_properties(layout PROPERTIES ENVIRONMENT "${test_environment}")

add_subdirectory(kernels)
add_subdirectory(python)

# unit/test_NAME.c: cmocka tests of what one rank does.
file(GLOB unit_tests CONFIGURE_DEPENDS unit/test_*.c)
foreach(source IN LISTS unit_tests)
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source})
  target_compile_definitions(${name} PRIVATE DIBIT_NO_MPI)
  target_link_libraries(${name} PRIVATE dibit_local PkgConfig::CMOCKA)
  add_test(NAME unit.${name} COMMAND ${name})
endforeach()

# All that the tests mpi.* and cli.* run.
add_custom_target(rank_tests)
add_dependencies(rank_tests dibit_program dump_rows)

# mpi/test_NAME.c: cmocka tests that run on 3 ranks.
file(GLOB mpi_tests CONFIGURE_DEPENDS mpi/test_*.c)
foreach(source IN LISTS mpi_tests)
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE dibit_ranks PkgConfig::CMOCKA)
  add_dependencies(rank_tests ${name})
  add_test(NAME mpi.${name} COMMAND ${MPIEXEC_EXECUTABLE} -n 3 $<TARGET_FILE:${name}>)
  set_tests_properties(mpi.${name} PROPERTIES ENVIRONMENT "${mpi_environment};OMPI_MCA_pml=ob1" TIMEOUT 120)
endforeach()

# Shows the tests of the input formats what the readers read.
add_executable(dump_rows mpi/dump_rows.c)
target_link_libraries(dump_rows PRIVATE dibit_ranks)

# cli/test_NAME.py and slurm/test_NAME.py: pytest files that drive the program.
file(GLOB program_tests CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} cli/test_*.py slurm/test_*.py)
foreach(source IN LISTS program_tests)
  string(REGEX REPLACE "^(.*)/(.*)\\.py$" "\\1.\\2" name ${source})
  add_test(NAME ${name} COMMAND ${Python3_EXECUTABLE} -m pytest -q -rs -p no:cacheprovider ${source}
           WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
  set_tests_properties(${name} PROPERTIES ENVIRONMENT "${mpi_environment}" TIMEOUT 600)
endforeach()
