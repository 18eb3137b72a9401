"""The recall asked for is reached, and the recall reported is true: on Fashion-MNIST and on awkward data."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from answers import METRICS, Truth, clustered, threshold_flags

FASHION = Path("/usr/share/datasets/fashion-mnist")
TRAIN, TEST = FASHION / "train-images-idx3-ubyte.gz", FASHION / "t10k-images-idx3-ubyte.gz"
TARGETS = [0.9, 0.95, 0.99]


@pytest.fixture(scope="module")
def fashion():
    return [
        np.frombuffer(gzip.decompress(p.read_bytes()), np.uint8, offset=16).reshape(-1, 784)
        for p in (TRAIN, TEST)
    ]


def sample_of(count, size=1000):
    return np.random.default_rng(0).choice(count, size, replace=False)


@pytest.mark.slow
@pytest.mark.parametrize("metric", METRICS)
def test_fashion_queries(dibit, search, tmp_path, fashion, metric):
    rows, queries = fashion[0], fashion[1][:1000]
    np.save(tmp_path / "rows.npy", rows)
    dibit("build", "rows.npy", "--metric", metric, "-o", "index")
    truth = Truth(metric, rows, queries)
    for target in TARGETS if metric == "cosine" else [0.95]:
        run = search("query", "index", fashion[1][:4000], "--recall", target)
        assert not run.report["exact"]
        assert truth.list_recall(run.found[:1000]) >= target - 0.01


@pytest.mark.slow
def test_fashion_join(search, fashion):
    truth = Truth("cosine", fashion[0], sample=sample_of(60000, 1500))
    for target in TARGETS:
        run = search("join", fashion[0], "--recall", target, ranks=2)
        recall = truth.list_recall(run.found)
        assert not run.report["exact"] and recall >= target - 0.01
        assert run.report["recall"] == pytest.approx(recall, abs=0.02)
        assert run.report["recall_low"] <= run.report["recall"] <= run.report["recall_high"]
    run = search("join", fashion[0], "--min-similarity", 0.97, ranks=2)
    assert not run.report["exact"] and truth.pair_recall(run.found, 0.97) >= 0.94


def awkward_rows(kind, count=15000):
    random = np.random.default_rng(5)
    rows = clustered(count, 48, clusters=200)
    makers = {
        "tight clusters": lambda: clustered(count, 48, clusters=30, spread=0.01),
        "varying norms": lambda: rows * np.exp(2 * random.normal(size=(count, 1))),
        "large offset": lambda: rows + 1000,
        "two dimensions": lambda: random.normal(size=(count, 2)),
        "sorted": lambda: rows[np.argsort(rows[:, 0])] * np.linspace(0.2, 3, count)[:, None],
        "one loud coordinate": lambda: rows * np.r_[300, np.ones(47)],
        "outliers": lambda: rows * np.where(np.arange(count) % 1000, 1, 1e6)[:, None],
        "tiny values": lambda: rows * 1e-12,
        "huge values": lambda: rows * 1e12,
        "bits": lambda: rows > 0,
    }
    return makers[kind]().astype(np.float32)


@pytest.mark.parametrize(
    ("kind", "metric"),
    [
        ("tight clusters", "cosine"),
        ("varying norms", "l2"),
        ("varying norms", "ip"),
        ("large offset", "l2"),
        ("two dimensions", "l2"),
        ("sorted", "l2"),
        ("one loud coordinate", "cosine"),
        ("outliers", "l2"),
        ("tiny values", "l2"),
        ("huge values", "cosine"),
        ("bits", "l2"),
    ],
)
def test_awkward_data(search, kind, metric):
    rows = awkward_rows(kind)
    run = search("join", rows, "--metric", metric)
    recall = Truth(metric, rows, sample=sample_of(len(rows), 600)).list_recall(run.found)
    assert recall >= 0.94
    assert run.report["recall"] <= recall + 0.025
    assert metric == "ip" or not run.report["exact"], "the tables were of no use"


def test_a_threshold_that_few_pairs_meet_is_not_given_a_recall(search):
    rows = clustered(30000, 48)
    rows[20000] = rows[5] * 1.5
    run = search("join", rows, *threshold_flags("cosine", 0.999))
    assert run.found[["query", "neighbor"]].tolist() == [(5, 20000)]
    assert not run.report["exact"] and run.report["recall"] is None and "too few" in run.stderr
