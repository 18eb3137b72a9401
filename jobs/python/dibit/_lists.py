"""Copies of the library's results, and their way to the ranks that asked for them."""

import os
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._ranks import Ranks


@dataclass
class Lists:
    """The neighbours of consecutive queries, one list after another."""

    first: int
    counts: NDArray[np.int64]
    ids: NDArray[np.int64]
    scores: NDArray[np.float32]
    errors: NDArray[np.float32] | None = None
    query_names: NDArray[np.object_] | None = None
    neighbor_names: NDArray[np.object_] | None = None

    def cut(self, first: int, end: int) -> "Lists":
        """Those of the queries from `first` to before `end`."""
        low, high = (min(max(bound - self.first, 0), len(self.counts)) for bound in (first, end))
        entries = slice(self.counts[:low].sum(), self.counts[:high].sum())
        return Lists(
            self.first + low,
            self.counts[low:high],
            self.ids[entries],
            self.scores[entries],
            None if self.errors is None else self.errors[entries],
            None if self.query_names is None else self.query_names[low:high],
            None if self.neighbor_names is None else self.neighbor_names[entries],
        )


def copy_numbers(pointer: Any, first: int, end: int) -> NDArray[Any]:
    if first == end:
        return np.empty(0, pointer._type_)
    return np.ctypeslib.as_array(pointer, (end,))[first:].copy()


def copy_names(pointer: Any, first: int, end: int) -> NDArray[np.object_] | None:
    """A name that is not UTF-8 is decoded as a file's name is, and loses nothing."""
    return np.array([os.fsdecode(name) for name in pointer[first:end]], object) if pointer else None


def copy_lists(results: _native.Results) -> Lists:
    count = results.query_count
    starts = copy_numbers(results.starts, 0, count + 1) if count else np.zeros(1, np.int64)
    entries = int(starts[0]), int(starts[-1])
    return Lists(
        results.first_query,
        np.diff(starts),
        copy_numbers(results.ids, *entries),
        copy_numbers(results.scores, *entries),
        copy_numbers(results.errors, *entries) if results.errors else None,
        copy_names(results.query_names, 0, count),
        copy_names(results.neighbor_names, *entries),
    )


def join_lists(parts: list[Lists], first: int) -> Lists:
    """`parts` are in any order, and leave out no query."""
    nothing = Lists(first, np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.float32))
    ordered = [nothing, *sorted(parts, key=lambda part: part.first)]

    def joined(field: str) -> Any:
        arrays = [getattr(part, field) for part in ordered if getattr(part, field) is not None]
        return np.concatenate(arrays) if arrays else None

    return Lists(first, *map(joined, ("counts", "ids", "scores", "errors", "query_names", "neighbor_names")))


def share_lists(ranks: Ranks, parts: list[Lists], bounds: list[int]) -> Lists:
    """Collective. Rank r gets the queries from bounds[r] to before bounds[r + 1]."""
    outgoing = [
        [part.cut(first, end) for part in parts if part.first < end and first < part.first + len(part.counts)]
        for first, end in pairwise(bounds)
    ]
    return join_lists([part for sent in ranks.exchange(outgoing) for part in sent], bounds[ranks.rank])
