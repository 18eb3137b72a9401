"""Ways to start the program in a real Slurm allocation, other than that of the scripts."""

import json

import numpy as np
from cluster import private_cluster
from conftest import PROGRAM, unsanitized
from running import clustered

pytestmark = unsanitized

SCRIPT = """
srun --mpi=none "$1" join rows.npy -o apart.tsv; echo "apart $?"
srun --mpi=none -n 1 "$1" join rows.npy -q -o one.tsv --report one.json
"$1" join rows.npy -q -o bare.tsv --report bare.json
mpirun --bind-to none "$1" join rows.npy -q -o mpirun.tsv --report mpirun.json
srun --mpi=pmix "$1" join --tpo 3; echo "mistyped $?"
"""


def test_each_launch_runs_one_job_or_says_why_not(tmp_path):
    np.save(tmp_path / "rows.npy", clustered(200))
    with private_cluster() as cluster:
        line = ("salloc", "-n", 2, "bash", "-c", f"exec 2>&1; {SCRIPT}", "-", PROGRAM)
        log = cluster.ask(*line, folder=tmp_path)
    assert log.count("srun started 2 tasks, but MPI joins only 1") == 1 and "apart 1" in log, log
    assert not (tmp_path / "apart.tsv").exists()
    assert log.count("did you mean --top?") == 1 and "mistyped 2" in log, log
    for name, ranks in (("one", 1), ("bare", 1), ("mpirun", 2)):
        report = tmp_path / f"{name}.json"
        assert report.exists() and json.loads(report.read_text())["ranks"] == ranks, log
