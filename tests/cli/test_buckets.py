"""The join by buckets on its rare paths: tight caps, short scratch, stops and kills.

DIBIT_KILLS sets the number of seeded kills.
"""

import json
import os
import random
import re
import shutil
import signal
import subprocess
import time
from collections import Counter

import numpy as np
import pytest
from answers import Truth, clustered, smooth
from conftest import SANITIZED, command, unsanitized
from running import Namespace, contents, family, send, started, wait_until

ROWS = 9000 if SANITIZED else 30000
SAMPLE = np.arange(0, ROWS, ROWS // 400)
JOBS = {
    "lists": ("join", "rows.npy"),
    "pairs": ("join", "rows.npy", "--min-similarity", 0.8),
    "with": ("join", "queries.npy", "--with", "rows.npy"),
    "codes": ("join", "rows.npy", "--vectors", "none", "--recall", 0.6),
    "direct": ("dedup", "rows.npy", "--min-similarity", 0.8, "--groups", "direct"),
    "dedup": ("dedup", "rows.npy", "--min-similarity", 0.88),
}


@pytest.fixture
def rows(tmp_path):
    made = smooth(ROWS)
    made[::40] = made[7]
    np.save(tmp_path / "rows.npy", made)
    np.save(tmp_path / "queries.npy", made[: ROWS // 3] + smooth(ROWS // 3, seed=1) / 4)
    (tmp_path / "scratch").mkdir()
    return made


def least_cap(dibit, *job):
    refusal = dibit(*job, "--memory", "8M", "-o", "refused.npy", ranks=2, status=1).stderr
    return re.findall(r"--memory (\d+[MG])", refusal)[-1]


def assert_within_cap(run):
    assert SANITIZED or run.report["peak_memory"] <= 1.1 * run.report["memory_cap"]


@pytest.mark.parametrize("kind", JOBS)
def test_a_calibrated_job_gives_the_same_bytes_on_any_ranks_threads_and_cap(dibit, search, rows, kind):
    job = (*JOBS[kind], "--scratch", "scratch")
    roomy = search(*job, "--threads", 3)
    cap = least_cap(dibit, *job, "--threads", 1)
    tight = search(*job, "--threads", 1, "--memory", cap, ranks=2)
    assert roomy.report["copies"] > ROWS and roomy.report["spilled_bytes"] == 0
    assert SANITIZED or tight.report["spilled_bytes"] > 0
    assert tight.found.tobytes() == roomy.found.tobytes() and tight.report["recall"] == roomy.report["recall"]
    assert_within_cap(tight)
    if not SANITIZED:
        assert search(*job, "--threads", 1, ranks=5).found.tobytes() == roomy.found.tobytes()


@pytest.mark.parametrize("kind", ["lists", "pairs", "with"])
def test_a_huge_bucket_is_joined_in_chunks(dibit, search, tmp_path, rows, kind):
    job = (*JOBS[kind], "--cells", 2, "--probes", 3, "--threads", 1, "--scratch", "scratch")
    roomy, tight = search(*job), search(*job, "--memory", least_cap(dibit, *job), ranks=2)
    assert roomy.report["chunked_buckets"] == tight.report["chunked_buckets"] > 0
    assert tight.found.tobytes() == roomy.found.tobytes()
    assert_within_cap(tight)
    assert not any((tmp_path / "scratch").iterdir())


@unsanitized
def test_short_scratch_gives_one_error(dibit, search, tmp_path):
    np.save(tmp_path / "rows.npy", smooth(ROWS, 256))
    (tmp_path / "scratch").mkdir()
    job = ("join", "rows.npy", "--probes", 16, "--threads", 1, "--scratch", "scratch")
    job += ("--memory", least_cap(dibit, *job))
    ample = search(*job, ranks=2)
    line = command(*job, "-o", "short.npy", "--json", ranks=2)
    with Namespace("--mount") as machine:
        machine.prepare("mount", "-t", "tmpfs", "small", tmp_path / "scratch")

        def run_with(share):
            size = int(share * ample.report["spilled_bytes"])
            machine.prepare("mount", "-o", f"remount,size={size}", tmp_path / "scratch")
            return subprocess.run(
                [*machine.enter(tmp_path), *line], capture_output=True, text=True, timeout=120
            )

        refused = run_with(0.3)
        errors = [said for said in refused.stderr.splitlines() if "No space left" in said]
        assert refused.returncode == 1 and len(errors) == 1 and "scratch" in errors[0]
        assert not list(tmp_path.glob("short*"))
        done = run_with(1.2)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["spilled_bytes"] > 0
    assert np.load(tmp_path / "short.npy").tobytes() == ample.found.tobytes()


def test_rows_that_are_sorted_and_parsed_keep_all_nodes_busy(search, tmp_path, monkeypatch):
    rows = smooth(ROWS, 16)
    np.savetxt(tmp_path / "rows.csv", rows[np.argsort(rows[:, 0])], fmt="%.4f", delimiter=",")
    monkeypatch.setenv("DIBIT_RANKS_PER_NODE", "1")
    report = search("join", "rows.csv", ranks=4).report
    assert report["most_pairs_scored"] <= 1.25 * report["pairs_scored"] / 4


@pytest.mark.parametrize("kind", JOBS)
def test_nodes_that_share_no_memory_give_the_same_bytes(search, rows, monkeypatch, kind):
    shared = search(*JOBS[kind], "--threads", 1, ranks=3)
    monkeypatch.setenv("DIBIT_RANKS_PER_NODE", "2")
    apart = search(*JOBS[kind], "--threads", 1, ranks=3)
    assert (
        apart.found.tobytes() == shared.found.tobytes() and apart.report["recall"] == shared.report["recall"]
    )
    sent = [sum(phase["bytes_sent"] for phase in run.report["phases"]) for run in (shared, apart)]
    assert sent[0] < sent[1]


@unsanitized
def test_the_job_runs_where_shared_memory_is_refused(search, tmp_path, rows):
    refusing = (
        "strace",
        "-fo",
        "calls",
        "--seccomp-bpf",
        "-e",
        "memfd_create",
        "-e",
        "inject=memfd_create:error=EPERM",
    )
    line = command(*JOBS["lists"], "-o", "apart.npy", ranks=2)
    subprocess.run([*refusing, *line], cwd=tmp_path, check=True, capture_output=True, timeout=120)
    assert "INJECTED" in (tmp_path / "calls").read_text()
    assert np.load(tmp_path / "apart.npy").tobytes() == search(*JOBS["lists"], ranks=2).found.tobytes()


@pytest.mark.parametrize(
    "shape, metric, top",
    [("line", "l2", 10), ("grid", "l2", 5), ("clusters", "l2", 60), ("sphere", "cosine", 10)],
)
def test_rows_of_few_dimensions_cost_few_pairs(dibit, search, tmp_path, shape, metric, top):
    random = np.random.default_rng(5)
    rows = {
        "line": np.arange(ROWS)[:, None],
        "grid": random.integers(200, size=(ROWS, 2)),
        "clusters": 100 * random.normal(size=(3, 2))[random.integers(3, size=ROWS)]
        + 0.05 * random.normal(size=(ROWS, 2)),
        "sphere": random.normal(size=(ROWS, 3)),
    }[shape].astype("f4")
    np.save(tmp_path / "rows.npy", rows)
    job = ("join", "rows.npy", "--metric", metric, "--top", top, "--threads", 1)
    run = search(*job)
    assert Truth(metric, rows, sample=SAMPLE).list_recall(run.found) >= 0.94
    assert run.report["pairs_scored"] < 10 * top * ROWS
    assert search(*job, "--memory", least_cap(dibit, *job), ranks=2).found.tobytes() == run.found.tobytes()


def test_a_top_past_256_goes_by_buckets_too(search):
    rows = smooth(ROWS // 3)
    run = search("join", rows, "--top", 300, "--probes", 9, ranks=2)
    recall = Truth("cosine", rows, sample=SAMPLE // 3).list_recall(run.found)
    assert run.report["copies"] and recall > 0.94 and run.report["recall"] == pytest.approx(recall, abs=0.02)


def test_wide_rows_with_no_subspace_get_codes_of_four_bits(search):
    random = np.random.default_rng(6)
    rows = (random.normal(size=(800, 640)).repeat(8, axis=0) + 1.2 * random.normal(size=(6400, 640))).astype(
        "f4"
    )
    run = search("join", rows, "--top", 5, "--probes", 60, ranks=2)
    assert run.report["projections"] == 640 and run.report["shard_bytes"] < 6400 / 2 * 640
    assert Truth("cosine", rows, sample=np.r_[:6400:16]).list_recall(run.found) > 0.97


@pytest.mark.parametrize("metric", ["cosine", "l2"])
def test_wide_rows_are_projected_and_reach_the_recall(search, metric):
    rows = smooth(12000, 512, inner=24) + np.random.default_rng(1).normal(size=(12000, 512)).astype("f4") * 2
    run = search("join", rows, "--metric", metric, ranks=2)
    recall = Truth(metric, rows, sample=np.arange(0, 12000, 20)).list_recall(run.found)
    assert run.report["copies"] and run.report["projections"] <= 128
    assert recall >= 0.94 and run.report["recall"] == pytest.approx(recall, abs=0.02)


@unsanitized
def test_a_subspace_that_cannot_rank_the_rows_still_ends_at_the_recall(search):
    rows = smooth(12000, 128, inner=40)
    run = search("join", rows, "--projections", 32, "--recall", 0.98, "--hops", ranks=2)
    assert Truth("cosine", rows, sample=np.r_[:12000:20]).list_recall(run.found) >= 0.97
    held = search("join", rows, "--projections", 32, "--recall", 0.98, "--depth", 10, ranks=2)
    assert "out of reach" in held.stderr and held.report["copies"] < 40 * 12000


def test_tight_clusters_far_apart_are_told_apart(search):
    random = np.random.default_rng(2)
    rows = (3000 * random.normal(size=(4, 48))[random.integers(4, size=ROWS)] + smooth(ROWS)).astype("f4")
    run = search("join", rows, "--metric", "l2")
    assert Truth("l2", rows, sample=SAMPLE).list_recall(run.found) >= 0.94


@pytest.mark.parametrize("top", [10, 100])
def test_every_row_gets_a_whole_list(search, top):
    rows = clustered(ROWS)
    rows[::500] = np.random.default_rng(3).normal(size=rows[::500].shape)
    run = search("join", rows, "--probes", 2, "--top", top)
    assert run.report["copies"] and (run.found["neighbor"] >= 0).all()


def test_a_cluster_of_near_copies_is_one_group_without_keeping_its_pairs(search):
    rows = clustered(ROWS)
    rows[: ROWS // 2] = rows[0] + 0.01 * np.random.default_rng(4).normal(size=(ROWS // 2, 32))
    run = search("dedup", rows, "--min-similarity", 0.995, "--memory", "512M" if SANITIZED else "128M")
    assert run.report["groups"] == ROWS // 2 + 1 and run.report["spilled_bytes"] == 0


def test_few_queries_with_many_rows_and_the_reverse(search):
    many, few = clustered(ROWS), clustered(2000, seed=1)
    for rows, queries in ((many, few), (few, many)):
        run = search("join", queries, "--with", rows, "--probes", 30, ranks=2)
        recall = Truth("cosine", rows, queries[:500]).list_recall(run.found[:500])
        assert run.report["copies"] and recall > 0.93
        assert run.report["recall"] == pytest.approx(recall, abs=0.02)


@pytest.mark.slow
def test_a_kill_in_any_stage_is_followed_by_a_right_resume(dibit, tmp_path, rows):
    saving = ("--threads", 1, "--scratch", "scratch", "--checkpoint", "saved", "--checkpoint-every", 0.001)
    jobs = [JOBS["lists"], (*JOBS["lists"], "--hops"), JOBS["pairs"], JOBS["dedup"]]
    kills, output, stages = int(os.environ.get("DIBIT_KILLS", 12)), tmp_path / "out.tsv", Counter()

    def run_for(seconds, line):
        """Returns the time from the job's first file to its end."""
        with started(command(*line, ranks=2), tmp_path) as job:
            wait_until(lambda: job.poll() is not None or any(tmp_path.glob("out.tsv.partial-*")))
            members, start = family(job.pid), time.monotonic()
            if seconds is not None:
                time.sleep(seconds)
                send(reversed(members), signal.SIGKILL)
            job.communicate(timeout=120)
        return time.monotonic() - start

    for place, job in enumerate(jobs):
        line = (*job, *saving, "-o", output.name, "--force")
        line += ("--memory", least_cap(dibit, *job, "--threads", 1)) if place % 2 == 0 else ()
        seconds, whole = run_for(None, line), contents(output)
        for seed in range(place, kills, len(jobs)):
            output.unlink()
            shutil.rmtree(tmp_path / "saved", ignore_errors=True)
            run_for(seconds * (seed + random.Random(seed).random()) / kills, line)
            if output.exists():
                stages["after the end"] += 1
            else:
                told = dibit(*line, ranks=1 + 2 * (seed // len(jobs) % 2)).stderr
                stages["after a wave" if "worth of buckets" in told else "before the first wave"] += 1
                assert not [*tmp_path.glob("*.partial-*"), *tmp_path.glob("saved/*")]
            assert contents(output) == whole, f"seed {seed}"
    print(dict(stages))
    assert stages["after a wave"] and not any((tmp_path / "scratch").iterdir())
