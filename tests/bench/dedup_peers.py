"""The process that is timed for a peer's de-duplication. It saves which rows to keep, or the pairs."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from files import Array, read_unit_rows


def group_by(cells: Array, count: int) -> list[Array]:
    """For each cell, the rows that list it."""
    order = np.argsort(cells, axis=None, kind="stable")
    return np.split(order // cells.shape[1], np.searchsorted(cells.ravel()[order], np.arange(1, count)))


def own_and_visiting(rows: Array, probes: int) -> list[tuple[Array, Array]]:
    """For each of Faiss's k-means cells, its rows and those that probe it."""
    import faiss

    count = int(len(rows) ** 0.5)
    means = faiss.Kmeans(rows.shape[1], count, niter=6, spherical=True, max_points_per_centroid=40)
    means.train(rows)
    cells = means.index.search(rows, probes)[1]
    return list(zip(group_by(cells[:, :1], count), group_by(cells, count), strict=True))


def pairs_by_faiss(rows: Array, similarity: float, probes: int) -> Array:
    """Each pair as one number. Matrix products beat Faiss's range search where rows have many near-copies."""
    parts = []
    for own, visiting in own_and_visiting(rows, probes):
        visitors = rows[visiting].T
        for members in np.array_split(own, len(own) // 512 + 1):
            left, right = np.divmod(
                np.flatnonzero(rows[members] @ visitors >= similarity), max(len(visiting), 1)
            )
            left, right = members[left], visiting[right]
            parts.append((np.minimum(left, right) << 32 | np.maximum(left, right))[left != right])
    keys = np.sort(np.concatenate(parts))
    return np.asarray(keys[np.diff(keys, prepend=-1) != 0])


def by_faiss(rows: Array, similarity: float, probes: int) -> Array:
    """Matrix products in k-means cells, as in SemDeDup, which leave out the rows dropped so far.

    A range search would list every pair of every cluster of near-copies.
    """
    keep, needed = np.ones(len(rows), bool), np.zeros(len(rows), bool)
    for own, visiting in own_and_visiting(rows, probes):
        for start in range(0, len(own), 512):
            members, visitors = own[start : start + 512], visiting[keep[visiting] & ~needed[visiting]]
            members = members[keep[members]]
            near = (rows[members] @ rows[visitors].T >= similarity) & (members[:, None] != visitors)
            for place in np.flatnonzero(near.any(axis=1)):
                if keep[members[place]]:
                    matches = visitors[near[place]]
                    keep[matches[~needed[matches]]] = False
                    needed[members[place]] = True
    return keep


def by_semhash(rows: Array, similarity: float, _: int) -> Array:
    from semhash import SemHash

    no_model: Any = None
    index = SemHash.from_embeddings(rows, [str(row) for row in range(len(rows))], no_model)
    keep = np.zeros(len(rows), bool)
    keep[[int(row) for row in index.self_deduplicate(similarity).selected]] = True
    return keep


if __name__ == "__main__":
    data, threshold, output, peer, effort = sys.argv[1:]
    search = {"faiss": by_faiss, "pairs": pairs_by_faiss, "semhash": by_semhash}[peer]
    np.save(output, search(read_unit_rows(Path(data)), float(threshold), int(effort)))
