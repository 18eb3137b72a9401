"""Jobs that are stopped or killed, and run again. DIBIT_KILLS sets the number of seeded kills."""

import json
import os
import random
import shutil
import signal
import time

import numpy as np
import pytest
from conftest import SANITIZED, command
from running import clustered, contents, family, has_saved, ranks_of, send, started, wait_until

# Enough that a job is still at work when a signal reaches it.
ROWS = 30000 if SANITIZED else 60000
SAVING = ("--checkpoint", "saved", "--checkpoint-every", 0.001, "--report", "report.json")


@pytest.fixture
def rows(tmp_path):
    np.save(tmp_path / "rows.npy", clustered(ROWS))


def stop(folder, arguments, is_under_way, number=signal.SIGUSR1, ranks=2):
    with started(command(*arguments, ranks=ranks), folder) as job:
        one_rank = wait_until(lambda: ranks_of(job.pid)[-1:], pause=0.02)
        wait_until(lambda: job.poll() is not None or is_under_way())
        send(one_rank, number)
        errors = job.communicate(timeout=120)[1]
    assert job.returncode == 75, errors
    assert errors.count("the same command resumes") == 1


def resumed_rows(folder):
    return json.loads((folder / "report.json").read_text())["resumed_rows"]


def assert_tidy(folder):
    assert not [*folder.rglob("*.partial-*"), *folder.glob("saved/*")]


def test_a_stopped_build_resumes_on_other_ranks(dibit, tmp_path, rows):
    build = ("build", "rows.npy", "--vectors", "none", "--projections", 512, "--threads", 1)
    dibit(*build, "-o", "unbroken", ranks=2)
    stop(tmp_path, (*build, "-o", "index", *SAVING), lambda: any(tmp_path.glob("index.partial-*/manifest")))
    assert not (tmp_path / "index").exists()
    assert "resuming from the checkpoint" in dibit(*build, "-o", "index", *SAVING, ranks=3).stderr
    assert resumed_rows(tmp_path) > 0
    assert contents(tmp_path / "index") == contents(tmp_path / "unbroken")
    assert_tidy(tmp_path)


@pytest.mark.parametrize(
    "job, output, number",
    [
        (("join", "index"), "graph.ibin", signal.SIGUSR1),
        (("join", "rows.npy", "--min-similarity", 0.88), "pairs.tsv", signal.SIGTERM),
        (("dedup", "rows.npy", "--min-similarity", 0.9), "groups.tsv", signal.SIGUSR1),
    ],
)
def test_a_stopped_search_gives_the_unbroken_bytes(dibit, tmp_path, rows, job, output, number):
    if "index" in job:
        dibit("build", "rows.npy", "-o", "index")
    search = (*job, "--probes", 100, "--threads", 1)
    dibit(*search, "-o", f"unbroken-{output}", ranks=2)
    join = (*search, "-o", output, *SAVING)
    stop(tmp_path, join, lambda: has_saved(tmp_path / "saved"), number)
    assert not (tmp_path / output).exists()
    told = dibit(*join, ranks=3).stderr
    assert 0 < resumed_rows(tmp_path) < ROWS and f"skipping {resumed_rows(tmp_path)} of {ROWS}" in told
    assert contents(tmp_path / output) == contents(tmp_path / f"unbroken-{output}")
    assert_tidy(tmp_path)


@pytest.mark.slow
def test_a_checkpoint_of_another_job_is_refused_by_name(dibit, tmp_path, rows):
    search = ("join", "rows.npy", "--probes", 100)
    join = (*search, "-o", "graph.ibin", *SAVING)
    stop(tmp_path, join, lambda: has_saved(tmp_path / "saved"))
    before = contents(tmp_path)
    for changed, named in [
        ((*join, "--top", 20), "--top was"),
        ((*join, "--metric", "l2"), "is now l2"),
        ((*join, "--rows", "0:100"), "the input was"),
        ((*search, "-o", "other.ibin", *SAVING), "the output was"),
        (("build", "rows.npy", "-o", "index", *SAVING), "the command was join and is now build"),
    ]:
        assert named in dibit(*changed, status=1).stderr
    assert contents(tmp_path) == before

    state = tmp_path / "saved" / "dibit.checkpoint"
    state.write_bytes(before["saved/dibit.checkpoint"][:-1])
    assert "saved/dibit.checkpoint: the checkpoint is damaged" in dibit(*join, status=1).stderr
    state.write_bytes(before["saved/dibit.checkpoint"])

    next(tmp_path.glob("graph.ibin.partial-*")).unlink()
    assert "unfinished output is gone" in dibit(*join, ranks=2).stderr
    dibit(*search, "-o", "unbroken.ibin", ranks=2)
    assert contents(tmp_path / "graph.ibin") == contents(tmp_path / "unbroken.ibin")


def test_a_job_that_fails_at_once_leaves_no_checkpoint_in_the_way(dibit, tmp_path):
    np.save(tmp_path / "rows.npy", clustered(100))
    (tmp_path / "saved").mkdir()
    (tmp_path / "saved" / "mine.txt").write_text("kept")
    dibit("join", "rows.npy", "-o", "nowhere/graph.ibin", "--checkpoint", "saved", status=1)
    dibit("join", "rows.npy", "-o", "graph.ibin", "--checkpoint", "saved")
    assert contents(tmp_path / "saved") == {"mine.txt": b"kept"}


def published(target):
    """What a reader would see under the final name."""
    found = contents(target) if target.exists() else None
    return (
        {name: data for name, data in found.items() if ".partial-" not in name} if target.is_dir() else found
    )


def kill_after(seconds, line, folder, begun):
    """Returns the time from `begun` to the job's end."""
    with started(line, folder) as job:
        wait_until(lambda: job.poll() is not None or begun())
        members, start = family(job.pid), time.monotonic()
        if seconds is not None:
            time.sleep(seconds)
            send(reversed(members), signal.SIGKILL)
        job.communicate(timeout=120)
    return time.monotonic() - start


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["build", "add", "join"])
def test_a_kill_at_any_moment_leaves_the_old_or_the_new(dibit, tmp_path, rows, kind):
    np.save(tmp_path / "few.npy", clustered(3000, seed=1))
    dibit("build", "rows.npy" if kind == "join" else "few.npy", "-o", "original")
    index = tmp_path / "index"
    arguments, target = {
        "build": (("build", "rows.npy", "-o", "index", "--force"), index),
        "add": (("add", "index", "rows.npy"), index),
        "join": (("join", "index", "--memory", "64M", "-o", "graph.ibin"), tmp_path / "graph.ibin"),
    }[kind]

    def reset():
        for path in (index, tmp_path / "saved", *tmp_path.glob("index.partial-*")):
            shutil.rmtree(path, ignore_errors=True)
        (tmp_path / "graph.ibin").unlink(missing_ok=True)
        shutil.copytree(tmp_path / "original", index)

    def begun():
        return any(tmp_path.glob("*.partial-*")) or any(tmp_path.glob("index/*.partial-*"))

    variants = []
    for line in (arguments, (*arguments, *SAVING)):
        reset()
        old = published(target)
        variants.append((line, kill_after(None, command(*line, ranks=2), tmp_path, begun), published(target)))
    interrupted, kills = 0, -(-int(os.environ.get("DIBIT_KILLS", 9)) // 3)
    for seed in range(kills):
        line, seconds, new = variants[seed % 2]
        assert new != old
        reset()
        kill_after(
            seconds * (seed + random.Random(seed).random()) / kills, command(*line, ranks=2), tmp_path, begun
        )
        if published(target) == old:
            interrupted += 1
            dibit(*line, ranks=2)
            assert_tidy(tmp_path)
        assert published(target) == new, f"seed {seed}"
    print(f"{kind}: {interrupted} of {kills} kills came before the result had its name")
    assert interrupted
