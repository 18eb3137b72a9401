"""Joins and queries against NumPy and SciPy: every metric, kind of result, table family and kind of input."""

import numpy as np
import pytest
import scipy.sparse
from answers import METRICS, Truth, clustered, threshold_flags
from sklearn.datasets import dump_svmlight_file

ROWS, QUERIES = clustered(3000), clustered(300, seed=1)
# Few rows are searched exactly unless the effort is given.
APPROXIMATE = ("--probes", 16, "--depth", 100)


@pytest.mark.parametrize("metric", METRICS)
def test_exact_lists_match_numpy(search, metric):
    run = search("join", ROWS, "--exact", "--metric", metric, ranks=2)
    assert run.report["exact"] and run.report["results"] == 30000
    assert Truth(metric, ROWS).list_recall(run.found) == 1


@pytest.mark.parametrize("metric", METRICS)
def test_approximate_lists(search, metric):
    run = search("join", ROWS, "--metric", metric, *APPROXIMATE, ranks=2)
    assert not run.report["exact"] and run.report["pairs_scored"] < len(ROWS) ** 2
    recall = Truth(metric, ROWS).list_recall(run.found)
    assert recall > 0.95
    assert run.report["recall"] == pytest.approx(recall, abs=0.02)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("exact", [True, False])
def test_threshold_pairs(search, metric, exact):
    truth = Truth(metric, ROWS)
    threshold = truth.threshold(10)
    flags = ("--exact",) if exact else ("--probes", 16)
    run = search(
        "join", ROWS, "--metric", metric, *threshold_flags(metric, threshold), *flags, ranks=1 + exact
    )
    assert run.report["exact"] == exact and run.report["results"] == len(run.found)
    assert truth.pair_recall(run.found, threshold) >= (1 if exact else 0.95)


def test_top_and_threshold_together(search):
    truth = Truth("cosine", ROWS, QUERIES)
    threshold = truth.clear_threshold(5)
    found = search(
        "join", QUERIES, "--with", ROWS, "--top", 5, "--min-similarity", threshold, "--exact"
    ).found
    best = np.argsort(-truth.goodness, axis=1)[:, :5]
    best[np.take_along_axis(truth.goodness, best, axis=1) < threshold] = -1
    assert np.array_equal(found["neighbor"], best)


@pytest.mark.parametrize("tables", ["uniform", "offset", "sign"])
def test_hash_tables_find_threshold_pairs_as_often_as_is_provable(search, tables):
    truth = Truth("cosine", ROWS)
    threshold = truth.threshold(6)
    flags = ("--tables", tables, "--hashes", 8, "--num-tables", 20, "--probes", 20)
    run = search("join", ROWS, "--min-similarity", threshold, *flags, ranks=2 if tables == "uniform" else 1)
    assert not run.report["exact"] and run.report["tables"] == tables
    assert truth.pair_recall(run.found, threshold) >= run.report["provable_recall"] - 0.05 > 0.3


def test_hash_tables_are_sized_from_the_recall(search):
    truth = Truth("cosine", ROWS)
    threshold = truth.threshold(6)
    run = search("join", ROWS, "--min-similarity", threshold, "--tables", "uniform", "--recall", 0.9)
    assert not run.report["exact"] and run.report["provable_recall"] >= 0.9
    assert truth.pair_recall(run.found, threshold) >= 0.89


@pytest.mark.parametrize("metric", METRICS)
def test_hash_tables_find_lists(search, metric):
    run = search("query", ROWS, QUERIES, "--tables", "uniform", "--metric", metric)
    assert not run.report["exact"]
    assert run.report["recall"] == pytest.approx(
        Truth(metric, ROWS, QUERIES).list_recall(run.found), abs=0.03
    )
    assert run.report["recall"] > 0.9


def test_either_side_may_be_an_index_or_a_file(dibit, search, tmp_path):
    for name, rows in [("rows", ROWS), ("queries", QUERIES)]:
        np.save(tmp_path / f"{name}.npy", rows)
        dibit("build", f"{name}.npy", "--metric", "l2", "-o", name)
    first = search("join", "queries.npy", "--with", "rows", *APPROXIMATE, ranks=2)
    assert not first.report["exact"] and Truth("l2", ROWS, QUERIES).list_recall(first.found) > 0.95
    for arguments in [
        ("join", "queries", "--with", "rows"),
        ("join", "queries", "--with", "rows.npy"),
    ]:
        assert np.array_equal(search(*arguments, "--metric", "l2", *APPROXIMATE).found, first.found), (
            arguments
        )


@pytest.mark.parametrize("metric", METRICS)
def test_codes_alone_give_estimates_with_honest_errors(dibit, search, tmp_path, metric):
    rows = clustered(3000, 96)
    np.save(tmp_path / "rows.npy", rows)
    dibit("build", "rows.npy", "--vectors", "none", "--metric", metric, "-o", "index")
    run, truth = search("join", "index", "--recall", 0.99, ranks=2), Truth(metric, rows)
    recall = truth.list_recall(run.found, exact_scores=False)
    assert not run.report["refined"] and recall > 0.4
    assert run.report["recall"] == pytest.approx(recall, abs=0.02)
    assert "--vectors keep" in run.stderr or "--projections" in run.stderr
    true = np.take_along_axis(truth.goodness, run.found["neighbor"], axis=1)
    misses = np.abs(truth.as_goodness(run.found["score"]) - true) / run.found["stderr"]
    assert np.mean(misses < 3) > 0.9 and np.median(misses) > 0.1


def test_a_thousand_neighbours(search):
    run = search("join", QUERIES, "--with", ROWS, "--top", 1000, "--probes", 1000, "--depth", 2000, ranks=2)
    assert not run.report["exact"] and run.found.shape == (300, 1000)
    assert Truth("cosine", ROWS, QUERIES).list_recall(run.found) > 0.98


@pytest.mark.parametrize(
    ("metric", "exact"), [("cosine", False), ("l2", False), ("ip", False), ("cosine", True)]
)
def test_sparse_rows(search, tmp_path, metric, exact):
    random = np.random.default_rng(2)
    count, words = 1500, 40
    topics = random.integers(50000, size=(50, 60))
    columns = np.take_along_axis(
        topics[random.integers(50, size=count)], random.integers(60, size=(count, words)), 1
    )
    values = random.uniform(0.1, 1, count * words).astype(np.float32)
    rows = scipy.sparse.csr_matrix((values, (np.repeat(np.arange(count), words), columns.ravel())))
    dump_svmlight_file(rows, np.zeros(count), str(tmp_path / "rows.svm"))
    run = search("join", "rows.svm", "--metric", metric, *(("--exact",) if exact else APPROXIMATE), ranks=2)
    assert run.report["exact"] == exact
    assert Truth(metric, rows).list_recall(run.found) >= (1 if exact else 0.9)


@pytest.mark.parametrize("flags", [("--exact",), APPROXIMATE, ("--tables", "sign")])
def test_copies_find_each_other_and_never_themselves(search, flags):
    rows = np.tile(clustered(5), (100, 1))
    found = search("join", rows, "--metric", "l2", "--top", 20, *flags).found
    assert (found["score"] == 0).all() and (found["neighbor"] % 5 == np.arange(500)[:, None] % 5).all()
    assert Truth("l2", rows).list_recall(found) == 1


def test_many_copies_do_not_add_work(search):
    plain = clustered(8000)
    copied = plain.copy()
    copied[np.random.default_rng(3).random(len(plain)) < 0.3] = plain[0]
    runs = [search("join", rows, "--probes", 4, "--depth", 40) for rows in (plain, copied)]
    assert runs[1].report["pairs_scored"] < 1.5 * runs[0].report["pairs_scored"]
    assert Truth("cosine", copied, sample=np.arange(500)).list_recall(runs[1].found) > 0.9


@pytest.mark.parametrize("flags", [("--exact",), APPROXIMATE])
def test_zero_rows_have_no_neighbours_and_are_nobodys(search, flags):
    rows = ROWS[:600].copy()
    rows[[0, 7, 599]] = 0
    run = search("join", rows, *flags)
    assert (run.found["neighbor"][[0, 7, 599]] == -1).all() and run.report["skipped_rows"] == 3
    assert run.stderr.count("warning") == 1
    assert Truth("cosine", rows).list_recall(run.found) > 0.95


@pytest.mark.parametrize(
    ("count", "ranks", "flags"), [(1, 1, ()), (3, 5, ()), (3, 5, APPROXIMATE), (1, 2, APPROXIMATE)]
)
def test_fewer_rows_than_ranks_or_than_asked_for(search, count, ranks, flags):
    found = search("join", ROWS[:count], *flags, ranks=ranks).found
    assert found.shape == (count, 10) and ((found["neighbor"] >= 0).sum(axis=1) == count - 1).all()
    assert Truth("cosine", ROWS[:count]).list_recall(found) == 1


@pytest.mark.parametrize("seed", range(8))
def test_random_jobs_at_full_effort_miss_nothing(search, seed):
    """Every cell is probed and every candidate kept; a threshold still prunes by the codes' error bound."""
    random = np.random.default_rng(seed)
    metric, dimension = METRICS[seed % 3], int(random.choice([1, 2, 3, 7, 16, 17, 33, 130]))
    kind = random.choice(["float32", "float64", "float16", "int8"])
    rows, queries = (
        (clustered(int(random.integers(20, 400)), dimension, s) * 15).astype(kind) for s in (seed, 99)
    )
    cross = random.random() < 0.5
    truth = Truth(metric, rows, queries if cross else None)
    arguments = ["join", *((queries, "--with", rows) if cross else (rows,)), "--metric", metric]
    arguments += ["--probes", 1000, "--threads", random.integers(1, 4)]
    if seed % 2:
        assert (
            truth.list_recall(search(*arguments, "--depth", 1000, "--top", random.integers(1, 50)).found) == 1
        )
    else:
        threshold = truth.threshold(4)
        assert (
            truth.pair_recall(search(*arguments, *threshold_flags(metric, threshold)).found, threshold) > 0.99
        )


@pytest.mark.parametrize(
    ("metric", "own_score", "flags"), [("cosine", 1, ("--exact",)), ("l2", 0, ("--probes", 9))]
)
def test_each_row_can_lead_its_own_list(search, metric, own_score, flags):
    rows = clustered(3000, 16)
    rows[5:9] = rows[2000]
    job = ("join", rows, "--metric", metric, "--top", 4, *flags)
    plain, led = search(*job).found, search(*job, "--include-self", ranks=3).found
    assert (
        np.array_equal(led["neighbor"][:, 0], np.arange(len(rows)))
        and (led["score"][:, 0] == own_score).all()
    )
    assert np.array_equal(led[:, 1:], plain)


@pytest.mark.parametrize("flags", [(), ("--min-similarity", 0.9)])
def test_a_named_estimator_runs(search, flags):
    rows = clustered(8000)
    job = ("query", rows, clustered(4000, seed=1), *flags)
    plain, named = (
        search(*job, "--probes", 8, ranks=2),
        search(*job, "--probes", 8, "--estimator", "mle", ranks=2),
    )
    assert (plain.report["estimator"], named.report["estimator"]) == (
        "scan",
        "mle",
    ) and "estimator mle, exact pass" in named.stderr
    sent = [
        sum(phase["bytes_sent"] for phase in run.report["phases"] if phase["name"] == "search")
        for run in (plain, named)
    ]
    assert sent[1] > sent[0] and named.report["recall"] > 0.8
    assert search("join", rows, *flags, "--estimator", "mle").report["estimator"] == "mle"
