"""A stand-in for scikit-learn's KNeighborsTransformer, which scanpy and umap-learn can use too."""

from numbers import Integral
from typing import Any, Self

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import NDArray
from scipy.sparse import csr_matrix, issparse
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.neighbors import NearestNeighbors
from sklearn.utils.validation import check_is_fitted, validate_data

from ._batch import join
from ._errors import UsageError
from ._index import Index
from ._options import Options
from ._results import Neighbors

__all__ = ["DibitTransformer"]

METRICS: dict[str, Any] = {"euclidean": "l2", "l2": "l2", "cosine": "cosine"}
Table = tuple[NDArray[Any], NDArray[np.int64]]  # distances and indices, a row for each query


class DibitTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Turns rows into the sparse graph of their nearest fitted rows, each row sorted by distance.

    `fit_transform` puts each row first in its own list, even among copies of it.

    Parameters
    ----------
    n_neighbors : the neighbours of each row. In the mode "distance" it gets one more, since it is its own.
    mode : "distance", or "connectivity" for ones.
    metric : "euclidean" (or "l2"), or "cosine" for 1 - the cosine.
    recall : the share of the true neighbours to find.
    n_jobs : threads, counted as by joblib, except that None is all the cores.
    seed : for the projections and samples; None is a fixed one.
    """

    def __init__(
        self,
        n_neighbors: int = 5,
        *,
        mode: str = "distance",
        metric: str = "euclidean",
        recall: float = 0.95,
        n_jobs: int | None = None,
        seed: int | None = None,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.mode = mode
        self.metric = metric
        self.recall = recall
        self.n_jobs = n_jobs
        self.seed = seed

    def fit(self, X: Any, y: Any = None) -> Self:
        """Keeps the rows. They are indexed by the first search."""
        check_count(self.n_neighbors)
        check_mode(self.mode)
        if not isinstance(self.metric, str) or self.metric not in METRICS:
            raise UsageError(f"metric is {self.metric!r}, but must be one of {', '.join(METRICS)}")
        self._rows = validate_data(self, X, accept_sparse="csr", order="C")
        threads = None if self.n_jobs is None else effective_n_jobs(self.n_jobs)
        self._options = Options(
            metric=METRICS[self.metric], recall=self.recall, threads=threads, seed=self.seed
        )
        self._index = Index(self._rows, **self._options)
        self.effective_metric_ = self.metric
        self.n_samples_fit_ = self._n_features_out = self._rows.shape[0]
        return self

    def transform(self, X: Any) -> csr_matrix:
        """The graph from the rows of X to the fitted rows."""
        check_is_fitted(self)
        return self.kneighbors_graph(X, self.n_neighbors + (self.mode == "distance"), self.mode)

    def fit_transform(self, X: Any, y: Any = None) -> csr_matrix:
        """The graph of X, from a self-join, which is faster than `fit` and `transform`."""
        self.fit(X)
        distances, indices = self._among_fitted(self.n_neighbors - (self.mode != "distance"))
        itself = np.arange(self.n_samples_fit_)
        table = np.insert(distances, 0, 0, axis=1), np.column_stack([itself, indices])
        return self._graph(table, self.mode)

    def kneighbors(self, X: Any = None, n_neighbors: int | None = None, return_distance: bool = True) -> Any:
        """Distances and indices. Without X, those of the fitted rows, each left out of its own list."""
        check_is_fitted(self)
        count = check_count(self.n_neighbors if n_neighbors is None else n_neighbors)
        table = self._among_fitted(count) if X is None else self._of_queries(X, count)
        return table if return_distance else table[1]

    def kneighbors_graph(
        self, X: Any = None, n_neighbors: int | None = None, mode: str = "connectivity"
    ) -> csr_matrix:
        """`kneighbors` as a sparse matrix."""
        check_mode(mode)
        return self._graph(self.kneighbors(X, n_neighbors), mode)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _check_enough(self, count: int) -> None:
        if count > self.n_samples_fit_:
            raise UsageError(f"{count} rows are needed for each list, but n_samples = {self.n_samples_fit_}")

    def _among_fitted(self, count: int) -> Table:
        self._check_enough(count + 1)
        if not count:
            return np.empty((self.n_samples_fit_, 0)), np.empty((self.n_samples_fit_, 0), np.int64)
        options = self._options.copy()
        options["top"] = count
        distances, indices = self._table(join(self._rows, **options))
        short = np.flatnonzero(indices[:, -1] < 0)
        if len(short):
            far, found = self._brute_force(self._rows[short], count + 1)
            others = np.argsort(found == short[:, np.newaxis], axis=1, kind="stable")[:, :count]
            distances[short], indices[short] = (np.take_along_axis(a, others, 1) for a in (far, found))
        return distances, indices

    def _of_queries(self, X: Any, count: int) -> Table:
        queries = validate_data(self, X, accept_sparse="csr", reset=False)
        self._check_enough(count)
        if issparse(self._rows) and not issparse(queries):
            queries = csr_matrix(queries)
        distances, indices = self._table(self._index.query(queries, top=count))
        short = np.flatnonzero(indices[:, -1] < 0)
        if len(short):
            distances[short], indices[short] = self._brute_force(queries[short], count)
        return distances, indices

    def _table(self, found: Neighbors) -> Table:
        scores = found.scores.astype(np.float64)  # as scikit-learn gives them, and compiled UMAP needs
        return (np.maximum(1 - scores, 0) if found.metric == "cosine" else scores), found.neighbors

    def _brute_force(self, queries: Any, count: int) -> Any:
        """Every list must be full, but under the cosine dibit gives a zero row no neighbours."""
        search = NearestNeighbors(algorithm="brute", metric=self.effective_metric_)
        return search.fit(self._rows).kneighbors(queries, count)

    def _graph(self, table: Table, mode: str) -> csr_matrix:
        distances, indices = table
        values = distances if mode == "distance" else np.ones_like(distances)
        starts = np.arange(0, indices.size + 1, indices.shape[1])
        return csr_matrix(
            (values.ravel(), indices.ravel(), starts), shape=(len(indices), self.n_samples_fit_)
        )


def check_count(count: Any) -> int:
    if not isinstance(count, Integral) or int(count) < 1:
        raise UsageError(f"n_neighbors is {count!r}, but must be a whole number from 1")
    return int(count)


def check_mode(mode: Any) -> None:
    if mode not in ("distance", "connectivity"):
        raise UsageError(f"mode is {mode!r}, but must be distance or connectivity")
