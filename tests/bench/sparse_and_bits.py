"""Measures joins of sparse rows beside sparse_dot_topn, and of bits beside Faiss's binary indexes."""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from datasets import data_path
from files import CACHE, Array, read_neighbors, read_rows, write_neighbors, write_rows
from processes import Machine
from scale import PROGRAM
from truth import truth_of, unit_rows

MACHINE = Machine(2, False)
TOP, RECALL = 10, 0.95
MOST_BIT_ROWS = 400_000
# Each index with the name of its effort, which rises until the recall is reached.
BINARY_INDEXES = {"BIVF512": "nprobe", "BHNSW16": "efSearch"}
EFFORTS = [round(8 * 1.15**step) for step in range(31)]


def dibit(*arguments: object) -> float:
    return MACHINE.run([PROGRAM, "join", *arguments, "--force"], None, ["mpirun", "-np", "2"]).seconds


def peer(*arguments: object) -> float:
    """The peer's own time, without its start and its reading of the file."""
    return float(MACHINE.run([sys.executable, __file__, "--peer", *arguments], MACHINE.cores).output)


def name_grams(folder: Path) -> Path:
    """The file names in this machine's /usr, as TF-IDF of character 3-grams."""
    from sklearn.datasets import dump_svmlight_file
    from sklearn.feature_extraction.text import TfidfVectorizer

    names = sorted({path.name for path in Path("/usr").rglob("*") if len(path.name) >= 6})
    rows = TfidfVectorizer(analyzer="char", ngram_range=(3, 3), dtype=np.float32).fit_transform(names)
    dump_svmlight_file(rows, np.zeros(len(names)), str(folder / "names.libsvm"))
    return folder / "names.libsvm"


def sparse(folder: Path) -> None:
    subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", "sparse_dot_topn>=1.1"], check=True)
    for data in (data_path("sparse"), name_grams(folder)):
        truth = truth_of(data, data)
        lists = (
            dibit(data, "-o", folder / "lists.ibin"),
            truth.top_recall(read_neighbors(folder / "lists.ibin")[truth.sample]),
        )
        seconds = dibit(data, "--min-similarity", truth.threshold, "-o", folder / "pairs.npy")
        found = np.load(folder / "pairs.npy")
        pairs = seconds, truth.pair_recall(found["query"], found["neighbor"])
        for task, (seconds, recall), threshold in (
            ("top 10", lists, 0.0),
            ("threshold", pairs, truth.threshold),
        ):
            other = peer(data, "product", threshold)
            print(
                f"{data.stem}, {unit_rows(data).shape[0]:,} rows, {task}: "
                f"{seconds:.1f} s at {recall:.3f}; sparse_dot_topn {other:.1f} s ({other / seconds:.1f}x)",
                flush=True,
            )


def bit_recall(rows: Array, graph: Path) -> float:
    ids = np.arange(0, len(rows), len(rows) // 500)
    hits = 0
    for row, found in zip(ids, read_neighbors(graph)[ids], strict=True):
        distances = np.bitwise_count(rows.view(np.uint64) ^ rows[row].view(np.uint64)).sum(axis=1)
        near = distances[list({*found} - {row, -1})] <= np.partition(distances, TOP)[TOP]
        hits += min(int(near.sum()), TOP)
    return hits / len(ids) / TOP


def bits(folder: Path) -> None:
    """The signs of the embeddings, as binary embeddings are made."""
    data, graph = folder / "bits.u8bin", folder / "graph.ibin"
    for name in ("text", "code"):
        write_rows(data, rows := np.packbits(read_rows(data_path(name))[:MOST_BIT_ROWS] > 0, axis=1))
        seconds = dibit(data, "--metric", "hamming", "-o", graph)
        print(f"{name}: dibit {seconds:.1f} s at {bit_recall(rows, graph):.3f}", flush=True)
        for index in ("BFlat", *BINARY_INDEXES) if name == "text" else BINARY_INDEXES:
            other, recall = peer(data, index, 0), bit_recall(rows, graph)
            print(f"{name}: {index} {other:.1f} s at {recall:.3f} ({other / seconds:.1f}x)", flush=True)


def tune_for_free(index: Any, effort_name: str, rows: Array) -> float:
    """Sets the least effort that reaches the recall on a sample, and returns the seconds that this took."""
    import faiss

    start, sample = time.perf_counter(), rows[:: len(rows) // 1000].copy()
    last = faiss.knn_hamming(sample, rows, TOP + 1)[0][:, -1:]
    for effort in EFFORTS:
        setattr(getattr(index, "hnsw", index), effort_name, effort)
        if ((index.search(sample, TOP + 1)[0] <= last).sum(axis=1).mean() - 1) / TOP >= RECALL:
            break
    return time.perf_counter() - start


def run_peer(data: Path, kind: str, setting: str) -> None:
    import faiss

    rows: Any = unit_rows(data) if kind == "product" else read_rows(data)
    start = time.perf_counter()
    if kind == "product":
        from sparse_dot_topn import sp_matmul_topn

        sp_matmul_topn(
            rows, rows.T.tocsr(), 1000 if float(setting) else TOP + 1, float(setting), n_threads=MACHINE.cores
        )
    else:
        index: Any = faiss.index_binary_factory(8 * rows.shape[1], kind)
        index.train(rows[:: max(1, len(rows) // 20000)].copy())
        index.add(rows)
        if kind in BINARY_INDEXES:
            start += tune_for_free(index, BINARY_INDEXES[kind], rows)
        distances, found = index.search(rows, TOP + 1)
        write_neighbors(data.with_name("graph.ibin"), found, distances)
    print(time.perf_counter() - start)


def main() -> None:
    parts = {part.__name__: part for part in (sparse, bits)}
    parser = argparse.ArgumentParser(prog="./run kinds-bench", description=__doc__)
    parser.add_argument("part", choices=parts)
    with tempfile.TemporaryDirectory(dir=CACHE) as folder:
        parts[parser.parse_args().part](Path(folder))


if __name__ == "__main__":
    run_peer(Path(sys.argv[2]), *sys.argv[3:]) if sys.argv[1:2] == ["--peer"] else main()
