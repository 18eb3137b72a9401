#!/bin/sh
# Fuzzes the input parsers and the index reader, side by side, with libFuzzer. Needs clang and Python.
#
#   run.sh            a short run from fresh seeds and a fixed random seed
#   run.sh SECONDS    that long, keeping what it learns in build-fuzz/corpus
#
# An input that fails is left in build-fuzz/found; give it to the fuzzer as its argument to repeat the failure.
set -eu
cd "$(dirname "$0")/../.."
build=$PWD/build-fuzz

case "$#:${1-}" in
0:) corpus=$build/short && rm -rf "$corpus" ;;
1: | 1:0* | 1:*[!0-9]* | [!1]*) echo "usage: $0 [SECONDS]" >&2 && exit 2 ;;
*) corpus=$build/corpus ;;
esac

cmake -B "$build" -DDIBIT_FUZZ=ON -DDIBIT_ASSERTS=ON -DCMAKE_C_COMPILER="${CLANG:-clang}" -DCMAKE_BUILD_TYPE=None >/dev/null
cmake --build "$build" -j "$(nproc)" >/dev/null
python3 tests/fuzz/seeds.py "$build/tests/fuzz/index_seeds" "$corpus"
mkdir -p "$build/found"

# The index target writes a folder for each input, so it runs in memory where it can.
[ -w /dev/shm ] && export TMPDIR="${TMPDIR:-/dev/shm}"

fuzz() {
    name=$1
    shift
    if "$build/tests/fuzz/fuzz_$name" -max_len=8192 -timeout=10 -malloc_limit_mb=256 \
        -artifact_prefix="$build/found/$name-" "$@" "$corpus/$name" >"$build/$name.log" 2>&1; then
        echo "$name: $(tail -n 1 "$build/$name.log")"
    else
        grep -v '^#[0-9]*[[:space:]]*\(NEW\|REDUCE\|pulse\)' "$build/$name.log" | tail -n 60 >&2
        return 1
    fi
}

if [ $# -eq 0 ]; then set -- -seed=1 -runs=20000 -max_total_time=15; else set -- -max_total_time="$1"; fi
fuzz readers "$@" &
readers=$!
status=0
fuzz index "$@" || status=1
wait "$readers" || status=1
exit "$status"
