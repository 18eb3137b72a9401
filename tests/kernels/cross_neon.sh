#!/bin/sh
# Cross-compiles the kernel harness for 64-bit ARM and runs it under qemu-user.
# Usage: cross_neon.sh SOURCE_FOLDER PROGRAM_TO_MAKE NEON_FLAG
set -eu
root=$1
for tool in aarch64-linux-gnu-gcc qemu-aarch64; do
    command -v "$tool" >/dev/null ||
        exec "$root/tests/kernels/missing.sh" "$tool (gcc-aarch64-linux-gnu, libc6-dev-arm64-cross, qemu-user)"
done

aarch64-linux-gnu-gcc -std=c11 -O2 "$3" -static -Wall -Wextra -Wshadow -Werror -ffp-contract=off \
    -fno-math-errno -fopenmp-simd -D_GNU_SOURCE -DDIBIT_NO_MPI -I"$root/src" -I"$root/mpi/include" \
    "$root"/tests/kernels/*.c "$root"/src/kernels/dispatch.c "$root"/src/kernels/*_scalar.c \
    "$root"/src/kernels/*_neon.c "$root"/src/estimate/estimator.c "$root"/src/estimate/one_sided.c \
    "$root"/src/estimate/errors.c "$root"/src/estimate/ceilings.c \
    "$root"/src/estimate/regions.c "$root"/src/estimate/tabulate.c "$root"/src/base/memory.c \
    "$root"/src/base/status.c -lm -o "$2"
# The emulated processor has the instructions, so the harness skipping would be a fault of the dispatch.
qemu-aarch64 -cpu neoverse-n1 "$2" || exit 1
