pkg_check_modules(CJSON REQUIRED IMPORTED_TARGET libcjson)

file(GLOB sources CONFIGURE_DEPENDS *.c commands/*.c parse/*.c report/*.c serve/*.c)
add_executable(dibit_program ${sources})
set_target_properties(dibit_program PROPERTIES OUTPUT_NAME dibit RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
target_include_directories(dibit_program PRIVATE .)
target_compile_definitions(dibit_program PRIVATE DIBIT_VERSION="${PROJECT_VERSION}")
target_link_libraries(dibit_program PRIVATE dibit_ranks PkgConfig::CJSON)
# The library costs one more link, and with it a build of the program alone can be installed.
add_dependencies(dibit_program dibit_shared)

# `dibit plan --sbatch` prints the very script that is installed and tested.
set(script ${PROJECT_SOURCE_DIR}/slurm/join.sbatch)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${script})
file(READ ${script} digits HEX)
string(REGEX REPLACE "(..)" "0x\\1," bytes ${digits})
file(CONFIGURE OUTPUT generated/join_script.h CONTENT "static const char join_script[] = {${bytes} 0};\n")
target_include_directories(dibit_program SYSTEM PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/generated)

add_subdirectory(package)
