"""Self-joins that go on from a short scan to the neighbours of neighbours."""

import json
import re
import signal

import numpy as np
import pytest
from answers import Truth
from conftest import SANITIZED, command, unsanitized
from running import contents, has_saved, ranks_of, send, started, wait_until

ROWS = 6000


def smooth(count, dimension=48, inner=14, seed=0):
    """Rows without clusters, so that a row's neighbours lie in many cells."""
    random = np.random.default_rng(seed)
    return (random.normal(size=(count, inner)) @ random.normal(size=(inner, dimension))).astype(np.float32)


def recall_of(run, metric, rows):
    return Truth(metric, rows, sample=np.arange(0, len(rows), max(1, len(rows) // 500))).list_recall(
        run.found
    )


@pytest.mark.parametrize(
    ("metric", "top", "target"),
    [
        ("cosine", 10, 0.95),
        pytest.param("l2", 30, 0.99, marks=unsanitized),
        pytest.param("l2", 5, 0.97, marks=unsanitized),
    ],
)
def test_hops_reach_the_recall_and_report_it(search, metric, top, target):
    rows = smooth(ROWS, inner=24)
    rows[7] = 0
    run = search("join", rows, "--hops", "--metric", metric, "--top", top, "--recall", target, ranks=2)
    recall = recall_of(run, metric, rows)
    assert run.report["hops"] > 0 and " hop" in run.stderr
    assert recall >= target - 0.01 and run.report["recall"] == pytest.approx(recall, abs=0.02)
    assert (run.found["neighbor"][7] == -1).all() == (metric == "cosine")


def test_a_stalled_graph_is_seeded_again(search):
    rows = np.random.default_rng(1).normal(size=(ROWS, 64)).astype(np.float32)
    run = search("join", rows, "--hops", "--cells", ROWS // 12, ranks=2)
    # A first seeding of these cells has under 30 probes.
    assert run.report["hops"] > 1 and run.report["probes"] > 30
    assert recall_of(run, "cosine", rows) >= 0.94


@unsanitized
def test_hops_are_chosen_where_they_score_fewer_pairs(search):
    rows = smooth(40000, dimension=96, inner=24)
    chosen, scanned = search("join", rows), search("join", rows, "--no-hops")
    assert chosen.report["hops"] > 0 == scanned.report["hops"]
    assert chosen.report["pairs_scored"] < scanned.report["pairs_scored"] / 2
    assert recall_of(chosen, "cosine", rows) >= 0.94
    assert search("join", smooth(20000, inner=4)).report["hops"] == 0


def test_the_same_bytes_on_any_ranks_and_threads_and_among_copies(dibit, search, tmp_path):
    rows = smooth(ROWS, inner=24)
    rows[::9] = rows[4]
    np.save(tmp_path / "rows.npy", rows)
    dibit("build", "rows.npy", "-o", "index")
    layouts = [(1, 3), (3, 1)] if SANITIZED else [(1, 1), (1, 3), (2, 2), (3, 1)]
    runs = [
        search("join", "index", "--hops", "--threads", threads, ranks=ranks) for ranks, threads in layouts
    ]
    assert runs[0].report["hops"] > 0 and len({run.found.tobytes() for run in runs}) == 1
    assert runs[0].found["neighbor"][900].tolist() == [0, 4, 9, 18, 27, 36, 45, 54, 63, 72]
    assert recall_of(runs[0], "cosine", rows) >= 0.94


@unsanitized
def test_a_spilled_graph_keeps_to_the_cap_and_changes_no_byte(dibit, search, tmp_path):
    np.save(tmp_path / "rows.npy", smooth(40000, inner=16))
    (tmp_path / "scratch").mkdir()
    dibit("build", "rows.npy", "-o", "index")
    join = ("join", "index", "--hops", "--scratch", "scratch", "--threads", 1)
    refusal = dibit(*join, "--memory", "8M", "-o", "refused.npy", ranks=2, status=1).stderr
    least = int(re.findall(r"--memory (\d+)M", refusal)[-1])
    roomy = search(*join, ranks=2)
    assert roomy.report["spilled_bytes"] == 0 < roomy.report["hops"]
    # First the nodes spill too, then the circles alone.
    for cap in (least, least + 10):
        tight = search(*join, "--memory", f"{cap}M", ranks=2)
        assert tight.report["spilled_bytes"] > 0 and tight.found.tobytes() == roomy.found.tobytes()
        assert cap > least or "--no-hops or a higher --memory" in tight.stderr
        assert tight.report["peak_memory"] <= 1.1 * tight.report["memory_cap"]
    assert not any((tmp_path / "scratch").iterdir())


@unsanitized
def test_where_points_are_too_coarse_the_scan_takes_over(search):
    random = np.random.default_rng(2)
    centres = 3000 * random.normal(size=(4, 48))
    rows = (centres[random.integers(4, size=ROWS)] + smooth(ROWS)).astype(np.float32)
    run = search("join", rows, "--hops", "--metric", "l2")
    assert run.report["hops"] == 0 and "seed" in [phase["name"] for phase in run.report["phases"]]
    assert recall_of(run, "l2", rows) >= 0.94


def stop_at_next_save(folder, arguments, ranks):
    """Lets a job save once more than it had, then stops it. Returns its status and what it said."""
    state = folder / "saved" / "dibit.checkpoint"
    before = state.read_bytes() if state.exists() else None
    with started(command(*arguments, ranks=ranks), folder) as job:
        one_rank = wait_until(lambda: ranks_of(job.pid)[-1:], pause=0.02)
        wait_until(lambda: job.poll() is not None or (has_saved(state.parent) and read(state) != before))
        send(one_rank, signal.SIGUSR1)
        errors = job.communicate(timeout=120)[1]
    return job.returncode, errors


def read(path):
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return None


@unsanitized
def test_a_graph_resumes_from_its_stages_on_other_ranks(dibit, tmp_path):
    np.save(tmp_path / "rows.npy", smooth(20000, inner=22))
    dibit("build", "rows.npy", "-o", "index")
    search = ("join", "index", "--hops", "--threads", 1)
    dibit(*search, "-o", "unbroken.ibin")
    join = (*search, "-o", "graph.ibin", "--checkpoint", "saved", "--checkpoint-every", 0.001)
    join += ("--report", "report.json")
    told, status, stops = "", 75, 0
    while status == 75:
        if stops == 1:
            files = {path: path.read_bytes() for path in tmp_path.glob("saved/dibit.work/graph-*")}
            for path, whole in files.items():
                path.write_bytes(whole[:100] + bytes([whole[100] ^ 1]) + whole[101:])
            assert re.search(r"graph-\d: the checksum does not match", dibit(*join, status=1).stderr)
            for path, whole in files.items():
                path.write_bytes(whole)
        status, errors = stop_at_next_save(tmp_path, join, ranks=2 - stops % 2)
        told, stops = told + errors, stops + 1
    assert status == 0, told
    # A signal that comes late lets a stage pass.
    assert len(set(re.findall(r"the graph goes on from its (seeding|hops|end)", told))) >= 2
    assert json.loads((tmp_path / "report.json").read_text())["hops"] > 0
    assert contents(tmp_path / "graph.ibin") == contents(tmp_path / "unbroken.ibin")


@pytest.mark.parametrize(
    "flags",
    [
        ("--metric", "ip"),
        ("--min-similarity", 0.9),
        ("--probes", 3),
        ("--with", "rows.npy"),
        ("--no-refine",),
    ],
)
def test_hops_are_refused_where_they_cannot_serve(dibit, tmp_path, flags):
    np.save(tmp_path / "rows.npy", smooth(50))
    assert (
        "--hops is for a self-join"
        in dibit("join", "rows.npy", "--hops", *flags, "-o", "o.npy", status=2).stderr
    )
    assert not (tmp_path / "o.npy").exists()
