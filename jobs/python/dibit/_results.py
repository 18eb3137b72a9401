"""What the searches return."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ._lists import Lists
from ._reports import Report

if TYPE_CHECKING:
    import pandas
    import scipy.sparse


@dataclass(frozen=True, eq=False, repr=False)
class Neighbors:
    """Each query's neighbours, best first.

    With `top`, the arrays `neighbors`, `scores`, `errors` and `neighbor_names` have a row for each query, and
    a short list is padded with the id -1 and the worst score. With a threshold alone they are flat: one
    query's entries follow another's.
    """

    queries: NDArray[np.int64]  # each query's id
    counts: NDArray[np.int64]  # how many neighbours it has
    neighbors: NDArray[np.int64]
    scores: NDArray[np.float32]  # cosines, distances or inner products
    errors: NDArray[np.float32] | None  # standard errors, where the scores are estimates
    query_names: NDArray[np.object_] | None
    neighbor_names: NDArray[np.object_] | None
    row_count: int  # of the rows that were searched
    metric: str
    report: Report | None  # a socket's answers have none

    @property
    def recall(self) -> float:
        """The share of the true neighbours that were found, measured on a sample; NaN where unknown."""
        if self.report is None:
            return np.nan
        return self.report.recall if np.isnan(self.report.live_recall) else self.report.live_recall

    @property
    def pairs(self) -> NDArray[np.int64]:
        """A row of (query, neighbour) for each entry."""
        return np.column_stack([np.repeat(self.queries, self.counts), self.neighbors[self.neighbors >= 0]])

    def to_scipy(self) -> "scipy.sparse.csr_array":
        """The scores as a matrix of queries by rows, each row best first. A score of 0 is a stored zero."""
        from scipy.sparse import csr_array

        present = self.neighbors >= 0
        # Much of SciPy and scikit-learn takes 32-bit indices alone.
        kind = np.int32 if max(self.row_count, present.size) < 2**31 else np.int64
        starts = np.concatenate([[0], np.cumsum(self.counts)]).astype(kind)
        entries = self.scores[present], self.neighbors[present].astype(kind), starts
        return csr_array(entries, shape=(len(self.queries), self.row_count))

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each entry: query, neighbor, score, and any of stderr, query_name and neighbor_name."""
        from pandas import DataFrame

        present = self.neighbors >= 0
        columns: dict[str, Any] = {
            "query": np.repeat(self.queries, self.counts),
            "neighbor": self.neighbors[present],
            "score": self.scores[present],
        }
        if self.errors is not None:
            columns["stderr"] = self.errors[present]
        if self.query_names is not None:
            columns["query_name"] = np.repeat(self.query_names, self.counts)
        if self.neighbor_names is not None:
            columns["neighbor_name"] = self.neighbor_names[present]
        return DataFrame(columns)

    def __repr__(self) -> str:
        counts = f"{len(self.queries)} queries, {self.counts.sum()} entries"
        return f"<dibit.Neighbors: {counts}, {self.metric}, recall {self.recall:.3f}>"


@dataclass(frozen=True, eq=False, repr=False)
class Groups:
    """Each row's group, known by its kept row. Against another set: its best match there, or -1."""

    rows: NDArray[np.int64]
    groups: NDArray[np.int64]
    row_names: NDArray[np.object_] | None
    group_names: NDArray[np.object_] | None
    report: Report
    scores: NDArray[np.float32] | None  # a dropped row's with its kept row or its match; NaN for a kept row

    @property
    def keep(self) -> NDArray[np.bool_]:
        """True for one row of each group, or for the rows that have no match."""
        mask: NDArray[np.bool_] = self.rows == self.groups if self.scores is None else np.isnan(self.scores)
        return mask

    @property
    def recall(self) -> float:
        """The share of the pairs within the threshold that were found, measured on a sample."""
        return self.report.recall

    def to_pandas(self) -> "pandas.DataFrame":
        """The columns row, group and keep; and score, row_name and group_name where they apply."""
        from pandas import DataFrame

        columns: dict[str, Any] = {"row": self.rows, "group": self.groups, "keep": self.keep}
        if self.scores is not None:
            columns["score"] = self.scores
        if self.row_names is not None:
            columns |= {"row_name": self.row_names, "group_name": self.group_names}
        return DataFrame(columns)

    def __repr__(self) -> str:
        return f"<dibit.Groups: {len(self.rows)} rows, {self.keep.sum()} kept, recall {self.recall:.3f}>"


def query_ids(lists: Lists) -> NDArray[np.int64]:
    return np.arange(lists.first, lists.first + len(lists.counts), dtype=np.int64)


def make_neighbors(
    lists: Lists, top: int | None, row_count: int, metric: str, report: Report | None
) -> Neighbors:
    def shaped(entries: Any, padding: Any) -> Any:
        if entries is None or top is None:
            return entries
        if len(entries) == len(lists.counts) * top:
            return entries.reshape(len(lists.counts), top)
        table = np.full((len(lists.counts), top), padding, entries.dtype)
        table[np.arange(top) < lists.counts[:, np.newaxis]] = entries
        return table

    return Neighbors(
        query_ids(lists),
        lists.counts,
        shaped(lists.ids, -1),
        shaped(lists.scores, np.inf if metric in ("l2", "hamming") else -np.inf),
        shaped(lists.errors, np.nan),
        lists.query_names,
        shaped(lists.neighbor_names, None),
        row_count,
        metric,
        report,
    )


def make_groups(lists: Lists, report: Report, scored: bool) -> Groups:
    return Groups(
        query_ids(lists),
        lists.ids,
        lists.query_names,
        lists.neighbor_names,
        report,
        lists.scores if scored else None,
    )
