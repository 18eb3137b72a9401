"""Sparse rows that are searched by their rare terms, against SciPy's products."""

import re

import numpy as np
import pytest
from answers import Truth
from conftest import SANITIZED
from sklearn.datasets import dump_svmlight_file
from sklearn.feature_extraction.text import TfidfVectorizer


def texts(kind, count=12000):
    """Variants of some originals: words of Zipf's frequencies, or names with typing errors."""
    random = np.random.default_rng(0)
    size, alphabet = (
        (24, np.arange(40000).astype(str))
        if kind == "words"
        else (18, np.array([*" etaoinsrhldcumfpgwybvkxjqz"]))
    )
    weights = 1 / (np.arange(len(alphabet)) + 3)
    fresh = random.choice(alphabet, (count, size), p=weights / weights.sum())
    rows = np.where(
        random.random(fresh.shape) < (0.5 if kind == "words" else 0.1),
        fresh,
        fresh[random.integers(count // 15, size=count)],
    )
    if kind == "words":
        return TfidfVectorizer(token_pattern=r"\d+", dtype=np.float32).fit_transform(map(" ".join, rows))
    return TfidfVectorizer(analyzer="char", ngram_range=(3, 3), dtype=np.float32).fit_transform(
        map("".join, rows)
    )


@pytest.mark.parametrize(("kind", "metric"), [("words", "cosine"), ("names", "cosine"), ("words", "ip")])
def test_the_recall_holds_with_exact_scores_and_the_same_bytes(dibit, search, tmp_path, kind, metric):
    rows = texts(kind)
    rows = rows.multiply(
        np.random.default_rng(1).uniform(0.8, 1.2, (rows.shape[0], 1)).astype(np.float32)
    ).tocsr()
    dump_svmlight_file(rows, np.zeros(rows.shape[0]), str(tmp_path / "rows.svm"))
    truth = Truth(metric, rows, sample=np.r_[:600])
    threshold = truth.threshold(6)
    for flags in ((), ("--min-similarity", threshold)):
        job = ("join", "rows.svm", "--metric", metric, *flags)
        refusal = dibit(*job, "--memory", "8M", "--threads", 1, ranks=2, status=1).stderr
        least = re.search(r"--memory (\w+)", refusal)[1]
        alone, capped = search(*job), search(*job, "--memory", least, "--threads", 1, ranks=2)
        assert capped.report["spilled_bytes"] or SANITIZED
        assert (
            alone.found.tobytes() == capped.found.tobytes()
            and alone.report["postings"]
            and not alone.report["exact"]
        )
        assert (
            truth.pair_recall(alone.found, threshold) if flags else truth.list_recall(alone.found)
        ) >= 0.93


def test_an_index_of_them_gives_full_lists(dibit, search, tmp_path):
    rows = texts("words")
    queries = rows[10000:].tolil()
    queries[0] = 0
    queries[0, np.argmin(rows[:10000].getnnz(axis=0))] = 1
    for name, part in (("rows", rows[:10000]), ("queries", queries.tocsr())):
        dump_svmlight_file(part, np.zeros(part.shape[0]), str(tmp_path / f"{name}.svm"))
    dibit("build", "rows.svm", "-o", "index")
    run = search("query", "index", "queries.svm", ranks=2)
    assert Truth("cosine", rows[:10000], queries.tocsr(), np.r_[:500]).list_recall(run.found) >= 0.93
    assert "rare terms, exact pass" in run.stderr and (run.found["neighbor"] >= 0).all()
