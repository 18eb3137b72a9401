pkg_check_modules(PROTOBUF_C REQUIRED IMPORTED_TARGET GLOBAL libprotobuf-c)
find_program(PROTOC NAMES protoc-c protoc REQUIRED)

file(GLOB schemas CONFIGURE_DEPENDS *.proto)
foreach(schema IN LISTS schemas)
  get_filename_component(name ${schema} NAME_WE)
  add_custom_command(
    OUTPUT ${name}.pb-c.c ${name}.pb-c.h
    COMMAND ${PROTOC} --c_out=. -I ${CMAKE_CURRENT_SOURCE_DIR} ${schema}
    DEPENDS ${schemas} VERBATIM)
  list(APPEND generated ${name}.pb-c.c)
endforeach()

add_library(dibit_proto STATIC ${generated})
target_include_directories(dibit_proto SYSTEM PUBLIC ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(dibit_proto PUBLIC PkgConfig::PROTOBUF_C)
