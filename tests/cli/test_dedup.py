"""dibit dedup against SciPy's connected components."""

import numpy as np
import pytest
from answers import METRICS, Truth, clustered, threshold_flags
from conftest import unsanitized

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


@unsanitized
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
