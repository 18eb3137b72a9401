"""Seeded data, and exact answers by NumPy and SciPy to hold dibit's against."""

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

METRICS = ["cosine", "l2", "ip"]


def clustered(count, dimension=32, seed=0, clusters=40, spread=0.5):
    """Rows around centres that depend on the dimension alone, so that two seeds give related sets."""
    centres = np.random.default_rng(dimension).normal(size=(clusters, dimension))
    random = np.random.default_rng([seed, count])
    rows = centres[random.integers(clusters, size=count)] + spread * random.normal(size=(count, dimension))
    return (rows * random.uniform(0.7, 1.4, (count, 1))).astype(np.float32)


def smooth(count, dimension=48, inner=14, seed=0):
    """Rows without clusters, so that a row's neighbours lie in many buckets."""
    random = np.random.default_rng(seed)
    return (random.normal(size=(count, inner)) @ random.normal(size=(inner, dimension))).astype(np.float32)


def blobs(count, seed, dimension=64, inner=16):
    """Clusters in a subspace, with a little noise around it."""
    random = np.random.default_rng(seed)
    points = random.normal(size=(100, inner))[random.integers(100, size=count)] + 0.5 * random.normal(
        size=(count, inner)
    )
    rows = points @ random.normal(size=(inner, dimension)) / inner**0.5
    return (rows + 0.05 * random.normal(size=rows.shape)).astype(np.float32)


def threshold_flags(metric, goodness):
    return ("--max-distance", -goodness) if metric == "l2" else ("--min-similarity", goodness)


class Truth:
    """Every score of some queries with all rows, in float64, as goodness: distances are negated.

    Without `queries` it is a self-join. `sample` picks the queries to check."""

    def __init__(self, metric, rows, queries=None, sample=None):
        self.metric, self.is_self = metric, queries is None
        queries = rows if self.is_self else queries
        self.query_count = queries.shape[0]
        self.sample = np.arange(self.query_count) if sample is None else np.sort(sample)
        a, b = queries[self.sample].astype(np.float64), rows.astype(np.float64)
        if metric == "l2" and not scipy.sparse.issparse(b):
            a, b = a - b.mean(axis=0), b - b.mean(axis=0)
        sparse = scipy.sparse.issparse(b)
        norms = [
            np.sqrt(np.asarray(x.multiply(x).sum(axis=1)).ravel() if sparse else np.einsum("ij,ij->i", x, x))
            for x in (a, b)
        ]
        goodness = (a @ b.T).toarray() if sparse else a @ b.T
        # What float32 arithmetic may be off by, for a score of about 0, for each query.
        self.slack = np.full((len(self.sample), 1), 2e-6)
        if metric == "cosine":
            with np.errstate(invalid="ignore"):
                goodness /= norms[0][:, None]
                goodness /= norms[1]
            goodness[np.isnan(goodness)] = -np.inf
        elif metric == "l2":
            goodness *= -2
            goodness += norms[0][:, None] ** 2
            goodness += norms[1] ** 2
            goodness = -np.sqrt(np.maximum(goodness, 0, out=goodness), out=goodness)
            self.slack = 1e-7 * norms[0][:, None]
        else:
            self.slack *= norms[0][:, None] * norms[1].max()
        if self.is_self:
            goodness[np.arange(len(self.sample)), self.sample] = -np.inf
        self.goodness = goodness
        self.best = {}

    def as_goodness(self, scores):
        return -scores if self.metric == "l2" else scores

    def margin(self, goodness, places=slice(None)):
        slack = self.slack[places]
        return slack.reshape(-1, *[1] * (np.ndim(goodness) - 1)) + 2e-6 * np.abs(goodness)

    def threshold(self, pairs_a_query):
        """A goodness that about so many pairs reach."""
        return float(
            np.partition(self.goodness, -(n := int(pairs_a_query * len(self.sample))), axis=None)[-n]
        )

    def list_recall(self, found, exact_scores=True):
        """Checks the form and the scores of top-T lists, and gives their recall, with ties counted."""
        ids, scores = found["neighbor"], self.as_goodness(found["score"])
        assert ids.shape[0] == self.query_count
        assert ids.min() >= -1 and ids.max() < self.goodness.shape[1]
        assert np.array_equal(ids < 0, scores == -np.inf), "padding"
        assert (scores[:, :-1] >= scores[:, 1:]).all(), "best first"
        level = (scores[:, :-1] == scores[:, 1:]) & (ids[:, 1:] >= 0)
        if self.metric == "cosine":
            level &= scores[:, 1:] < 0.999  # beyond that, more digits decide than are shown
        assert (ids[:, :-1] < ids[:, 1:])[level].all(), "ties by id"
        rising = np.sort(ids, axis=1)
        assert ((rising[:, :-1] != rising[:, 1:]) | (rising[:, 1:] < 0)).all(), "a repeated pair"
        assert not self.is_self or (ids != np.arange(len(ids))[:, None]).all(), "a self pair"

        ids, scores, top = ids[self.sample], scores[self.sample], min(ids.shape[1], self.goodness.shape[1])
        true = np.take_along_axis(self.goodness, ids, axis=1)
        assert np.isfinite(true[ids >= 0]).all(), "a zero row has or is a neighbour"
        true[ids < 0] = 0
        if exact_scores:
            assert (np.abs(scores - true) <= self.margin(true))[ids >= 0].all(), "a wrong score"
        if top not in self.best:
            self.best[top] = np.partition(self.goodness, -top, axis=1)[:, -top:].copy()
        best = self.best[top]
        hits = (true + self.margin(true) >= best[:, :1]) & (ids >= 0)
        wanted = np.isfinite(best).sum()
        return hits.sum() / wanted if wanted else 1.0

    def pair_recall(self, found, threshold, exact_scores=True):
        """The same for the pairs of a threshold. Pairs within rounding of it may be in or out."""
        query, neighbor, scores = found["query"], found["neighbor"], self.as_goodness(found["score"])
        ties = np.where((self.metric == "cosine") & (scores >= 0.999), 0, neighbor)
        assert np.array_equal(np.lexsort((ties, -scores, query)), np.arange(len(found))), "order"
        assert len(np.unique(query * self.goodness.shape[1] + neighbor)) == len(found), "a repeated pair"
        assert not self.is_self or (query < neighbor).all(), "smaller id first"
        assert (scores >= np.float32(threshold)).all(), "below the threshold"

        sampled = np.isin(query, self.sample)
        places, neighbor = np.searchsorted(self.sample, query[sampled]), neighbor[sampled]
        true = self.goodness[places, neighbor]
        if exact_scores:
            assert (np.abs(scores[sampled] - true) <= self.margin(true, places)).all(), "a wrong score"
        wanted = self.goodness > threshold + self.slack + 2e-6 * abs(threshold)
        if self.is_self:
            wanted &= self.sample[:, None] < np.arange(wanted.shape[1])
        return wanted[places, neighbor].sum() / wanted.sum() if wanted.any() else 1.0

    def groups(self, threshold):
        """The least id in each row's connected component."""
        graph = scipy.sparse.csr_matrix(self.goodness >= threshold)
        _, labels = scipy.sparse.csgraph.connected_components(graph, directed=False)
        return np.unique(labels, return_index=True)[1][labels]

    def clear_threshold(self, pairs_a_query):
        """Like `threshold`, but in the middle of the widest gap nearby, so that rounding decides no pair."""
        count = int(pairs_a_query * len(self.sample))
        near = np.sort(np.partition(self.goodness, -count, axis=None)[-count:])[: max(count // 10, 4)]
        gap = np.diff(near).argmax()
        return float(near[gap] + near[gap + 1]) / 2
