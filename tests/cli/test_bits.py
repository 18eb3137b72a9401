"""The Hamming distance, against NumPy's count of differing bits."""

import json

import numpy as np
import pytest
from answers import blobs

BITS = blobs(12000, 0, dimension=128) > 0
PACKED = np.packbits(BITS, axis=1)


def distances(queries, rows):
    return np.rint(queries.astype(np.float32) @ ~rows.T + ~queries @ rows.T.astype(np.float32))


def recall_of(found, true):
    """Checks the scores too. A tie with the last true neighbour counts."""
    assert np.array_equal(found["score"], np.take_along_axis(true, found["neighbor"], axis=1))
    return np.mean(found["score"] <= np.sort(true, axis=1)[:, found.shape[1] - 1, None])


def test_every_form_of_bits_gives_the_same_lists(search, tmp_path):
    true = distances(BITS[:800], BITS[:800]) + np.diag([999] * 800)
    np.savetxt(tmp_path / "bytes.csv", PACKED[:800], "%d", ",")
    packed = PACKED[:800]
    forms = [
        packed,
        BITS[:800],
        BITS[:800].astype(np.float32),
        packed.view(np.uint64),
        (packed ^ 128).view(np.int8),
        "bytes.csv",
    ]
    for ranks, rows in enumerate(forms):
        run = search("join", rows, "--metric", "hamming", "--exact", ranks=1 + ranks % 3)
        assert np.array_equal(run.found["neighbor"], np.argsort(true, kind="stable")[:, :10])
        assert recall_of(run.found, true) == 1 and run.report["metric"] == "hamming"


@pytest.mark.parametrize(("width", "top"), [(3, 10), (61, 1), (1024, 600), (1030, 10)])
def test_any_width_gives_the_exact_lists(search, width, top):
    random = np.random.default_rng(width)
    rows = random.random((1100, width)) < random.random((1100, 1))
    rows[:2] = [[False], [True]]
    true = distances(rows, rows) + np.diag([9999] * len(rows))
    found = search("join", rows, "--metric", "hamming", "--exact", "--top", top, ranks=2).found
    assert np.array_equal(found["neighbor"], np.argsort(true, kind="stable")[:, :top])


def test_a_calibrated_join_and_a_threshold(search):
    true = distances(BITS[:500], BITS) + 999 * np.eye(500, len(BITS))
    few = search("join", PACKED, "--metric", "hamming", ranks=2)
    assert recall_of(few.found[:500], true) == 1 and few.report["exact"]
    buckets = search("join", PACKED, "--metric", "hamming", "--depth", 16, ranks=2)
    assert recall_of(buckets.found[:500], true) >= 0.93 and not buckets.report["exact"]
    pairs = search("join", PACKED, "--metric", "hamming", "--max-distance", 9, "--exact", ranks=3).found
    pairs = pairs[pairs["query"] < 500]
    assert {*zip(pairs["query"], pairs["neighbor"], strict=True)} == {
        *zip(*np.nonzero(np.triu(true <= 9)), strict=True)
    }
    groups = search(
        "dedup", PACKED, "--metric", "hamming", "--max-distance", 9, "--groups", "direct", ranks=2
    ).found
    dropped = groups[~groups["keep"]]
    assert np.array_equal((BITS[dropped["row"]] != BITS[dropped["group"]]).sum(axis=1), dropped["score"])
    assert dropped["score"].max() == 9


def test_an_index_stores_them_packed_and_keeps_the_metric(dibit, search, tmp_path):
    np.save(tmp_path / "rows.npy", PACKED[:10000])
    dibit("build", "rows.npy", "--rows", ":8000", "--metric", "hamming", "-o", "index", ranks=2)
    dibit("add", "index", "rows.npy", "--rows", "8000:")
    facts = json.loads(dibit("info", "index", "--json").stdout)
    assert [facts[key] for key in ("metric", "dimension", "format_version")] == ["hamming", 16, 2] and facts[
        "bytes_per_row"
    ] < 70
    true = distances(BITS[10000:], BITS[:10000])
    assert recall_of(search("query", "index", PACKED[10000:], ranks=2).found, true) >= 0.93
    done = dibit(
        "query", "index", "--exact", "--top", 1, input=" ".join(map(str, PACKED[10000])) + "\n" + "0.5 " * 16
    )
    assert (
        done.stdout.splitlines()[1:] == [f"0\t{true[0].argmin()}\t{true[0].min()}"]
        and "needs a byte" in done.stderr
    )
    assert "was built for hamming" in dibit("query", "index", "rows.npy", "--metric", "l2", status=1).stderr


def test_estimates_surveys_and_plans_are_in_bits(dibit, tmp_path):
    np.save(tmp_path / "a.npy", PACKED[:1000])
    np.save(tmp_path / "b.npy", PACKED[1000:2000])
    dibit("estimate", "a.npy", "b.npy", "--metric", "hamming", "--projections", 1024, "-o", "found.npy")
    found = np.load(tmp_path / "found.npy")[:, 0]
    assert (
        0.9
        < np.mean(np.abs(found["score"] - (BITS[:1000] != BITS[1000:2000]).sum(axis=1)) < 2 * found["stderr"])
        < 0.99
    )
    best = (distances(BITS[:1000], BITS[:1000]) + np.diag([999] * 1000)).min(axis=1)
    steps = json.loads(dibit("dedup", "a.npy", "--metric", "hamming", "--survey", "--json").stdout)["steps"]
    assert [step["rows"] for step in steps] == [np.sum(best <= step["threshold"]) for step in steps] and len(
        steps
    ) > 4
    assert "128 uint8" in dibit("plan", "a.npy", "--metric", "hamming").stdout
