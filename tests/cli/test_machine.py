"""The threads and memory that a job takes from its surroundings, and what it says of them."""

import gzip
import json
import os
import subprocess

import numpy as np
import pytest
from conftest import command
from running import Namespace, clustered

JOIN = ("join", "rows.npy", "-q", "-o", "/dev/null", "--json")
CORES = sorted(os.sched_getaffinity(0))[:2]
GIB = 1 << 30

two_cores = pytest.mark.skipif(len(CORES) < 2, reason="needs two cores")


@pytest.fixture(autouse=True)
def rows(tmp_path):
    np.save(tmp_path / "rows.npy", clustered(100))


def run_on_two_cores(line, folder, **variables):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("OMP_")}
    line = ["taskset", "--cpu-list", ",".join(map(str, CORES)), *line]
    done = subprocess.run(
        line, cwd=folder, env={**inherited, **variables}, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr


@two_cores
@pytest.mark.parametrize(
    "variables, threads",
    [
        ({"OMP_PROC_BIND": "true"}, 2),
        ({"OMP_PLACES": "threads"}, 2),
        ({"OMP_PROC_BIND": "spread", "OMP_PLACES": "sockets"}, 2),
        ({"OMP_PLACES": f"{{{CORES[0]}}}"}, 1),
        ({"OMP_PROC_BIND": "true", "OMP_NUM_THREADS": "1"}, 1),
        ({"OMP_THREAD_LIMIT": "1"}, 1),
    ],
)
def test_bound_threads_get_all_their_places(tmp_path, variables, threads):
    report, said = run_on_two_cores(command(*JOIN), tmp_path, **variables)
    assert report["threads"] == threads and "warning" not in said


@two_cores
@pytest.mark.parametrize("ranks, binding", [(2, "close"), (1, "master")])
def test_a_binding_that_crowds_a_core_is_announced(tmp_path, ranks, binding):
    _, said = run_on_two_cores(
        command(*JOIN, ranks=ranks), tmp_path, OMP_PROC_BIND=binding, OMP_PLACES="threads"
    )
    assert said.count("warning: OMP_PROC_BIND or OMP_PLACES pins several threads to the same cores") == 1


V1 = "11:cpuset:/other\n10:cpu,cpuacct:/job/step\n9:memory:/job/step\n0::/\n"
V2 = "0::/job/step\n"
PERIOD = {"cpu/job/cpu.cfs_period_us": 50000}


@two_cores
@pytest.mark.parametrize(
    "groups, settings, threads, limit",
    [
        (V1, {"cpu/job/cpu.cfs_quota_us": 50000, **PERIOD, "memory/job/memory.limit_in_bytes": GIB}, 1, GIB),
        (V1, {"cpu/job/cpu.cfs_quota_us": 75000, **PERIOD, "memory/memory.limit_in_bytes": GIB}, 2, GIB),
        (V1, {"cpu/job/cpu.cfs_quota_us": -1, **PERIOD, "memory/memory.limit_in_bytes": GIB}, 2, GIB),
        (V2, {"job/cpu.max": "50000 50000", "job/memory.max": 2 * GIB, "job/step/memory.high": GIB}, 1, GIB),
        (V2, {"job/cpu.max": "max 50000", "job/memory.max": 2 * GIB, "job/memory.high": "max"}, 2, 2 * GIB),
    ],
    ids=["v1", "v1-fraction", "v1-no-quota", "v2-high", "v2-no-quota"],
)
def test_the_limits_of_a_control_group(tmp_path, groups, settings, threads, limit):
    """The kernel's files are replaced in a namespace, as one machine has only one version of them."""
    (tmp_path / "groups").write_text(groups)
    for name, value in settings.items():
        (tmp_path / "tree" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "tree" / name).write_text(f"{value}\n")
    with Namespace("--mount") as machine:
        machine.prepare("mount", "--bind", tmp_path / "tree", "/sys/fs/cgroup")
        as_member = ["sh", "-c", 'mount --bind groups /proc/$$/cgroup && exec "$@"', "-"]
        report, _ = run_on_two_cores([*machine.enter(tmp_path), *as_member, *command(*JOIN)], tmp_path)
    assert (report["threads"], report["memory_cap"]) == (threads, limit // 5 * 4)


@pytest.mark.parametrize("ranks", [1, 2])
def test_scratch_in_memory_is_announced_when_it_is_used(tmp_path, ranks):
    """Compressed rows are unpacked once, into memory or, beyond an eighth of it, into scratch."""
    with gzip.open(tmp_path / "rows.npy.gz", "wb", compresslevel=1) as file:
        np.save(file, np.ones((200_000, 128), np.uint8))
    np.save(tmp_path / "few.npy", np.ones((5, 128), np.uint8))
    (tmp_path / "ram").mkdir()
    query = ("query", "rows.npy.gz", "few.npy", "--exact", *JOIN[2:], "--scratch", "ram")
    with Namespace("--mount") as machine:
        machine.prepare("mount", "-t", "tmpfs", "ram", tmp_path / "ram")
        for memory, warnings in (("80M", 1), ("1G", 0)):
            line = command(*query, "--memory", memory, ranks=ranks)
            _, said = run_on_two_cores([*machine.enter(tmp_path), *line], tmp_path)
            assert said.count("warning: ram: this scratch folder is kept in memory") == warnings
