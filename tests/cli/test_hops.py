"""Self-joins that go on from few buckets by NN-descent."""

import numpy as np
import pytest
from answers import Truth, smooth
from conftest import SANITIZED, unsanitized

ROWS = 6000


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


def test_hops_are_the_default_and_spare_buckets(search):
    rows = smooth(4 * ROWS, inner=24)
    default, without = search("join", rows, ranks=2), search("join", rows, "--no-hops", ranks=2)
    assert default.report["hops"] > 0 == without.report["hops"]
    assert default.report["copies"] < without.report["copies"]
    assert min(recall_of(run, "cosine", rows) for run in (default, without)) >= 0.94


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
