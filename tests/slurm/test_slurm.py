"""The scripts of slurm/, submitted as they are to a real slurmctld and slurmd."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from cluster import private_cluster
from conftest import PROGRAM, ROOT, unsanitized
from running import clustered, contents, has_saved, wait_until

pytestmark = unsanitized


@pytest.fixture(scope="module")
def cluster():
    with private_cluster() as running:
        running.environment["DIBIT"] = PROGRAM
        yield running


def submit(cluster, folder, script, *arguments, allocation=("-n", 2)):
    path = ROOT / "slurm" / f"{script}.sbatch"
    return cluster.ask("sbatch", "--parsable", *allocation, path, *arguments, folder=folder)


def finish(cluster, folder, number, state="COMPLETED"):
    wait_until(lambda: cluster.job(number)["JobState"] in ("COMPLETED", "FAILED"), pause=0.2)
    log = (folder / f"slurm-{number}.out").read_text()
    assert cluster.job(number)["JobState"] == state, log
    return log


def test_build_and_query_take_ranks_and_threads_from_the_allocation(cluster, dibit, tmp_path):
    np.save(tmp_path / "my rows.npy", clustered(5000))
    np.save(tmp_path / "queries.npy", clustered(100, seed=1))
    arguments = ("my rows.npy", "-o", "my index", "--report", "build.json")
    build = submit(cluster, tmp_path, "build", *arguments, allocation=("-n", 2, "-c", 2))
    after = ("-n", 3, f"--dependency=afterok:{build}")
    query = submit(cluster, tmp_path, "query", "my index", "queries.npy", "-o", "found.tsv", allocation=after)
    finish(cluster, tmp_path, build)
    finish(cluster, tmp_path, query)
    report = json.loads((tmp_path / "build.json").read_text())
    assert (report["ranks"], report["threads"]) == (2, 2)
    assert (tmp_path / "found.tsv").read_text() == dibit("query", "my index", "queries.npy").stdout
    assert not list(tmp_path.glob("*.checkpoint"))


def test_a_signalled_join_is_requeued_and_finishes_right(cluster, dibit, tmp_path):
    np.save(tmp_path / "rows.npy", clustered(60000))
    dibit("build", "rows.npy", "-o", "index")
    # Many probes keep the job searching until the signal has come through Slurm.
    search = ("index", "--probes", 200, "--memory", "64M")
    dibit("join", *search, "-o", "unbroken.ibin")
    arguments = (*search, "-o", "graph.ibin", "--checkpoint-every", 0.001, "--report", "join.json")
    number = submit(cluster, tmp_path, "join", *arguments)
    wait_until(lambda: any(map(has_saved, tmp_path.glob("*.checkpoint"))))
    cluster.ask("scancel", "--signal=USR1", "--batch", number)
    log = finish(cluster, tmp_path, number)
    assert cluster.job(number)["Restarts"] == "1"
    assert "stopped at the checkpoint" in log and "resuming from the checkpoint" in log
    assert 0 < json.loads((tmp_path / "join.json").read_text())["resumed_rows"] < 60000
    assert contents(tmp_path / "graph.ibin") == contents(tmp_path / "unbroken.ibin")


def test_a_failed_job_is_not_requeued(cluster, tmp_path):
    number = submit(cluster, tmp_path, "join", "absent.fbin", "-o", "graph.ibin")
    log = finish(cluster, tmp_path, number, "FAILED")
    assert log.count("absent.fbin") == 1
    assert (cluster.job(number)["Restarts"], cluster.job(number)["ExitCode"]) == ("0", "1:0")


def test_a_planned_job_of_many_days_starts_in_a_partition_of_an_hour(cluster, dibit, tmp_path):
    np.save(tmp_path / "rows.npy", clustered(200))
    shape = ("--rows", "2e9", "--dim", 32, "--nodes", 1, "--ranks-per-node", 1, "--memory", "1G")
    plan = dibit("plan", *shape, "--sbatch", "rows.npy", "-o", "graph.npy")
    assert f"DIBIT='{Path(PROGRAM).resolve()}'\n" in plan.stdout
    assert "#SBATCH --time=1440\n" in plan.stdout and "requeues itself" in plan.stderr
    assert int(re.search(r"^DIBIT_REQUEUES=\${DIBIT_REQUEUES:-(\d+)}", plan.stdout, re.M)[1]) > 1440 / 30
    (tmp_path / "planned").write_text(plan.stdout)
    number = cluster.ask("sbatch", "--parsable", "--partition=short", "planned", folder=tmp_path)
    finish(cluster, tmp_path, number)
    assert cluster.job(number)["TimeLimit"] <= "01:00:00"
    assert np.load(tmp_path / "graph.npy").shape == (200, 10)


def test_a_task_of_an_array_requeues_itself_alone_until_its_limit(cluster, tmp_path):
    """The last task, whose job id is the array's, always exits as dibit does when it is stopped."""
    program = tmp_path / "program"
    program.write_text(
        '#!/bin/sh\necho "$*" >>"runs$SLURM_ARRAY_TASK_ID"\nexit $((SLURM_ARRAY_TASK_ID * 75))\n'
    )
    program.chmod(0o755)
    array = ("--array=0-1", f"--export=ALL,DIBIT={program},DIBIT_REQUEUES=1")
    number = submit(cluster, tmp_path, "join", "rows.npy", allocation=array)
    log = tmp_path / f"slurm-{number}_1.out"
    wait_until(lambda: log.exists() and "used up its requeues" in log.read_text(), pause=0.2)
    wait_until(lambda: not cluster.ask("squeue", "-h"), pause=0.2)
    first, last = ((tmp_path / f"runs{task}").read_text().splitlines() for task in (0, 1))
    assert len(first) == 1 and len(last) == 2
    assert first[0] != last[0] == last[1], "each task has a checkpoint of its own"


def test_the_scripts_differ_in_their_command_alone():
    scripts = {name: (ROOT / "slurm" / f"{name}.sbatch").read_text() for name in ("build", "join", "query")}
    bodies = {re.sub(f"{name}(?!/)", "", text.partition("#SBATCH")[2]) for name, text in scripts.items()}
    assert len(bodies) == 1
