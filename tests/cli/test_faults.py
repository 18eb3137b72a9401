"""A disk that fills, a limit on file size, a folder that cannot be written, a file that one rank lacks:
each gives one error and leaves all as it was."""

import json
import shutil
import subprocess

import numpy as np
import pytest
from conftest import PROGRAM, command, mpirun
from running import Namespace, clustered, contents

JOBS = {
    "build": ("build", "rows.npy", "-o", "disk/new"),
    "replace": ("build", "rows.npy", "-o", "disk/index", "--force"),
    "add": ("add", "disk/index", "rows.npy"),
    "join": ("join", "rows.npy", "-o", "disk/old.tsv", "--force"),
    "checkpoint": (
        "join",
        "rows.npy",
        "-o",
        "graph.tsv",
        "--checkpoint",
        "disk/saved",
        "--checkpoint-every",
        0.001,
    ),
}


@pytest.fixture
def inputs(dibit, tmp_path):
    np.save(tmp_path / "rows.npy", clustered(10000))
    np.save(tmp_path / "few.npy", clustered(50))
    (tmp_path / "disk").mkdir()
    (tmp_path / "disk" / "old.tsv").write_text("an earlier result\n")
    dibit("build", "few.npy", "-o", "disk/index")


@pytest.fixture
def small_disk(inputs, tmp_path):
    """A namespace in which the folder `disk` holds at most 200 KiB."""
    with Namespace("--mount") as machine:
        machine.prepare("mount", "-t", "tmpfs", "-o", "size=200k", "small", tmp_path / "disk")
        shutil.copytree(tmp_path / "disk", machine.path(tmp_path / "disk"), dirs_exist_ok=True)
        yield machine


def assert_refused(line, folder, disk, *words):
    before = contents(disk)
    done = subprocess.run(line, cwd=folder, capture_output=True, text=True, timeout=60)
    assert done.returncode == 1, done.stderr
    errors = [line for line in done.stderr.splitlines() if all(word in line for word in words)]
    assert len(errors) == 1, done.stderr
    assert contents(disk) == before
    assert not [*disk.rglob("*partial*"), *folder.glob("graph.tsv*")]


@pytest.mark.parametrize("job", JOBS)
def test_a_full_disk(small_disk, tmp_path, job):
    line = [*small_disk.enter(tmp_path), *command(*JOBS[job], ranks=2)]
    assert_refused(line, tmp_path, small_disk.path(tmp_path / "disk"), "disk/", "No space left")


@pytest.mark.slow
@pytest.mark.parametrize("job", [("build", "rows.npy"), ("join", "rows.npy", "--probes", 50, "--threads", 1)])
def test_a_checkpoint_outlives_a_full_disk(small_disk, dibit, tmp_path, job):
    np.save(tmp_path / "rows.npy", clustered(40000))
    dibit(*job, "-o", "unbroken", ranks=2)
    saving = ("--checkpoint", "saved", "--checkpoint-every", 0.001, "--json")
    line = [*small_disk.enter(tmp_path), *command(*job, "-o", "disk/result", *saving, ranks=2)]
    for size, status in (("5m", 1), ("50m", 0)):
        small_disk.prepare("mount", "-o", f"remount,size={size}", tmp_path / "disk")
        done = subprocess.run(line, capture_output=True, text=True, timeout=120)
        assert (done.returncode, "No space left" in done.stderr) == (status, status == 1), done.stderr
    assert json.loads(done.stdout)["resumed_rows"] > 0
    assert contents(small_disk.path(tmp_path / "disk" / "result")) == contents(tmp_path / "unbroken")


@pytest.mark.slow
def test_a_folder_that_cannot_be_written(small_disk, tmp_path):
    small_disk.prepare("mount", "-o", "remount,ro", tmp_path / "disk")
    for arguments in JOBS.values():
        line = [*small_disk.enter(tmp_path), *command(*arguments, ranks=2)]
        assert_refused(line, tmp_path, small_disk.path(tmp_path / "disk"), "disk/", "Read-only")


def test_a_file_size_limit(inputs, tmp_path):
    for job in ("replace", "add", "join"):
        line = ["prlimit", "--fsize=100000", *command(*JOBS[job])]
        assert_refused(line, tmp_path, tmp_path / "disk", "disk/", "File too large")


@pytest.mark.parametrize(
    "arguments, absent",
    [
        (("build", "rows.npy", "-o", "disk/new"), "rows.npy"),
        (("join", "index"), "index/manifest"),
        (("join", "index", "--no-refine"), "index/records-000007"),
    ],
)
def test_a_file_that_one_rank_lacks(inputs, dibit, tmp_path, arguments, absent):
    np.save(tmp_path / "rows.npy", clustered(20000))
    dibit("build", "rows.npy", "-o", "index")
    other = tmp_path / "other"
    shutil.copytree(tmp_path / "index", other / "index")
    (other / "rows.npy").symlink_to(tmp_path / "rows.npy")
    (other / "disk").symlink_to(tmp_path / "disk")
    (other / absent).unlink()
    line = [*mpirun(), "-np", "1", PROGRAM, *arguments]
    line += [":", "-np", "1", "-wdir", str(other), PROGRAM, *arguments]
    assert_refused(line, tmp_path, tmp_path / "disk", absent)
