"""dibit dedup against SciPy's connected components, and a plain greedy pass."""

import json

import numpy as np
import pandas
import pytest
from answers import METRICS, Truth, clustered, threshold_flags

EVERY_CELL = ("--probes", 1000)


def check_groups(run, groups):
    rows = np.arange(len(groups))
    assert np.array_equal(run.found["row"], rows) and np.array_equal(run.found["group"], groups)
    assert np.array_equal(run.found["keep"], groups == rows)
    assert run.report["groups"] == len(np.unique(groups))


@pytest.mark.parametrize(
    ("metric", "ranks", "flags"),
    [("cosine", 3, ("--exact",))] + [(m, i + 1, EVERY_CELL) for i, m in enumerate(METRICS)],
)
def test_groups_are_the_connected_components(search, metric, ranks, flags):
    rows = clustered(2000, 16)
    rows[1::40] = rows[700]
    rows[[9, 1500]] = 0
    truth = Truth(metric, rows)
    threshold = truth.clear_threshold(4)
    groups = truth.groups(threshold)
    assert 20 < len(np.unique(groups)) < 1900
    check_groups(
        search("dedup", rows, "--metric", metric, *threshold_flags(metric, threshold), *flags, ranks=ranks),
        groups,
    )


def test_a_shuffled_chain_is_one_group(search):
    places = np.random.default_rng(0).permutation(3000)
    rows = np.c_[places + 5 * (places >= 2000), np.zeros(3000)].astype(np.float32)
    groups = np.where(places < 2000, np.argmax(places < 2000), np.argmax(places >= 2000))
    check_groups(search("dedup", rows, "--metric", "l2", "--max-distance", 1.5, *EVERY_CELL, ranks=3), groups)


def test_planted_duplicates_with_a_giant_group(search):
    random = np.random.default_rng(1)
    plain = clustered(40000, 48, clusters=300)
    source = np.arange(len(plain))
    source[random.choice(len(plain), 4000)] = random.integers(len(plain), size=4000)
    rows = plain[source] + np.float32(0.02) * random.standard_normal(plain.shape, np.float32)
    giant = random.random(len(plain)) < 0.3
    rows[giant], source[giant] = clustered(1, 48, seed=7), -1
    _, first, labels = np.unique(source, return_index=True, return_inverse=True)
    groups = first[labels]

    ordinary = search("dedup", plain, "--min-similarity", 0.995, "--probes", 4, ranks=2)
    run = search("dedup", rows, "--min-similarity", 0.995, "--probes", 4, ranks=2)
    found = run.found["group"]
    assert np.array_equal(groups[found], groups), "rows of different groups were joined"
    assert np.array_equal(found[giant], groups[giant])
    assert np.mean((found == groups)[~giant & (groups != np.arange(len(rows)))]) > 0.95
    assert not run.report["exact"] and run.report["pairs_scored"] < 2 * ordinary.report["pairs_scored"]


def check_direct(run, truth, threshold, priorities=None):
    """Each dropped row meets the threshold with an earlier kept one. The kept ones are a greedy pass's."""
    found = run.found
    dropped = np.flatnonzero(~found["keep"])
    keepers = found["group"][dropped]
    order = np.arange(len(found)) if priorities is None else np.argsort(-priorities, kind="stable")
    places = np.argsort(order)
    assert found["keep"][keepers].all() and (places[keepers] < places[dropped]).all() and len(dropped)
    assert (truth.goodness[dropped, keepers] >= threshold).all()
    assert np.allclose(
        truth.as_goodness(found["score"][dropped]), truth.goodness[dropped, keepers], atol=1e-4
    )
    assert np.isnan(found["score"][found["keep"]]).all() and run.report["groups"] == found["keep"].sum()
    keep = np.zeros(len(found), bool)
    for row in order:
        keep[row] = not (truth.goodness[row, keep] >= threshold).any()
    assert np.array_equal(keep, found["keep"])


@pytest.mark.parametrize(("seed", "ranks"), [(0, 1), (1, 2), (2, 5)])
@pytest.mark.parametrize("flags", [("--exact",), EVERY_CELL])
def test_direct_groups_are_those_of_a_greedy_pass(search, seed, ranks, flags):
    metric, rows = METRICS[seed], clustered(1500, 16, seed)
    rows[1::40] = rows[700]
    rows[1200:1300] = rows[100:200]
    rows[9] = 0
    truth = Truth(metric, rows)
    threshold = truth.clear_threshold(4)
    arguments = ("--metric", metric, *threshold_flags(metric, threshold), "--groups", "direct", *flags)
    check_direct(search("dedup", rows, *arguments, ranks=ranks), truth, threshold)


@pytest.mark.parametrize(("seed", "ranks"), [(3, 1), (4, 2), (5, 5)])
@pytest.mark.parametrize("flags", [("--exact",), EVERY_CELL])
def test_both_kinds_keep_the_highest_priority(search, seed, ranks, flags):
    metric, rows = METRICS[seed % 3], clustered(1200, 16, seed)
    rows[1::40] = rows[700]
    priorities = np.random.default_rng(seed).integers(-20, 20, len(rows)) / 4
    truth = Truth(metric, rows)
    threshold = truth.clear_threshold(3)
    job = ("dedup", rows, "--metric", metric, *threshold_flags(metric, threshold), *flags)
    plain = truth.groups(threshold)
    check_groups(search(*job, ranks=ranks), plain)
    job += ("--priority", priorities)
    check_direct(search(*job, "--groups", "direct", ranks=ranks), truth, threshold, priorities)

    best = {plain[row]: row for row in np.argsort(-priorities, kind="stable")[::-1]}
    groups = np.array([best[group] for group in plain])
    run = search(*job, "--scores", ranks=ranks)
    check_groups(run, groups)
    dropped = np.flatnonzero(~run.found["keep"])
    scores = truth.goodness[dropped, groups[dropped]]
    assert np.allclose(truth.as_goodness(run.found["score"][dropped]), scores, atol=1e-4)
    assert (
        run.report["chained_share"] == pytest.approx(np.mean(scores < threshold))
        and "--groups direct" in run.stderr
    )
    sizes = np.bincount(groups)
    assert [group["rows"] for group in run.report["largest_groups"]] == sorted(sizes[sizes > 1])[::-1][:5]
    assert all(sizes[group["id"]] == group["rows"] for group in run.report["largest_groups"])


@pytest.mark.slow
def test_a_long_chain_keeps_every_other_row_in_few_exchanges(search):
    rows = np.c_[np.arange(20_000), np.zeros((20_000, 63))].astype(np.float32)
    arguments = ("--metric", "l2", "--max-distance", 1.5, "--groups", "direct", "--probes", 9)
    alone, shared = (search("dedup", rows, *arguments, ranks=ranks) for ranks in (1, 3))
    assert alone.found.tobytes() == shared.found.tobytes() and shared.report["collectives"] < 3000
    dropped = ~alone.found["keep"]
    assert (alone.found["row"] - alone.found["group"] == dropped).all() and dropped.mean() > 0.49


def test_direct_scores_are_in_every_format(dibit, tmp_path):
    np.save(tmp_path / "rows.npy", np.float32([[0], [1], [2], [0]]))
    job = ("dedup", "rows.npy", "--metric", "l2", "--max-distance", 1.5, "--groups", "direct")
    assert dibit(*job).stdout == "row\tgroup\tkeep\tscore\n0\t0\t1\t\n1\t0\t0\t1.0\n2\t2\t1\t\n3\t0\t0\t0.0\n"
    lines = dibit(*job, "--output-format", "jsonl").stdout.splitlines()
    assert [json.loads(line).get("score") for line in lines] == [None, 1, None, 0]
    dibit(*job, "-o", "groups.parquet")
    table = pandas.read_parquet(tmp_path / "groups.parquet")
    assert (
        table["score"].fillna(-1).tolist() == [-1, 1, -1, 0] and table["keep"].tolist() == [True, False] * 2
    )
