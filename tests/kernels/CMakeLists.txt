# One harness, built for this processor, for AVX-512 emulated by SIMDe, and for ARM under qemu-user.
add_library(kernel_checks OBJECT compare.c compare_scan.c compare_select.c compare_tile.c inputs.c timing.c)
target_compile_definitions(kernel_checks PUBLIC DIBIT_NO_MPI)
target_link_libraries(kernel_checks PUBLIC dibit_local)

add_executable(kernel_harness main.c)
target_link_libraries(kernel_harness PRIVATE kernel_checks)
add_test(NAME kernels.native COMMAND kernel_harness)
set_tests_properties(kernels.native PROPERTIES SKIP_RETURN_CODE 77)
# The sanitizers would take minutes to compile SIMDe, and do not reach the build for ARM.
if(DIBIT_SANITIZE OR NOT CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  return()
endif()

find_path(SIMDE_INCLUDE simde/x86/avx512.h)
if(SIMDE_INCLUDE)
  # These objects take the place of the library's own, and find emulated/immintrin.h first.
  file(GLOB avx512 CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/src/kernels/*_avx512*.c)
  # The distances between codes use one intrinsic, whose emulation takes minutes to compile.
  list(FILTER avx512 EXCLUDE REGEX hamming)
  set_source_files_properties(${avx512} PROPERTIES COMPILE_OPTIONS "-mavx2;-mfma;-O0;-Wno-psabi")
  add_executable(kernel_harness_simde main.c ${avx512})
  set_target_properties(kernel_harness_simde PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
  target_compile_definitions(kernel_harness_simde PRIVATE EMULATED_AVX512)
  target_include_directories(kernel_harness_simde SYSTEM PRIVATE emulated ${SIMDE_INCLUDE})
  target_link_libraries(kernel_harness_simde PRIVATE kernel_checks)
  add_test(NAME kernels.avx512_simde COMMAND kernel_harness_simde)
else()
  add_test(NAME kernels.avx512_simde COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/missing.sh "SIMDe (libsimde-dev)")
endif()

add_test(NAME kernels.neon_qemu COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/cross_neon.sh ${PROJECT_SOURCE_DIR}
         ${CMAKE_CURRENT_BINARY_DIR}/kernel_harness_neon ${DIBIT_NEON_FLAG})
set_tests_properties(kernels.avx512_simde kernels.neon_qemu PROPERTIES SKIP_RETURN_CODE 77)
