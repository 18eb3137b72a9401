#!/usr/bin/env bash
# Installs the portable wheel $1, and runs it in a root folder that holds only Debian's Python, a shell and the
# libraries that every manylinux system has.
set -euo pipefail
wheel=$(realpath "${1:?usage: bare_root.sh WHEEL}")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/root
environment=$work/environment

/usr/bin/python3 -m venv "$environment"
"$environment/bin/pip" install -q --only-binary :all: "${wheel}[mpi]"

standard=$(/usr/bin/python3 -c 'import sysconfig; print(sysconfig.get_path("stdlib"))')
programs=(/usr/bin/python3 "$(realpath /usr/bin/python3)" /bin/sh)
mapfile -t libraries < <({
    ldd "${programs[@]}" "$standard"/lib-dynload/*.so | grep -oP '/\S+(?= \(0x)'
    /sbin/ldconfig -p | grep -oP '/\S+/lib(dl|pthread|rt|util|resolv|gcc_s|stdc\+\+)\.so\.\d+$'
} | sort -u)
mkdir -p "$root"/{dev,etc,proc,sys,tmp}
cp -L --parents "${programs[@]}" "${libraries[@]}" /etc/{passwd,hosts} "$root"
tar -C / -c "${standard#/}" "${environment#/}" | tar -C "$root" -x

cat >"$root/tmp/check.py" <<'END'
import dibit
import numpy as np
from mpi4py import MPI

comm = MPI.COMM_WORLD
rows = np.load("rows.npy")
found = dibit.join(np.array_split(rows, comm.size)[comm.rank], comm=comm)
graphs = {"Python": np.concatenate(comm.allgather(found.neighbors)), "program": np.load("graph.npy")["neighbor"]}
truth = np.argsort(-rows[:300] @ rows.T)[:, 1:11]
for name, graph in graphs.items():
    recall = (graph[:300, :, None] == truth[:, None]).any(axis=1).mean()
    assert recall > 0.92, (name, recall)
    if comm.rank == 0:
        print(f"{name} on {comm.size} ranks: recall {recall:.3f}")
END
cat >"$root/tmp/check.sh" <<'END'
set -ex
cd /tmp
python -c '
import dibit, numpy as np
rows = np.random.default_rng(0).normal(size=(30000, 12))
np.save("rows.npy", rows / np.linalg.norm(rows, axis=1, keepdims=True))
dibit.join(rows, output="graph.h5")'
dibit --version
dibit join rows.npy -q -o graph.npy
dibit eval graph.h5 graph.npy
python check.py
mpiexec -n 2 dibit join rows.npy -q -o graph.npy --force --report report.json
python -c 'import json; assert json.load(open("report.json"))["ranks"] == 2'
mpiexec -n 2 python -m mpi4py check.py
END

# The mounts exist only in the new namespace, so the removal of $work never sees them.
as_root=()
[ "$(id -u)" = 0 ] || as_root=(--map-root-user)
# shellcheck disable=SC2016
unshare --mount "${as_root[@]}" sh -ec 'for folder in dev proc sys; do mount --rbind /$folder "$0/$folder"; done; exec "$@"' \
    "$root" env -i PATH="$environment/bin" HOME=/tmp OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
    PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe /usr/sbin/chroot "$root" /bin/sh /tmp/check.sh
