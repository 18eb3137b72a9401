"""Answers from SciPy, and ways to run Python as a user would."""

import subprocess
import sys
import textwrap

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist


def all_scores(queries, rows, metric="cosine"):
    if metric == "ip":
        return queries.astype(float) @ rows.astype(float).T
    return cdist(queries, rows) if metric == "l2" else 1 - cdist(queries, rows, "cosine")


def nearest(queries, rows, top, metric="cosine"):
    """Ids and scores, best first. With None for `rows`, among the other queries."""
    scores = all_scores(queries, queries if rows is None else rows, metric)
    costs = scores.copy() if metric == "l2" else -scores
    if rows is None:
        np.fill_diagonal(costs, np.inf)
    ids = np.argsort(costs, axis=1, kind="stable")[:, :top]
    return ids, np.take_along_axis(scores, ids, axis=1)


def recall_of(found, truth):
    return np.mean((found[:, :, np.newaxis] == truth[:, np.newaxis, :]).any(axis=1))


def assert_exact(found, ids, scores):
    """Rounding may swap rows whose scores all but tie."""
    np.testing.assert_allclose(found.scores, scores, rtol=1e-4, atol=1e-5)
    assert np.mean(found.neighbors == ids) > 0.995


def smallest_connected(rows, min_similarity):
    labels = connected_components(all_scores(rows, rows) >= min_similarity)[1]
    return np.unique(labels, return_index=True)[1][labels]


def with_copies(rows):
    """The rows, and near copies of every third, shuffled."""
    random = np.random.default_rng(1)
    copies = rows[::3] + 1e-3 * random.normal(size=rows[::3].shape).astype(np.float32)
    return random.permutation(np.concatenate([rows, copies]))


def launcher(ranks):
    return ["mpirun", "-q", "--oversubscribe", "--bind-to", "none", "-np", str(ranks)] if ranks > 1 else []


def run(*line, **more):
    done = subprocess.run(line, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=900, **more)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def run_python(script, ranks=1, **more):
    return run(*launcher(ranks), sys.executable, "-c", textwrap.dedent(script), **more)
