find_package(ZLIB REQUIRED)
find_package(HDF5 REQUIRED COMPONENTS C)
pkg_check_modules(ZSTD REQUIRED IMPORTED_TARGET libzstd)
pkg_check_modules(MINIZIP REQUIRED IMPORTED_TARGET minizip)
find_path(RANDOM123_INCLUDE Random123/philox.h REQUIRED)
find_path(XXHASH_INCLUDE xxhash.h REQUIRED)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
# libraries.cmake adds those that this build can have.
list(FILTER sources EXCLUDE REGEX "/formats/read/arrow/[^/]*$")

# Instruction-set flags go to these files alone, so the rest runs on any processor of the family.
file(GLOB avx2 CONFIGURE_DEPENDS kernels/*_avx2.c)
file(GLOB avx512bw CONFIGURE_DEPENDS kernels/*_avx512bw.c)
file(GLOB avx512 CONFIGURE_DEPENDS kernels/*_avx512.c)
set(flags -mavx2 -mfma -mpopcnt)
if(DIBIT_SANITIZE)
  # In unrolled loops these take most of the compiler's time, and AddressSanitizer sees any bad access anyway.
  list(APPEND flags -fno-sanitize=pointer-overflow,null,object-size)
endif()
set_source_files_properties(${avx2} PROPERTIES COMPILE_OPTIONS "${flags}")
list(APPEND flags -mavx512f -mavx512bw -mavx512dq -mavx512vl)
set_source_files_properties(${avx512bw} PROPERTIES COMPILE_OPTIONS "${flags}")
list(APPEND flags -mavx512vnni -mavx512vpopcntdq)
set_source_files_properties(${avx512} PROPERTIES COMPILE_OPTIONS "${flags}")
file(GLOB neon CONFIGURE_DEPENDS kernels/*_neon.c)
set(DIBIT_NEON_FLAG -march=armv8.2-a+dotprod CACHE INTERNAL "Also used by the cross-compiled test")
set_source_files_properties(${neon} PROPERTIES COMPILE_OPTIONS ${DIBIT_NEON_FLAG})
if(NOT CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  list(FILTER sources EXCLUDE REGEX "_avx(2|512|512bw)\\.c$")
endif()
if(NOT CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
  list(FILTER sources EXCLUDE REGEX "_neon\\.c$")
endif()

# As a file of its own, since a changed definition would rebuild the whole library.
file(CONFIGURE OUTPUT asserts.c CONTENT
  "#include \"base/invariant.h\"\n#cmakedefine01 DIBIT_ASSERTS\nconst bool asserts_are_on = DIBIT_ASSERTS;\n")
list(APPEND sources ${CMAKE_CURRENT_BINARY_DIR}/asserts.c)

# This layer takes only the plain types from the public header.
add_library(dibit_local STATIC ${sources})
target_compile_definitions(dibit_local PRIVATE DIBIT_NO_MPI PUBLIC XXH_INLINE_ALL)
target_include_directories(dibit_local PUBLIC . ../mpi/include)
target_include_directories(dibit_local SYSTEM PUBLIC ${RANDOM123_INCLUDE} ${XXHASH_INCLUDE})
target_link_libraries(dibit_local PUBLIC dibit_proto OpenMP::OpenMP_C m
  PRIVATE ZLIB::ZLIB PkgConfig::ZSTD PkgConfig::MINIZIP HDF5::HDF5)
include(formats/read/arrow/libraries.cmake)
