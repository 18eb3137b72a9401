"""join, dedup and indexes, against SciPy's answers and the program's."""

import dataclasses
import gc
import logging
import os
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor

import dibit
import numpy as np
import pytest
from conftest import PROGRAM
from reference import all_scores, assert_exact, nearest, recall_of, run, smallest_connected, with_copies
from running import clustered, wait_until

ROWS, QUERIES = clustered(1500), clustered(60, seed=1)
NAMES = np.array([f"größe {row}" for row in range(len(ROWS))], object)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("rows.npy", ROWS)
    (tmp_path / "names.txt").write_text("\n".join(NAMES))


@pytest.mark.parametrize("metric", ["cosine", "l2", "ip"])
def test_exact_joins(metric):
    found = dibit.join(ROWS, top=7, exact=True, metric=metric)
    assert_exact(found, *nearest(ROWS, None, 7, metric))
    assert (found.metric, found.errors, found.report.exact) == (metric, None, True)
    found = dibit.join(QUERIES, ROWS, exact=True, metric=metric)
    assert_exact(found, *nearest(QUERIES, ROWS, 10, metric))
    assert found.to_scipy().shape == (len(QUERIES), len(ROWS))


def test_a_large_join_has_the_programs_answer_and_report(search):
    rows = clustered(40000)
    found = dibit.join(rows, top=20, recall=0.9, seed=5)
    theirs = search("join", rows, "--top", 20, "--recall", 0.9, "--seed", 5)
    np.testing.assert_array_equal(found.neighbors, theirs.found["neighbor"])
    np.testing.assert_array_equal(found.scores, theirs.found["score"])
    ours = dataclasses.asdict(found.report)
    for key in ("threads", "rows", "dimension", "results", "metric", "tables", "probes", "hops"):
        assert ours[key] == theirs.report[key], key
    assert [phase.name for phase in found.report.phases] == [p["name"] for p in theirs.report["phases"]]
    measured = recall_of(found.neighbors[:500], nearest(rows[:500], rows, 21)[0][:, 1:])
    assert not found.report.exact and measured > 0.88 and found.recall == pytest.approx(measured, abs=0.03)


def test_a_threshold_gives_each_pair_once():
    scores = all_scores(ROWS, ROWS)
    expected = np.argwhere(np.triu(scores >= 0.9, 1))
    found = dibit.join(ROWS, min_similarity=0.9, exact=True)
    assert len(expected) > 20 and sorted(found.pairs.tolist()) == expected.tolist()
    np.testing.assert_allclose(found.scores, scores[*found.pairs.T], atol=1e-5)
    np.testing.assert_allclose(found.to_scipy().toarray(), np.triu(scores * (scores >= 0.9), 1), atol=1e-5)
    nothing = dibit.join(ROWS, min_similarity=0.9999)
    assert nothing.pairs.shape == (0, 2) and len(nothing.counts) == len(ROWS) and nothing.to_pandas().empty


@pytest.mark.parametrize("metric, worst", [("cosine", -np.inf), ("l2", np.inf)])
def test_short_lists_are_padded_in_arrays_alone(metric, worst):
    found = dibit.join(ROWS[:3], top=4, metric=metric)
    ids, scores = nearest(ROWS[:3], None, 2, metric)
    np.testing.assert_array_equal(found.neighbors, np.pad(ids, [(0, 0), (0, 2)], constant_values=-1))
    assert (found.scores[:, 2:] == worst).all() and found.to_scipy().nnz == 6
    frame = found.to_pandas()
    assert list(frame) == ["query", "neighbor", "score"] and frame["query"].tolist() == [0, 0, 1, 1, 2, 2]
    np.testing.assert_allclose(frame["score"], scores.ravel(), rtol=1e-5)


def test_a_distance_of_zero_is_stored():
    graph = dibit.join(ROWS[[0, 0, 1]], top=1, metric="l2").to_scipy()
    assert graph.indices.tolist() == [1, 0, 0] and graph.data[:2].tolist() == [0, 0]


def test_files_with_names_and_a_slice():
    found = dibit.join("rows.npy", ids="names.txt", top=3, exact=True)
    assert_exact(found, *nearest(ROWS, None, 3))
    frame = found.to_pandas()
    assert (frame["query_name"] == NAMES[frame["query"]]).all()
    assert (frame["neighbor_name"] == NAMES[frame["neighbor"]]).all()
    found = dibit.join("rows.npy", "rows.npy", rows=slice(100, 150), exact=True)
    assert_exact(found, *nearest(ROWS[100:150], ROWS, 10))


def test_results_can_go_to_a_file():
    report = dibit.join(ROWS, top=3, exact=True, output="graph.npy")
    assert report.results == 3 * len(ROWS)
    np.testing.assert_allclose(np.load("graph.npy")["score"], nearest(ROWS, None, 3)[1], atol=1e-5)
    with pytest.raises(dibit.DibitError, match="graph.npy.* force"):
        dibit.join(ROWS, output="graph.npy")
    report = dibit.dedup(ROWS, min_similarity=0.9, exact=True, output="graph.npy", force=True)
    assert report.groups == np.load("graph.npy")["keep"].sum() == len(set(smallest_connected(ROWS, 0.9)))


def test_direct_groups_have_scores():
    rows = np.float32([[0], [1], [2]])
    direct = dibit.dedup(rows, metric="l2", max_distance=1.5, groups="direct")
    assert direct.groups.tolist() == [0, 0, 2] and direct.to_pandas()["score"][1] == 1
    assert dibit.dedup(rows[:2], metric="l2", max_distance=1.5).scores is None


def test_priorities_a_second_set_and_a_survey():
    rows, near = np.float32([[0], [1], [2], [7]]), {"metric": "l2", "max_distance": 1.5}
    assert dibit.dedup(rows, groups="direct", priority=[0, 5, 1, 1], **near).groups.tolist() == [1, 1, 1, 3]
    chained = pytest.warns(dibit.DibitWarning, match="groups='direct'")
    with chained:
        connected = dibit.dedup(rows, priority=np.arange(4), scores=True, **near)
    assert connected.scores[:2].tolist() == [2, 1] and connected.report.largest_groups == ((2, 3),)
    kept = dibit.dedup(rows, np.float32([[9], [1.75]]), **near)
    assert kept.groups.tolist() == [-1, 1, 1, -1] and kept.keep.tolist() == [True, False, False, True]
    with pytest.raises(dibit.UsageError, match="2 priorities for 4 rows"):
        dibit.dedup(rows, priority=[1, 2], **near)
    best = nearest(ROWS, ROWS, 2, "cosine")[1][:, 1]
    steps = dibit.survey("rows.npy", ids="names.txt")
    assert [step.rows for step in steps] == pytest.approx(
        [np.sum(best >= step.threshold) for step in steps], abs=1
    )
    assert all(pair.row_name == NAMES[pair.row] for step in steps for pair in step.examples)
    assert dibit.join(rows, metric="l2", top=1, include_self=True).neighbors.tolist() == [
        [0, 1],
        [1, 0],
        [2, 1],
        [3, 2],
    ]


def test_filters_bits_and_removal():
    rows, labels, one = np.float32([[0], [1], [3], [7]]), ["a", "b", "a", "b"], {"metric": "l2", "top": 1}
    assert dibit.join(rows, labels=labels, match="same", **one).neighbors.ravel().tolist() == [2, 3, 0, 1]
    assert dibit.join(
        rows[:1], rows, labels=["a"], against_labels=labels, match="other", **one
    ).neighbors.tolist() == [[1]]
    assert dibit.join(rows, allow=[0, 3], **one).neighbors.ravel().tolist() == [3, -1, -1, 0]
    assert dibit.join(rows.astype(np.uint8), metric="hamming", top=3).scores[0].tolist() == [1, 2, 3]

    index = dibit.build(rows, "line.index", labels=labels, metric="l2")
    assert index.query([0.1], top=1, match="same", label="b").neighbors.tolist() == [[1]]
    assert index.query([0.1], top=1, allow=[2, 3]).neighbors.tolist() == [[2]]
    assert index.remove([1]).results == index.description.removed_rows == 1
    assert index.query([0.1], top=1, match="same", labels=["b"]).neighbors.tolist() == [[3]]
    assert index.query_rows([0], top=1, estimator="mle").report.estimator == "mle"


def test_dedup():
    rows = with_copies(ROWS)
    expected = smallest_connected(rows, 0.99)
    groups = dibit.dedup(rows, min_similarity=0.99, exact=True)
    np.testing.assert_array_equal(groups.groups, expected)
    assert groups.keep.sum() == groups.report.groups == len(ROWS)
    frame = dibit.dedup("rows.npy", ids="names.txt", min_similarity=0.9, exact=True).to_pandas()
    assert list(frame) == ["row", "group", "keep", "row_name", "group_name"]
    assert (frame["group_name"] == NAMES[smallest_connected(ROWS, 0.9)]).all()


def test_an_index_is_built_searched_and_grown():
    index = dibit.build(ROWS[:1000], "rows.index", metric="l2")
    assert (len(index), index.description.metric, index.description.type) == (1000, "l2", "float32")
    assert recall_of(index.query(QUERIES, top=5).neighbors, nearest(QUERIES, ROWS[:1000], 5, "l2")[0]) > 0.9
    assert index.add(ROWS[1000:]).rows > 0 and len(index) == len(ROWS)

    ids, scores = nearest(QUERIES, ROWS, 5, "l2")
    assert_exact(index.query(QUERIES, top=5, exact=True), ids, scores)
    assert_exact(index.query(QUERIES[3].tolist(), top=5, exact=True), ids[3:4], scores[3:4])
    assert index.query(QUERIES[:0], top=5).neighbors.shape == (0, 5)
    np.save("queries.npy", QUERIES)
    assert_exact(index.query("queries.npy", rows=slice(10, None), top=5, exact=True), ids[10:], scores[10:])
    many = index.query(np.tile(QUERIES, (300, 1)), top=5, exact=True)
    assert_exact(many, np.tile(ids, (300, 1)), np.tile(scores, (300, 1)))
    run(PROGRAM, "query", "rows.index", "queries.npy", "--top", "5", "--exact", "-o", "found.npy")
    np.testing.assert_array_equal(np.load("found.npy")["neighbor"], ids)

    found = index.query_rows([1400, 7], top=5, exact=True)
    assert_exact(found, *(table[[1400, 7]] for table in nearest(ROWS, None, 5, "l2")))
    assert found.queries.tolist() == [1400, 7]


def test_an_index_of_codes_gives_errors_and_names():
    with dibit.build("rows.npy", "rows.index", ids="names.txt", vectors="none") as index:
        found = index.query(QUERIES, top=5, recall=0.8)
    true = np.take_along_axis(all_scores(QUERIES, ROWS), found.neighbors, axis=1)
    assert np.mean(np.abs(found.scores - true) < 4 * found.errors) > 0.95 and found.errors.max() < 0.2
    assert (found.neighbor_names == NAMES[found.neighbors]).all() and "stderr" in found.to_pandas()
    for use in (lambda: index.query(QUERIES), lambda: index.query_rows([1]), lambda: index.add(ROWS)):
        with pytest.raises(dibit.UsageError, match="closed"):
            use()


def test_an_index_in_memory_keeps_its_rows_alive_and_no_longer():
    rows = ROWS.copy()
    watched = weakref.ref(rows)
    index = dibit.Index(rows, metric="l2", top=3, exact=True)
    del rows
    assert_exact(index.query(QUERIES), *nearest(QUERIES, ROWS, 3, "l2"))
    assert_exact(pickle.loads(pickle.dumps(index)).query(QUERIES), *nearest(QUERIES, ROWS, 3, "l2"))
    assert watched() is not None
    del index
    wait_until(lambda: gc.collect() >= 0 and watched() is None)


def test_threads_may_share_an_index():
    index = dibit.Index(ROWS, exact=True)
    with ThreadPoolExecutor(4) as pool:
        scores = [found.scores[0] for found in pool.map(index.query, QUERIES)]
    np.testing.assert_allclose(scores, nearest(QUERIES, ROWS, 10)[1], atol=1e-5)


def test_an_index_refuses_bad_queries_and_goes_on():
    index = dibit.Index(ROWS, exact=True)
    for use, message in [
        (lambda: index.query(QUERIES[:, :5]), "dimension"),
        (lambda: index.query(QUERIES * np.nan), "row 0 holds NaN"),
        (lambda: index.query(QUERIES, metric="l2"), "metric"),
        (lambda: index.query_rows([1500]), "no row 1500"),
        (lambda: index.query_rows([-1]), "negative"),
        (lambda: index.query_rows([0.5]), "row numbers"),
        (lambda: index.add(ROWS), "only a stored index"),
    ]:
        with pytest.raises(dibit.DibitError, match=message):
            use()
    assert_exact(index.query(QUERIES), *nearest(QUERIES, ROWS, 10))


@pytest.mark.parametrize(
    "options, message",
    [
        ({"tops": 3}, "there is no option 'tops'"),
        ({"top": 0}, "top is 0"),
        ({"top": 2**32 + 1}, "top is 4294967297"),
        ({"top": 2.5}, "whole number"),
        ({"top": 10**6}, "^top is 1000000, but must be from 1 to"),
        ({"recall": 0}, "recall is 0"),
        ({"recall": "high"}, "must be a number"),
        ({"min_similarity": np.nan}, "must be a number"),
        ({"metric": "manhattan"}, "one of cosine, l2, ip"),
        ({"exact": "no"}, "True or False"),
        ({"exact": True, "refine": False}, "^exact .* depth and refine=False"),
        ({"max_distance": 1}, "threshold is min_similarity; max_distance is for metric='l2'"),
        ({"checkpoint": "saved"}, "checkpoint needs output"),
        ({"memory": "much"}, "a size such as"),
        ({"scratch": "a\0b"}, "must be a path"),
        ({"rows": slice(5, 9)}, "rows applies to files"),
        ({"rows": slice(0, 0)}, "empty"),
        ({"rows": slice(-5, None)}, "whole number from 0"),
        ({"comm": "world"}, "intracommunicator"),
    ],
)
def test_wrong_options(options, message):
    with pytest.raises(dibit.UsageError, match=message):
        dibit.join(ROWS, **options)


def test_failures_are_exceptions():
    with pytest.raises(dibit.DibitError, match="absent.npy: .*o such file"):
        dibit.join(ROWS, "absent.npy")
    with pytest.raises(dibit.DibitError, match="cap of 1.5M .* too small"):
        dibit.join(ROWS, memory="1.5m")
    with pytest.raises(dibit.UsageError, match="ids applies to files"):
        dibit.join(QUERIES, "rows.npy", ids="names.txt")
    with pytest.raises(dibit.UsageError, match="dedup needs min_similarity"):
        dibit.dedup(ROWS)


def test_warnings_point_at_the_caller_and_notes_are_logged(caplog):
    rows = ROWS.copy()
    rows[4] = 0
    with pytest.warns(dibit.DibitWarning, match="1 zero row") as caught:
        assert dibit.join(rows).counts[3:6].tolist() == [10, 0, 10]
    assert os.path.samefile(caught[0].filename, __file__)
    with caplog.at_level(logging.INFO, "dibit"):
        dibit.build(ROWS, "rows.index").add(QUERIES)
    assert "the new rows have ids 1500 to 1559" in caplog.text


@pytest.mark.filterwarnings("error")
def test_a_warning_can_be_made_an_error():
    with pytest.raises(dibit.DibitWarning):
        dibit.join(np.vstack([ROWS, 0 * ROWS[:1]]))
    assert_exact(dibit.join(QUERIES), *nearest(QUERIES, None, 10))
