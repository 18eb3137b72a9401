# Python cannot load a library that was built with AddressSanitizer.
if(DIBIT_SANITIZE)
  return()
endif()

set(site ${CMAKE_CURRENT_BINARY_DIR}/site)
add_test(NAME python.stage COMMAND sh -c
  "rm -rf '${site}' && '${CMAKE_COMMAND}' --install '${PROJECT_BINARY_DIR}' --component python --prefix '${site}'")
set_tests_properties(python.stage PROPERTIES FIXTURES_SETUP python_package)

# test_NAME.py: pytest files that import the package from there.
file(GLOB package_tests CONFIGURE_DEPENDS test_*.py)
foreach(source IN LISTS package_tests)
  get_filename_component(name ${source} NAME_WE)
  add_test(NAME python.${name} COMMAND ${Python3_EXECUTABLE} -m pytest -q -rs -p no:cacheprovider ${source}
           WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}/tests)
  set_tests_properties(python.${name} PROPERTIES ENVIRONMENT "${mpi_environment};PYTHONPATH=${site}"
    FIXTURES_REQUIRED python_package TIMEOUT 600)
endforeach()
