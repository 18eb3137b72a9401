"""Data on which float32, or a sample of the rows, would mislead: against float64 answers."""

import io
import re

import numpy as np
import pandas
import pytest
from answers import Truth, blobs
from scipy.spatial import KDTree

L2 = ("--metric", "l2")


def survey_points(count, seed=1):
    return np.array([5e5, 5.4e6, 200]) + np.random.default_rng(seed).random((count, 3)) * [30, 30, 3]


def share_found(found, true):
    return (found[:, :, None] == true[:, None, :]).any(axis=2).mean()


@pytest.mark.parametrize("form", ["float64", "int64", "uint32", "csv"])
def test_rows_far_from_the_origin_keep_their_digits(search, tmp_path, form):
    rows = survey_points(8000)
    given = {"int64": (rows * 1e4).astype(np.int64), "uint32": (rows * 700).astype(np.uint32)}.get(form, rows)
    true = KDTree(given - given.min(axis=0)).query(given - given.min(axis=0), 11)[1][:, 1:]
    if form == "csv":
        np.savetxt(tmp_path / (given := "rows.csv"), rows, "%.8f", ",")
    assert share_found(search("join", given, *L2, "--exact").found["neighbor"], true) > 0.999
    run = search("join", given, *L2, ranks=3)
    assert share_found(run.found["neighbor"], true) >= max(0.94, run.report["recall_low"] - 0.01)


def test_only_the_true_pairs_of_such_rows_are_merged(search):
    rows = survey_points(40000)
    pairs = KDTree(rows).query_pairs(0.01)
    groups = search("dedup", rows, *L2, "--max-distance", 0.01, ranks=2).found["group"]
    assert {(group, row) for row, group in enumerate(groups) if group != row} == pairs != set()


def test_an_index_of_such_rows_is_grown_and_searched(dibit, search, tmp_path):
    rows, queries = survey_points(6000), survey_points(1500, seed=2)
    np.save(tmp_path / "rows.npy", rows)
    dibit("build", "rows.npy", "--rows", ":4000", *L2, "-o", "index", ranks=2)
    dibit("add", "index", "rows.npy", "--rows", "4000:")
    true = KDTree(rows).query(queries, 10)[1]
    assert share_found(search("query", "index", queries, ranks=3).found["neighbor"], true) >= 0.94
    assert share_found(search("join", queries, "--with", "index").found["neighbor"], true) >= 0.94
    lines = "".join(" ".join(map(str, query)) + "\n" for query in queries[:50])
    typed = pandas.read_csv(io.StringIO(dibit("query", "index", "--exact", input=lines).stdout), sep="\t")
    assert share_found(typed["neighbor"].to_numpy().reshape(50, 10), true[:50]) > 0.99


def test_what_no_offset_saves_gets_a_warning(search):
    rows = survey_points(4000)
    assert "float32" not in search("join", rows, *L2, "-q").stderr
    rows[::2] *= -1
    assert "float32" in search("join", rows, *L2, "-q").stderr


@pytest.mark.parametrize(("flags", "least"), [(("--exact",), 0.999), ((), 0.94)])
def test_cosines_near_1_are_in_their_true_order(search, flags, least):
    rows = blobs(6000, 1)
    rows[:3000] = rows[0] + 1e-3 * np.random.default_rng(1).normal(size=(3000, 64))
    true = np.argsort(-Truth("cosine", rows, sample=np.r_[:500]).goodness, axis=1)[:, :10]
    found = search("join", rows, *flags, ranks=2).found["neighbor"][:500]
    assert share_found(found, true) >= least and np.mean(found[:, 0] == true[:, 0]) >= least - 0.01


@pytest.mark.parametrize("ranks", [1, 2])
def test_typed_queries_from_another_region_get_the_recall(dibit, tmp_path, ranks):
    random = np.random.default_rng(3)
    rows = blobs(30000, 3) + random.normal(size=64).astype(np.float32)
    # Few digits, since the launcher of MPICH gives up on a program that is 64 KiB behind with its input.
    queries = np.round(0.7 * blobs(200, 4) + 1.5 * random.normal(size=64), 1)
    np.save(tmp_path / "rows.npy", rows)
    dibit("build", "rows.npy", "-o", "index")
    lines = "".join(" ".join(map(str, query)) + "\n" for query in queries)
    done = dibit("query", "index", input=lines + ":stats\n", ranks=ranks)
    found = pandas.read_csv(io.StringIO(done.stdout), sep="\t")["neighbor"].to_numpy().reshape(200, 10)
    recall = share_found(found, np.argsort(-Truth("cosine", rows, queries).goodness, axis=1)[:, :10])
    assert (
        recall >= 0.92 and "of the index's own rows" in done.stderr and "the effort is raised" in done.stderr
    )
    shown = re.search(r"live +(\S+),", done.stderr)[1]
    assert recall == pytest.approx(1 if shown == "exact" else float(shown), abs=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("metric", ["l2", "ip"])
def test_a_dominant_column_and_uneven_lengths(search, metric):
    random = np.random.default_rng(1)
    rows = blobs(40000, 1)
    if metric == "l2":
        rows[:, 0] = random.integers(5, size=len(rows)) * 1e6
    else:
        rows *= random.lognormal(0, 2, (len(rows), 1)).astype(np.float32)
    run = search("join", rows, "--metric", metric, ranks=2)
    assert metric == "ip" or run.report["pairs_scored"] < len(rows) ** 2 / 8
    sample = rows[:300].astype(float)
    keys = [((rows - row) ** 2).sum(axis=1) for row in sample] if metric == "l2" else -sample @ rows.T
    true = np.argsort(np.where(np.eye(300, len(rows)), np.inf, keys), axis=1)[:, :10]
    assert share_found(run.found["neighbor"][:300], true) >= 0.93


@pytest.mark.slow
def test_a_fall_back_to_comparing_everything_is_announced(search):
    rows = np.random.default_rng(0).normal(size=(33000, 128)).astype(np.float32)
    run = search("join", rows, "--recall", 0.999, ranks=2)
    assert run.report["exact"] and re.search(r"compared with all 33000: that takes about \d+ s", run.stderr)
