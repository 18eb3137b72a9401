#!/usr/bin/env bash
# Builds dibit with another MPI, in build-NAME, and runs the tests that use several ranks.
# Usage: tests/other_mpi.sh openmpi5|mpich [CTEST ARGUMENTS]
# It needs what `./run test` installs. The MPI is unpacked into the cache, so the system's stays the default.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

name=${1:-}
cache=${XDG_CACHE_HOME:-$HOME/.cache}/dibit
prefix=$cache/$name
jobs=${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}

# The launcher of 5.0.11 does not pass on standard input, which some tests use.
fetch_openmpi5() {
    if ! command -v micromamba >/dev/null; then
        echo "Open MPI 5 comes from conda-forge: install micromamba first" >&2
        exit 1
    fi
    micromamba create -q -y -p "$prefix" --override-channels -c conda-forge openmpi=5.0.10
    # These would hide the system's OpenMP and zlib, which dibit is built against.
    rm -f "$prefix"/lib/libgomp.so* "$prefix"/lib/libz.so*
}

fetch_mpich() {
    local wanted=(mpich libmpich-dev libscalapack-mpich-dev) packages archive
    mapfile -t packages < <(apt-get install --simulate --reinstall --no-install-recommends "${wanted[@]}" |
        awk '$1 == "Inst" { print $2 }')
    mkdir -p "$prefix"
    (cd "$prefix" && apt-get download -qq "${packages[@]}")
    for archive in "$prefix"/*.deb; do
        dpkg-deb --extract "$archive" "$prefix"
        rm "$archive"
    done
    sed -i -E "s#^(prefix|exec_prefix|includedir|libdir)=/usr#\1=$prefix/usr#" "$prefix/usr/bin/mpicc.mpich"
    ln -s mpiexec.hydra "$prefix/usr/bin/mpirun"
}

case $name in
openmpi5)
    # Debian's ScaLAPACK serves, as Open MPI 5 keeps the binary interface of 4.
    programs=$prefix/bin libraries=$prefix/lib compiler=mpicc version='Open MPI v5'
    # Its wrapper would otherwise call conda's own compiler.
    export OMPI_CC=${CC:-cc}
    ;;
mpich)
    programs=$prefix/usr/bin libraries=$prefix/usr/lib/$(cc -print-multiarch) compiler=mpicc.mpich version=MPICH
    ;;
*)
    echo "Usage: $0 openmpi5|mpich [CTEST ARGUMENTS]" >&2
    exit 2
    ;;
esac
shift

if [ ! -e "$prefix/complete" ]; then
    echo "unpacking $name into $prefix" >&2
    rm -rf "$prefix"
    "fetch_$name"
    touch "$prefix/complete"
fi
export PATH=$programs:$PATH LD_LIBRARY_PATH=$libraries${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}

build=build-$name
cmake -B "$build" --log-level=WARNING -DDIBIT_ASSERTS=ON -DDIBIT_WERROR=ON -DCMAKE_RULE_MESSAGES=OFF -DCMAKE_TARGET_MESSAGES=OFF \
    -DMPI_C_COMPILER="$programs/$compiler" -DMPIEXEC_EXECUTABLE="$programs/mpirun" \
    -DDIBIT_ARROW_ARCHIVES="$cache/archives" -DCMAKE_LIBRARY_PATH="$libraries" -DPython3_EXECUTABLE="$cache/venv/bin/python"
cmake --build "$build" -j "$jobs" --target rank_tests
"$build/dibit" --version | grep "^MPI: $version"
# Left out: the tests of Slurm, the packages, the manual and the help, which are written for the system's MPI.
ctest --test-dir "$build" --output-on-failure --no-tests=error -R '^(mpi|cli)\.' \
    -E 'test_(install|manual|help)$' "$@"
