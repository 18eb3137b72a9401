"""Exact cosine answers for a seeded sample of queries, by NumPy and SciPy alone, and recall against them."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from files import Array, publish, read_unit_rows

SAMPLE_ROWS = 5000
DEEPEST = 100
PAIRS_A_ROW = 10
# Float32 cosines of one pair differ by about this much with the order of summation: closer scores are ties.
TIE = 1e-6


@cache
def unit_rows(path: Path) -> Any:
    """A NumPy array, or a SciPy CSR matrix for a LIBSVM file."""
    if path.suffix != ".libsvm":
        return read_unit_rows(path)
    from sklearn.datasets import load_svmlight_file
    from sklearn.preprocessing import normalize

    return normalize(load_svmlight_file(str(path), dtype=np.float32)[0])


@dataclass(frozen=True)
class Truth:
    data: Path
    queries: Path  # the data itself in a self-join
    sample: Array  # ascending query ids
    best: Array  # [sample, DEEPEST] scores, best first
    threshold: float  # gives about PAIRS_A_ROW pairs a row in a self-join, each pair counted once
    within: Array  # [sample] the number of rows that reach the threshold

    def cosines(self, queries: Array, rows: Array) -> Array:
        left, right = unit_rows(self.queries)[queries], unit_rows(self.data)[rows]
        products = left * right if isinstance(left, np.ndarray) else left.multiply(right)
        return np.asarray(products.sum(axis=1)).ravel()

    def top_recall(self, ids: Array) -> float:
        """`ids` answers the first queries of the sample. A row tied with the last true neighbour counts."""
        count, top = ids.shape
        found = 0
        ids = np.sort(ids, axis=1)
        for place in range(top):
            column = ids[:, place]
            valid = column >= 0
            if place > 0:
                valid &= column != ids[:, place - 1]
            if self.queries == self.data:
                valid &= column != self.sample[:count]
            scores = self.cosines(self.sample[:count][valid], column[valid])
            found += int(np.count_nonzero(scores >= self.best[:count, top - 1][valid] - TIE))
        return float(found / ids.size)

    def one_way_recall(self, queries: Array, rows: Array, count: int) -> float:
        """The share of the true partners of the sample's first `count` rows that is listed for them."""
        wanted = np.isin(queries, self.sample[:count]) & (queries != rows)
        queries, rows = np.divmod(np.unique(queries[wanted].astype(np.int64) << 32 | rows[wanted]), 1 << 32)
        found = np.count_nonzero(self.cosines(queries, rows) >= self.threshold)
        return min(float(found / self.within[:count].sum()), 1.0)

    def pair_recall(self, left: Array, right: Array) -> float:
        """For a list that holds each pair once, in either order."""
        return self.one_way_recall(np.append(left, right), np.append(right, left), len(self.sample))


def score_blocks(data: Path, queries: Path, sample: Array) -> Iterator[Array]:
    rows = unit_rows(data)
    columns = rows.T if isinstance(rows, np.ndarray) else rows.T.tocsr()
    for ids in np.array_split(sample, max(1, len(sample) // 200)):
        scores = unit_rows(queries)[ids] @ columns
        scores = scores if isinstance(scores, np.ndarray) else scores.toarray()
        if queries == data:
            scores[np.arange(len(ids)), ids] = -np.inf
        yield scores


def compute_truth(data: Path, queries: Path) -> dict[str, Any]:
    count = unit_rows(queries).shape[0]
    sample = np.sort(np.random.default_rng(2).choice(count, min(SAMPLE_ROWS, count), replace=False))
    # The sample meets each of its pairs from one end, so it holds twice PAIRS_A_ROW partners a row.
    partners = 2 * PAIRS_A_ROW * len(sample)
    best, owners, highest = [], np.empty(0, np.int64), np.empty(0, np.float32)
    done, floor = 0, -1.0
    for scores in score_blocks(data, queries, sample):
        best.append(-np.sort(-np.partition(scores, -DEEPEST, axis=1)[:, -DEEPEST:], axis=1))
        if done == 0:
            floor = float(np.partition(scores.ravel(), -2 * partners)[-2 * partners])
        above = np.flatnonzero(scores >= floor)
        owners = np.concatenate([owners, done + above // scores.shape[1]])
        highest = np.concatenate([highest, scores.ravel()[above]])
        floor = float(np.partition(highest, -2 * partners)[-2 * partners])
        owners, highest = owners[highest >= floor], highest[highest >= floor]
        done += len(scores)
    threshold = round(float(np.sort(highest)[-partners]), 4)
    within = np.bincount(owners[highest >= threshold], minlength=len(sample))
    return {"sample": sample, "best": np.concatenate(best), "threshold": threshold, "within": within}


@cache
def truth_of(data: Path, queries: Path) -> Truth:
    path = queries.with_suffix(".truth.npz")
    if not path.exists() or path.stat().st_mtime < max(data.stat().st_mtime, queries.stat().st_mtime):
        packed = io.BytesIO()
        np.savez(packed, **compute_truth(data, queries))
        publish(path, packed.getvalue())
    saved = np.load(path)
    return Truth(data, queries, saved["sample"], saved["best"], float(saved["threshold"]), saved["within"])
