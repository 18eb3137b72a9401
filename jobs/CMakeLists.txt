pkg_check_modules(CJSON REQUIRED IMPORTED_TARGET libcjson)

file(GLOB sources CONFIGURE_DEPENDS *.c)
add_executable(dibit_program ${sources})
set_target_properties(dibit_program PROPERTIES OUTPUT_NAME dibit RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
target_compile_definitions(dibit_program PRIVATE DIBIT_VERSION="${PROJECT_VERSION}")
target_link_libraries(dibit_program PRIVATE dibit_ranks PkgConfig::CJSON)

add_subdirectory(package)
