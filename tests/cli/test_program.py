"""What surrounds a job: its start, its summary and report, and failures of its output streams."""

import json
import os
import pty
import re
import resource
import subprocess
import time

import numpy as np
import pytest
from conftest import PROGRAM, ROOT, command
from samples import DATA, MORE, nearest


@pytest.fixture(autouse=True)
def data(tmp_path):
    np.save(tmp_path / "data.npy", DATA)


def fields_of(struct):
    header = (ROOT / "mpi" / "include" / "dibit.h").read_text()
    body = re.search(rf"struct {struct} {{(.*?)}}", re.sub(r"/\*.*?\*/", "", header, flags=re.S), re.S)[1]
    return set(re.findall(r"(\w+)(?:\[\d+\])?[,;]", body))


def test_the_report_has_every_field_and_agrees_with_the_summary(dibit, tmp_path):
    arguments = [
        "--no-refine",
        "--top",
        "5",
        "--memory",
        "1.5GiB",
        "--threads",
        "1",
        "--report",
        "r.json",
        "--json",
    ]
    done = dibit("join", "data.npy", "-o", "out.tsv", *arguments, ranks=2)
    report = json.loads((tmp_path / "r.json").read_text())
    assert set(report) == fields_of("dibit_report") - {
        "size",
        "phase_count",
        "live_recall",
        "live_queries",
    } | {
        "command",
        "version",
        "total_seconds",
    }
    assert all(set(phase) == fields_of("dibit_phase") for phase in report["phases"])
    assert json.loads(done.stdout) == report
    expected = {
        "ranks": 2,
        "threads": 1,
        "rows": 2000,
        "results": 10000,
        "memory_cap": 3 << 29,
        "metric": "cosine",
    }
    assert {key: report[key] for key in expected} == expected
    assert done.stderr.count("10,000 neighbours for 2,000 queries among 2,000 rows of dimension 32") == 1
    assert f"recall   {report['recall']:.3f} (95% interval {report['recall_low']:.3f} to" in done.stderr
    assert all(f"\n  {phase['name']} " in done.stderr for phase in report["phases"])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.npy", "out.tsv", "r.json"]


def test_a_build_gives_its_bytes_a_row(dibit, tmp_path):
    summary = dibit("build", "data.npy", "-o", "index").stderr
    size = sum(path.stat().st_size for path in (tmp_path / "index").rglob("*") if path.is_file())
    assert float(re.search(r"([\d.]+) bytes a row", summary)[1]) == pytest.approx(size / 2000, rel=0.02)


def test_the_slice_is_of_the_first_side_alone(dibit, tmp_path):
    np.save(tmp_path / "more.npy", MORE)
    options = ["--rows", "1e2:102", "--exact", "--top=3", "-q"]
    joined = dibit("join", *options, "--with", "data.npy", "--", "more.npy")
    ids = [int(line.split("\t")[1]) for line in joined.stdout.splitlines()[1:]]
    assert ids == nearest(MORE[100], 3) + nearest(MORE[101], 3) and joined.stderr == ""
    assert dibit("query", "data.npy", "more.npy", *options).stdout == joined.stdout


@pytest.mark.parametrize(
    ("report", "status", "message"),
    [("absent/r.json", 1, "No such file"), (".", 1, "is a folder"), ("./data.npy", 2, "would replace")],
)
def test_a_hopeless_report_is_refused_before_the_work(dibit, tmp_path, report, status, message):
    assert message in dibit("join", "data.npy", "-o", "out.tsv", "--report", report, status=status).stderr
    assert not (tmp_path / "out.tsv").exists() and np.array_equal(np.load(tmp_path / "data.npy"), DATA)


def failure(tmp_path, *arguments, **more):
    done = subprocess.run(
        command(*arguments), cwd=tmp_path, stderr=subprocess.PIPE, text=True, timeout=60, **more
    )
    assert done.returncode == 1 and done.stderr.count("\n") == 1, done.stderr
    return done.stderr


def test_lost_output_is_an_error(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    assert "standard output: cannot write: Broken pipe" in failure(
        tmp_path, "join", "data.npy", "-q", stdout=writing
    )
    os.close(writing)
    with open("/dev/full", "w") as full:
        assert "No space left" in failure(tmp_path, "--help", stdout=full)


def test_a_file_size_limit_is_an_error(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    assert "File too large" in failure(tmp_path, "join", "data.npy", "-q", "-o", "out.tsv", preexec_fn=limit)
    assert not (tmp_path / "out.tsv").exists()


def test_a_terminal_gets_one_line_of_progress(tmp_path):
    """The job is held up by its reader, so that it lasts long enough to show progress."""
    screen, terminal = pty.openpty()
    line = command("join", "data.npy", "--top", 100)
    environment = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(
        line, cwd=tmp_path, stdout=subprocess.PIPE, stderr=terminal, env=environment
    ) as run:
        run.stdout.read(100)
        time.sleep(0.3)
        run.stdout.read()
    os.close(terminal)
    shown = ""
    while "peak memory" not in shown:
        shown += os.read(screen, 1 << 16).decode()
    os.close(screen)
    progress, _, _ = shown.partition("dibit join: 200,000 neighbours")
    assert re.search(r"\r\[[\d.]+ s\] search: \d+% of 2,000 rows, [\d,]+ a second, [\d.]+ s left", progress)
    assert "\n" not in progress and progress.endswith("\r\x1b[K")


def test_tasks_that_mpi_does_not_join_do_no_work(dibit, tmp_path):
    step = {**os.environ, "SLURM_STEP_NUM_TASKS": "4"}
    first = dibit("join", "data.npy", "-o", "out.tsv", env={**step, "SLURM_PROCID": "0"}, status=1)
    assert "srun started 4 tasks" in first.stderr and "--mpi=pmi" in first.stderr
    assert dibit("join", "data.npy", "-o", "out.tsv", env={**step, "SLURM_PROCID": "3"}).stderr == ""
    assert not (tmp_path / "out.tsv").exists()


def test_the_mpirun_of_another_mpi_starts_no_separate_jobs(dibit, tmp_path):
    if "MPICH" in dibit("--version").stdout:
        foreign = {"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "0"}
    else:
        foreign = {"MPI_LOCALNRANKS": "4", "PMI_SIZE": "4", "PMI_RANK": "0"}
    first = dibit("join", "data.npy", "-o", "out.tsv", env={**os.environ, **foreign}, status=1)
    assert "mpirun started 4 processes, but MPI joins only 1" in first.stderr
    assert not (tmp_path / "out.tsv").exists()


def test_lone_runs_do_not_disturb_each_other(tmp_path):
    line = [PROGRAM, "info", "data.npy"]
    runs = [
        subprocess.Popen(line, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
        for _ in range(12)
    ]
    assert [(run.communicate()[1], run.returncode) for run in runs] == [(b"", 0)] * 12


def test_messages_are_written_as_whole_lines(tmp_path):
    """Open MPI 5's launcher would move the start of a line into standard output."""
    line = ["strace", "-o", "calls", "-s", "9999", "-e", "trace=write", *command("join", "data.npy")]
    subprocess.run(line, cwd=tmp_path, capture_output=True, check=True)
    writes = [call for call in (tmp_path / "calls").read_text().splitlines() if call.startswith("write(2,")]
    assert len(writes) > 3 and all('\\n", ' in call for call in writes)
