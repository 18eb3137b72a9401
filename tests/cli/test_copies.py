"""Copies, clusters of near-copies and chains, in calibrated joins."""

import numpy as np
import pytest
from answers import Truth, blobs


@pytest.mark.parametrize("kind", ["connected", "direct"])
def test_equal_rows_and_their_multiples_are_always_found(search, kind):
    rows = blobs(30000, 3)
    rows[-3000:] = rows[:3000] * np.tile(np.float32([1, 0.5, 3]), 1000)[:, None]
    run = search("dedup", rows, "--min-similarity", 1, "--recall", 0.5, "--groups", kind, ranks=2)
    assert np.array_equal(run.found["group"], np.r_[:27000, :3000])


def test_a_join_finds_every_equal_pair(search):
    rows = blobs(30000, 3)
    rows[-3000:] = rows[:3000]
    pairs = search("join", rows, "--min-similarity", 1, "--recall", 0.5, ranks=2).found
    assert np.array_equal(pairs["query"], np.r_[:3000]) and np.array_equal(
        pairs["neighbor"], np.r_[27000:30000]
    )


@pytest.mark.parametrize(("kind", "size"), [("top", 5000), ("connected", 20000), ("direct", 20000)])
def test_near_copies_do_not_cost_their_square(search, kind, size):
    plain = blobs(30000, 3)
    rows = plain.copy()
    rows[:size] = plain[0] + 0.01 * np.random.default_rng(size).normal(size=(size, 64))
    command, *flags = ("join",) if kind == "top" else ("dedup", "--min-similarity", 0.995, "--groups", kind)
    ordinary, run = (search(command, data, *flags, ranks=2) for data in (plain, rows))
    assert (
        not run.report["exact"] and run.report["pairs_scored"] < size / 2000 * ordinary.report["pairs_scored"]
    )
    if kind == "top":
        assert Truth("cosine", rows, sample=np.r_[:30000:50]).list_recall(run.found) > 0.93
    else:
        assert np.array_equal(run.found["group"], np.r_[np.zeros(size), size:30000])


def test_a_small_set_of_near_copies_is_not_compared_in_full(search):
    rows = (1 + 0.01 * np.random.default_rng(0).normal(size=(8000, 32))).astype("f4")
    run = search("dedup", rows, "--min-similarity", 0.99)
    assert not run.report["exact"] and run.report["groups"] == 1


def test_a_chain_splits_within_the_recall_and_the_summary_says_so(search):
    rows = np.random.default_rng(1).normal(size=(20000, 32)).cumsum(0).astype(np.float32)
    run = search("dedup", rows, "--metric", "l2", "--max-distance", 9.5, ranks=2)
    groups = run.found["group"]
    assert np.mean(groups[1:] == groups[:-1]) >= 0.95 and "a missed pair can split a group" in run.stderr
    assert run.report["chained_share"] > 0.8 and "warning" in run.stderr


def test_the_recall_holds_where_a_few_rows_have_most_pairs(search):
    random = np.random.default_rng(4)
    rows = blobs(20000, 4)
    rows[10000:14000] = rows[:4000] + 0.2 * random.normal(size=(4000, 64))
    rows[:300] = rows[0] + 0.23 * random.normal(size=(300, 64))
    truth = Truth("cosine", rows, sample=np.r_[:2000])
    run = search("join", rows, "--min-similarity", 0.97, ranks=2)
    assert run.report["recall_high"] >= 0.95 and "out of reach" not in run.stderr
    assert truth.pair_recall(run.found, 0.97) >= 0.93 and run.report["row_recall"] > 0.5
