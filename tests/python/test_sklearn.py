"""DibitTransformer, against scikit-learn's checks and its KNeighborsTransformer."""

import numpy as np
import pytest
from dibit.sklearn import DibitTransformer
from reference import nearest, recall_of
from running import clustered
from scipy.sparse import csr_array
from sklearn.neighbors import KNeighborsClassifier, KNeighborsTransformer
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

ROWS, QUERIES = clustered(400), clustered(50, seed=1)


@parametrize_with_checks([DibitTransformer(), DibitTransformer(3, mode="connectivity", metric="cosine")])
def test_the_estimator_checks(estimator, check):
    check(estimator)


def assert_same_graph(ours, theirs):
    assert ours.format == "csr" and ours.shape == theirs.shape
    np.testing.assert_array_equal(ours.indptr, theirs.indptr)
    np.testing.assert_array_equal(ours.indices, theirs.indices)
    np.testing.assert_allclose(ours.data, theirs.data, atol=1e-4)


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("mode", ["distance", "connectivity"])
@pytest.mark.parametrize("count", [1, 6])
@pytest.mark.parametrize("form", [np.asarray, csr_array])
def test_the_graphs_are_scikit_learns(metric, mode, count, form):
    settings = {"n_neighbors": count, "mode": mode, "metric": metric}
    ours, theirs = DibitTransformer(recall=1, **settings), KNeighborsTransformer(**settings)
    assert_same_graph(ours.fit_transform(form(ROWS)), theirs.fit_transform(ROWS.astype(float)))
    for queries in (QUERIES, csr_array(QUERIES)):
        assert_same_graph(ours.transform(queries), theirs.transform(QUERIES))
    assert_same_graph(ours.kneighbors_graph(), theirs.kneighbors_graph())
    np.testing.assert_array_equal(ours.kneighbors(QUERIES, 3, False), theirs.kneighbors(QUERIES, 3, False))


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_a_row_comes_first_among_its_copies(metric):
    graph = DibitTransformer(4, metric=metric).fit_transform(np.tile(ROWS[:20], (10, 1)))
    indices = graph.indices.reshape(200, 5)
    assert indices[:, 0].tolist() == list(range(200)) and (indices % 20 == indices[:, :1] % 20).all()
    assert all(len(set(row)) == 5 for row in indices) and 0 <= graph.data.min() <= graph.data.max() < 1e-6


@pytest.mark.filterwarnings("ignore:.*zero row")
def test_a_zero_row_has_a_full_list_under_the_cosine():
    rows = np.vstack([np.zeros((1, 32)), ROWS])
    ours, theirs = DibitTransformer(metric="cosine"), KNeighborsTransformer(metric="cosine")
    graph = ours.fit_transform(rows)
    assert graph.data[:6].tolist() == [0, 1, 1, 1, 1, 1] and len(set(graph.indices[:6])) == 6
    np.testing.assert_allclose(
        ours.transform(rows[:9]).data, theirs.fit(rows).transform(rows[:9]).data, atol=1e-5
    )


def test_a_classifier_takes_the_approximate_graph():
    rows, queries = clustered(30000), clustered(300, seed=1)
    labels = rows[:, :3].argmax(axis=1)
    pipeline = make_pipeline(DibitTransformer(10), KNeighborsClassifier(10, metric="precomputed"))
    expected = KNeighborsClassifier(10).fit(rows, labels).predict(queries)
    assert np.mean(pipeline.fit(rows, labels).predict(queries) == expected) > 0.93
    assert recall_of(pipeline[0].kneighbors(queries)[1], nearest(queries, rows, 10, "l2")[0]) > 0.92


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"n_neighbors": 0}, "n_neighbors is 0"),
        ({"n_neighbors": 400}, "401 rows are needed"),
        ({"mode": "weights"}, "mode is"),
        ({"metric": "manhattan"}, "one of euclidean"),
        ({"recall": 2}, "recall is 2"),
    ],
)
def test_wrong_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        DibitTransformer(**settings).fit_transform(ROWS)


def test_distances_are_float64_as_those_of_scikit_learn():
    rows = ROWS.astype(np.float32)
    assert DibitTransformer().fit_transform(rows).dtype == KNeighborsTransformer().fit_transform(rows).dtype
