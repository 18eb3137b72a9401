# The Python package. Only `pip install` and `cmake --install --component python` deliver it.

# The library's objects once more, with the bridge: a wheel cannot hold libdibit.so's symbolic links.
add_library(dibit_python MODULE bridge.c service.descriptors
  $<TARGET_OBJECTS:dibit_ranks> $<TARGET_OBJECTS:dibit_local> $<TARGET_OBJECTS:dibit_proto>)
target_compile_definitions(dibit_python PRIVATE DIBIT_VERSION="${PROJECT_VERSION}")
target_link_libraries(dibit_python PRIVATE dibit_ranks)
target_link_options(dibit_python PRIVATE LINKER:--version-script=${PROJECT_SOURCE_DIR}/mpi/exports.map)
set_target_properties(dibit_python PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)

# Unlike generated Python code, descriptors suit every release of the protobuf package.
file(GLOB schemas ${PROJECT_SOURCE_DIR}/proto/*.proto)
add_custom_command(
  OUTPUT service.descriptors
  COMMAND ${PROTOC} --include_imports --descriptor_set_out=service.descriptors -I ${PROJECT_SOURCE_DIR}/proto
          service.proto
  DEPENDS ${schemas} VERBATIM)

set(python_only COMPONENT python EXCLUDE_FROM_ALL)
install(DIRECTORY dibit DESTINATION . ${python_only} PATTERN __pycache__ EXCLUDE)
install(TARGETS dibit_python DESTINATION dibit ${python_only})
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/service.descriptors DESTINATION dibit ${python_only})
if(SKBUILD)
  install(TARGETS dibit_program DESTINATION ${SKBUILD_SCRIPTS_DIR} ${python_only})
endif()
add_dependencies(dibit_program dibit_python)
