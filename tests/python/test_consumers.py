"""The real scanpy and umap-learn take dibit's graphs."""

import os

# Compiling these libraries would take longer than interpreting them on so few rows.
os.environ.setdefault("NUMBA_DISABLE_JIT", "1")

import numpy as np
import pytest
import scanpy
import umap
from dibit.sklearn import DibitTransformer
from running import clustered
from sklearn.manifold import trustworthiness
from sklearn.neighbors import KNeighborsTransformer, NearestNeighbors

ROWS = clustered(300)


def assert_close(ours, theirs):
    np.testing.assert_allclose(ours.toarray(), theirs.toarray(), atol=5e-3)


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_scanpy_gets_the_graph_of_its_own_exact_search(metric):
    ours, theirs = scanpy.AnnData(ROWS), scanpy.AnnData(ROWS)
    scanpy.pp.neighbors(ours, use_rep="X", transformer=DibitTransformer(12, metric=metric))
    scanpy.pp.neighbors(theirs, use_rep="X", n_neighbors=12, metric=metric, transformer="sklearn")
    assert ours.uns["neighbors"]["params"]["n_neighbors"] == 12
    assert_close(ours.obsp["connectivities"], theirs.obsp["connectivities"])
    scanpy.pp.neighbors(theirs, use_rep="X", transformer=KNeighborsTransformer(n_neighbors=12, metric=metric))
    assert_close(ours.obsp["distances"], theirs.obsp["distances"])


def test_scanpy_links_no_copy_to_itself():
    cells = scanpy.AnnData(np.tile(ROWS[:50], (4, 1)))
    scanpy.pp.neighbors(cells, use_rep="X", transformer=DibitTransformer(6))
    copies = np.tile(np.eye(50), (4, 4)) == 1
    np.testing.assert_array_equal(cells.obsp["connectivities"].toarray()[copies], 1 - np.eye(200)[copies])


@pytest.mark.filterwarnings("ignore:precomputed_knn", "ignore:n_jobs", "ignore:compatibility_layout")
def test_umap_embeds_from_the_lists():
    graph = DibitTransformer(9).fit_transform(ROWS)
    lists = graph.indices.reshape(-1, 10), graph.data.reshape(-1, 10)
    distances, indices = NearestNeighbors(algorithm="ball_tree").fit(ROWS).kneighbors(ROWS, 10)
    ours, theirs = (
        umap.UMAP(10, precomputed_knn=given, transform_mode="graph").fit(ROWS).graph_
        for given in (lists, (indices, distances))
    )
    assert_close(ours, theirs)
    embedding = umap.UMAP(10, precomputed_knn=lists, n_epochs=15, random_state=0).fit_transform(ROWS)
    assert trustworthiness(ROWS, embedding) > 0.85
