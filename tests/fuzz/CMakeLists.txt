# In this build the library has sanitizers and coverage, small stream chunks so that short inputs cross them,
# and checksums that always match so that mutations reach the code behind them.
get_target_property(sources dibit_local SOURCES)
list(FILTER sources EXCLUDE REGEX "/src/formats/write")
set_target_properties(dibit_local PROPERTIES SOURCES "${sources}")
target_compile_options(dibit_local PUBLIC -O1 -g1 -fsanitize=fuzzer-no-link,address,undefined
                       -fno-sanitize-recover=all -fno-omit-frame-pointer -Wno-pass-failed)
target_compile_definitions(dibit_local PUBLIC DIBIT_NO_MPI STREAM_CHUNK=1024)

# What is linked but never reached is built the quickest way.
set(unreached ${sources})
list(FILTER unreached INCLUDE REGEX "/src/(kernels|search|estimate)/")
set_property(SOURCE ${unreached} TARGET_DIRECTORY dibit_local APPEND PROPERTY COMPILE_OPTIONS -O0 -fno-sanitize=all)

list(FILTER sources INCLUDE REGEX "/src/store/")
set_source_files_properties(${sources} TARGET_DIRECTORY dibit_local
                            PROPERTIES COMPILE_OPTIONS "-include;${CMAKE_CURRENT_SOURCE_DIR}/no_checksums.h")

foreach(name readers index)
  add_executable(fuzz_${name} fuzz_${name}.c)
  target_link_libraries(fuzz_${name} PRIVATE dibit_local)
  target_link_options(fuzz_${name} PRIVATE -fsanitize=fuzzer,address,undefined)
endforeach()
add_executable(index_seeds index_seeds.c)
target_link_libraries(index_seeds PRIVATE dibit_local)
target_link_options(index_seeds PRIVATE -fsanitize=fuzzer-no-link,address,undefined)
