"""The other libraries behind one interface. Each is imported on use, so a process pays only for its own."""

import importlib
import os
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from files import Array, read_unit_rows, shape_of

Found = tuple[Array, Array]  # ids and cosines, each [query, rank]
DEPTHS = (24, 16, 11, 8, 6, 4, 3, 2, 1.5)
SLACKS = (0.2, 0.12, 0.08, 0.05, 0.03, 0.015, 0.008, 0.004, 0, -0.005, -0.01, -0.02)


@dataclass(frozen=True)
class Setting:
    """What can change without building again."""

    effort: int = 1  # cells probed, or the width of a graph's beam
    depth: float = 1  # candidates scored exactly for each one kept; in a range search, the radius's slack
    mirror: bool = False  # a threshold join keeps a pair found from either end, at the price of a sort


@dataclass
class Peer:
    library: str
    index: str = ""
    options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.threads = int(os.environ.get("OMP_NUM_THREADS", "1"))
        self.rows: Any = None
        self.searcher: Any = None
        self.batch = 16384
        self.compile_seconds = 0.0

    def read(self, path: Path) -> None:
        """Imports the library and reads the rows: the part of a run that a second core does not help."""
        self.rows = read_unit_rows(path)

    def build(self) -> None:
        raise NotImplementedError

    def save(self, path: Path) -> None:
        raise NotImplementedError

    def load(self, path: Path, dimension: int) -> None:
        raise NotImplementedError

    def search(self, queries: Array, top: int, setting: Setting) -> Found:
        raise NotImplementedError

    def search_own(self, ids: Array, top: int, setting: Setting) -> Found:
        return self.search(self.rows[ids], top, setting)

    def within(self, ids: Array, similarity: float, setting: Setting) -> tuple[Array, Array]:
        """The two ends of each pair that may reach `similarity`, for `cosines` to decide."""
        raise NotImplementedError

    def cosines(self, left: Array, right: Array) -> Array:
        raise NotImplementedError

    def tasks(self) -> tuple[str, ...]:
        return ("join", "query")

    def efforts(self, top: int) -> tuple[int, int]:
        """The least and the greatest effort worth trying."""
        return top, 4096

    def depths(self, task: str) -> tuple[float, ...]:
        """In descending order."""
        return (1,)

    def join_order(self) -> Array:
        return np.arange(self.rows.shape[0])

    def others(self, ids: Array, top: int, setting: Setting) -> Found:
        """The best `top` rows for each of the peer's own rows `ids`, leaving the row itself out."""
        found, scores = self.search_own(ids, top + 1, setting)
        dropped = found == ids[:, None]
        dropped[~dropped.any(axis=1), -1] = True
        kept = np.arange(top + 1) != dropped.argmax(axis=1)[:, None]
        return found[kept].reshape(-1, top), scores[kept].reshape(-1, top)


class Faiss(Peer):
    """`index` is a factory string. Rows have length 1, so the squared distance is 2 - 2 cos."""

    def read(self, path: Path) -> None:
        if self.index.endswith(",RFlat"):
            self.read_into_flat_index(path)
        else:
            importlib.import_module("faiss")
            super().read(path)

    def read_into_flat_index(self, path: Path) -> None:
        """This spares the peer a second copy of the rows."""
        import faiss

        count, dimension = shape_of(path)
        self.flat = faiss.IndexFlatL2(dimension)
        self.flat.codes.resize(count * dimension * 4)
        self.flat.ntotal = count
        storage = faiss.rev_swig_ptr(self.flat.get_xb(), count * dimension)
        self.rows = read_unit_rows(path, storage.reshape(count, dimension))

    def build(self) -> None:
        import faiss

        self.searcher = faiss.index_factory(self.rows.shape[1], self.index.removesuffix(",RFlat"))
        self.find_parts()
        training_rows = 10_000
        if self.cells:
            training_rows = self.options.get("sample", 32) * self.cells.nlist
            self.cells.cp.niter = self.options.get("iterations", 6)
            self.cells.cp.min_points_per_centroid = 1
            self.cells.cp.spherical = self.options.get("spherical", False)
            self.cells.cp.use_super_kmeans = self.options.get("super_kmeans", False)
            if hasattr(self.cells, "pq"):
                self.cells.pq.cp.niter = 8
                self.cells.pq.cp.max_points_per_centroid = 128
        elif "HNSW" in self.index:
            self.core.hnsw.efConstruction = self.options["ef_construction"]
        elif "PiPNN" in self.index:
            faiss.copy_array_to_vector(np.array(self.options["fanout"], np.int32), self.core.pipnn.fanout)
            self.core.pipnn.c_max = self.options["leaf"]
        self.searcher.train(self.rows[:training_rows])
        self.searcher.add(self.rows)
        if self.index.endswith(",RFlat"):
            self.searcher = faiss.IndexRefine(self.searcher, self.flat)
        self.find_parts()

    def find_parts(self) -> None:
        import faiss

        self.core: Any = self.searcher
        for wrapped in ("base_index", "index"):
            if hasattr(self.core, wrapped):
                self.core = faiss.downcast_index(getattr(self.core, wrapped))
        self.cells: Any = self.core if isinstance(self.core, faiss.IndexIVF) else None
        self.batch = self.options.get("batch", 2048 if self.cells else 16384)

    def save(self, path: Path) -> None:
        import faiss

        faiss.write_index(self.searcher, str(path))

    def load(self, path: Path, dimension: int) -> None:
        import faiss

        self.searcher = faiss.read_index(str(path))
        self.find_parts()

    def apply(self, setting: Setting) -> None:
        import faiss

        if self.cells:
            self.cells.nprobe = setting.effort
            chooser: Any = faiss.downcast_index(self.cells.quantizer)
            if hasattr(chooser, "k_factor"):
                chooser.k_factor = 2
            if hasattr(chooser, "hnsw"):
                chooser.hnsw.efSearch = max(16, setting.effort)
        elif "HNSW" in self.index:
            self.core.hnsw.efSearch = setting.effort
        elif "PiPNN" in self.index:
            self.core.pipnn.search_L = setting.effort

    def refines(self) -> bool:
        return hasattr(self.searcher, "k_factor")

    def search(self, queries: Array, top: int, setting: Setting) -> Found:
        self.apply(setting)
        if self.refines():
            self.searcher.k_factor = setting.depth
        distances, ids = self.searcher.search(queries, top)
        return ids, 1 - distances / 2

    def within(self, ids: Array, similarity: float, setting: Setting) -> tuple[Array, Array]:
        self.apply(setting)
        radius = 2 - 2 * similarity + setting.depth
        # Fast-scan returns many rows beyond the radius, and Faiss's own refinement would score them all.
        coarse = self.searcher.base_index if self.refines() else self.searcher
        limits, distances, found = coarse.range_search(self.rows[ids], radius)
        near = distances <= radius
        return np.repeat(ids, np.diff(limits).astype(np.int64))[near], found[near]

    def cosines(self, left: Array, right: Array) -> Array:
        import faiss

        scores = np.empty(len(left), np.float32)
        rows, lefts, rights, out = (faiss.swig_ptr(array) for array in (self.rows, left, right, scores))
        faiss.pairwise_indexed_inner_product(self.rows.shape[1], len(left), rows, lefts, rows, rights, out)
        return scores

    def tasks(self) -> tuple[str, ...]:
        if "RaBitQ" in self.index and not self.refines():
            return ("codes",)
        ranges = "PiPNN" not in self.index and "Refine(" not in self.index
        return ("join", "query", "pairs") if ranges else ("join", "query")

    def efforts(self, top: int) -> tuple[int, int]:
        if self.cells:
            return 1, self.cells.nlist
        return (1, 1) if self.index == "Flat" else (max(4, top // 2), 4096)

    def depths(self, task: str) -> tuple[float, ...]:
        if task == "pairs":
            return SLACKS if self.refines() else (0,)
        return DEPTHS if self.refines() else (1,)

    def join_order(self) -> Array:
        """Cell by cell, so that the queries of a batch share the codes and rows that they read."""
        import faiss

        if not self.cells:
            return super().join_order()
        lists = self.cells.invlists
        filled = (cell for cell in range(self.cells.nlist) if lists.list_size(cell))
        return np.concatenate([faiss.rev_swig_ptr(lists.get_ids(c), lists.list_size(c)) for c in filled])


class Scann(Peer):
    def read(self, path: Path) -> None:
        import scann

        self.make_builder = scann.scann_ops_pybind.builder
        super().read(path)

    def build(self) -> None:
        options = self.options
        builder = self.make_builder(self.rows, 10, options.get("distance", "dot_product"))
        if "pca" in options:
            builder = builder.pca(reduction_dim=options["pca"], pca_significance_threshold=None)
        builder = builder.tree(
            num_leaves=options["leaves"],
            num_leaves_to_search=1,
            training_sample_size=options.get("sample", 32) * options["leaves"],
            training_iterations=options.get("iterations", 6),
            min_partition_size=5,
            spherical="distance" not in options,
            quantize_centroids=True,
            soar_lambda=options.get("soar"),
        )
        builder = builder.score_ah(
            options.get("block", 2),
            anisotropic_quantization_threshold=options.get("anisotropy", float("nan")),
            training_sample_size=4000,
            training_iterations=6,
        )
        builder.set_n_training_threads(self.threads)
        self.searcher = builder.reorder(100).build()
        self.searcher.set_num_threads(self.threads)

    def save(self, path: Path) -> None:
        path.mkdir(exist_ok=True)
        self.searcher.serialize(str(path), relative_path=True)

    def load(self, path: Path, dimension: int) -> None:
        import scann

        self.searcher = scann.scann_ops_pybind.load_searcher(str(path))
        self.searcher.set_num_threads(self.threads)

    def search(self, queries: Array, top: int, setting: Setting) -> Found:
        search = self.searcher.search_batched_parallel if self.threads > 1 else self.searcher.search_batched
        ids, scores = search(queries, top, round(top * setting.depth), setting.effort)
        scores = 1 - scores / 2 if "distance" in self.options else scores
        return np.where(np.isnan(scores), -1, ids.astype(np.int64)), scores

    def efforts(self, top: int) -> tuple[int, int]:
        return 1, self.options["leaves"]

    def depths(self, task: str) -> tuple[float, ...]:
        return DEPTHS


class Hnswlib(Peer):
    def build(self) -> None:
        import hnswlib

        self.searcher = hnswlib.Index("ip", self.rows.shape[1])
        self.searcher.init_index(len(self.rows), **self.options)
        self.searcher.add_items(self.rows, num_threads=self.threads)

    def save(self, path: Path) -> None:
        self.searcher.save_index(str(path))

    def load(self, path: Path, dimension: int) -> None:
        import hnswlib

        self.searcher = hnswlib.Index("ip", dimension)
        self.searcher.load_index(str(path))

    def search(self, queries: Array, top: int, setting: Setting) -> Found:
        self.searcher.set_ef(setting.effort)
        ids, distances = self.searcher.knn_query(queries, top, num_threads=self.threads)
        return ids.astype(np.int64), 1 - distances


class Pynndescent(Peer):
    """Builds the neighbour graph itself, so there is nothing to search and no effort to tune."""

    def graph_of(self, rows: Array) -> Any:
        from pynndescent import NNDescent

        return NNDescent(
            rows, "euclidean", random_state=1, n_jobs=self.threads, **self.options
        ).neighbor_graph

    def read(self, path: Path) -> None:
        super().read(path)
        start = time.perf_counter()
        self.graph_of(self.rows[:2000].copy())
        self.compile_seconds = time.perf_counter() - start

    def build(self) -> None:
        self.searcher = self.graph_of(self.rows)

    def search_own(self, ids: Array, top: int, setting: Setting) -> Found:
        found, distances = (part[ids, :top] for part in self.searcher)
        missing = ((0, 0), (0, top - found.shape[1]))
        return np.pad(found, missing, constant_values=-1), np.pad(1 - distances**2 / 2, missing)

    def tasks(self) -> tuple[str, ...]:
        return ("join",)

    def efforts(self, top: int) -> tuple[int, int]:
        return 1, 1


class Scipy(Peer):
    """The exact sparse product, a block of rows at a time."""

    def read(self, path: Path) -> None:
        from truth import unit_rows

        self.rows = unit_rows(path)

    def build(self) -> None:
        self.searcher = self.rows.T.tocsr()

    def best_of_block(self, ids: Array, top: int) -> Found:
        scores = (self.rows[ids] @ self.searcher).toarray()
        found = np.argpartition(scores, -top, axis=1)[:, -top:]
        found = np.take_along_axis(found, np.argsort(-np.take_along_axis(scores, found, 1), axis=1), 1)
        return found, np.take_along_axis(scores, found, 1)

    def search_own(self, ids: Array, top: int, setting: Setting) -> Found:
        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(self.threads) as pool:
            blocks = np.array_split(ids, max(1, len(ids) // 16))
            found, scores = zip(*pool.map(lambda block: self.best_of_block(block, top), blocks), strict=True)
        return np.concatenate(found), np.concatenate(scores)

    def tasks(self) -> tuple[str, ...]:
        return ("join",)

    def efforts(self, top: int) -> tuple[int, int]:
        return 1, 1
