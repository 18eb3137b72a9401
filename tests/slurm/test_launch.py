"""Ways to start the program in a real Slurm allocation, other than that of the scripts."""

import json
import os
import pty
import subprocess

import numpy as np
import pytest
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


# Typed at the shell of the first of two tasks. In the last line every task of a new step runs dibit.
TYPED = """
"$DIBIT" join rows.npy -q -o typed.tsv --report typed.json
said=$("$DIBIT" join rows.npy -q -o inner.tsv --report inner.json)
srun --overlap --mpi=pmix -n 2 timeout 100 "$DIBIT" join rows.npy -q -o step.tsv --report step.json </dev/null
"""


@pytest.fixture(scope="module")
def cluster():
    with private_cluster() as running:
        yield running


def in_terminal(cluster, folder, *words):
    screen, terminal = pty.openpty()
    try:
        streams = {"stdin": terminal, "stdout": terminal, "stderr": terminal}
        environment = {**cluster.environment, "DIBIT": PROGRAM, "HISTFILE": ""}
        line = ["srun", "-n", "2", "--pty", *words]
        os.write(screen, f"{TYPED}exit\n".encode())
        subprocess.run(line, cwd=folder, env=environment, timeout=120, check=False, **streams)
        os.set_blocking(screen, False)
        return os.read(screen, 1 << 16).decode(errors="replace")
    finally:
        os.close(screen)
        os.close(terminal)


def ranks_reported(folder):
    return {path.stem: json.loads(path.read_text())["ranks"] for path in folder.glob("*.json")}


@pytest.mark.parametrize("plugin", ["none", "pmix"])
def test_a_command_typed_in_a_step_runs_alone(cluster, tmp_path, plugin):
    np.save(tmp_path / "rows.npy", clustered(200))
    shown = in_terminal(cluster, tmp_path, f"--mpi={plugin}", "bash", "--norc", "--noediting")
    assert ranks_reported(tmp_path) == {"typed": 1, "inner": 1, "step": 2}, shown


def test_a_script_that_every_task_runs_is_one_job_even_with_a_terminal(cluster, tmp_path):
    np.save(tmp_path / "rows.npy", clustered(200))
    script = '"$DIBIT" join rows.npy -q -o script.tsv --report script.json; true'
    shown = in_terminal(cluster, tmp_path, "--mpi=pmix", "bash", "-c", script)
    assert ranks_reported(tmp_path) == {"script": 2}, shown


def test_each_launch_runs_one_job_or_says_why_not(cluster, tmp_path):
    np.save(tmp_path / "rows.npy", clustered(200))
    line = ("salloc", "-n", 2, "bash", "-c", f"exec 2>&1; {SCRIPT}", "-", PROGRAM)
    log = cluster.ask(*line, folder=tmp_path)
    assert log.count("srun started 2 tasks, but MPI joins only 1") == 1 and "apart 1" in log, log
    assert not (tmp_path / "apart.tsv").exists()
    assert log.count("did you mean --top?") == 1 and "mistyped 2" in log, log
    assert ranks_reported(tmp_path) == {"one": 1, "bare": 1, "mpirun": 2}, log
