#!/usr/bin/env bash
# Runs clang-tidy on every C file, $1 at a time, with the flags of the build in build-lint/.
# The static analyser follows a bounded number of steps in each function, unless $2 is --deep.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# Files outside that build take the flags of their nearest neighbour in it, and these.
extra=("--extra-arg=-I$PWD/mpi/include" --extra-arg=-Wno-unknown-warning-option)
[ "${2-}" = --deep ] || extra+=(--extra-arg=-Xclang --extra-arg=-analyzer-config --extra-arg=-Xclang --extra-arg=max-nodes=15000)
for flag in $(mpicc --showme:incdirs); do extra+=("--extra-arg=-isystem$flag"); done

if [ "$(uname -m)" = x86_64 ]; then
    foreign=':!:*_neon.c'
    clang-tidy --quiet src/kernels/*_neon.c -- --target=aarch64-linux-gnu -march=armv8.2-a+dotprod -Isrc \
        -Impi/include -DDIBIT_NO_MPI -isystem /usr/aarch64-linux-gnu/include 2> >(grep -v 'warnings generated' >&2)
else
    foreign=':!:*_avx*.c'
fi
git ls-files --cached --others --exclude-standard -- '*.c' "$foreign" |
    xargs -P "$1" -n 4 clang-tidy --quiet -p build-lint "${extra[@]}" 2> >(grep -v 'warnings\? generated' >&2)
