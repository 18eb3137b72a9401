"""Measures what Parquet and the Python package cost beside the program, and scanpy's neighbours step.

It uses the data sets that `./run bench` has made.
"""

import argparse
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from files import CACHE, DATA, Array, read_rows
from processes import Machine

PROGRAM = Path(__file__).resolve().parents[2] / "build" / "dibit"
MACHINE = Machine(2, False)
NEIGHBOURS = 15


def rows_of(name: str) -> Array:
    if not (DATA / name).exists():
        sys.exit(f"{DATA / name} is missing: run ./run bench first")
    return read_rows(DATA / name)


def write_code(folder: Path) -> None:
    import pyarrow.parquet

    rows = rows_of("code.fbin")
    np.save(folder / "code.npy", rows)
    column = pyarrow.FixedSizeListArray.from_arrays(rows.ravel(), rows.shape[1])
    pyarrow.parquet.write_table(pyarrow.table({"embedding": column}), folder / "code.parquet")


def joins(folder: Path, runs: int) -> None:
    write_code(folder)
    npy, graph = folder / "code.npy", folder / "graph.npy"
    script = "import dibit, numpy, sys\n"
    script += "numpy.save(sys.argv[2], dibit.join(numpy.load(sys.argv[1], 'r')).neighbors)"
    sides: dict[str, list[object]] = {
        "the program, from npy": [PROGRAM, "join", npy, "-o", graph, "--force"],
        "the program, from Parquet": [PROGRAM, "join", folder / "code.parquet", "-o", graph, "--force"],
        "Python, from an array": [sys.executable, "-c", script, npy, graph],
    }
    turns = [[MACHINE.run(line, None).seconds for line in sides.values()] for _ in range(runs)]
    times = [statistics.median(side) for side in zip(*turns, strict=True)]
    for name, seconds in zip(sides, times, strict=True):
        print(f"{name}: {seconds:.1f} s ({seconds / times[0]:.2f}x)", flush=True)


def neighbours_step(rows: Array, **settings: Any) -> tuple[float, float]:
    """Its time, and its recall on 1,000 rows by NumPy."""
    import scanpy

    cells = scanpy.AnnData(rows)
    start = time.perf_counter()
    scanpy.pp.neighbors(cells, NEIGHBOURS, use_rep="X", **settings)
    seconds = time.perf_counter() - start
    hits = 0
    for row in range(0, len(rows), len(rows) // 1000)[:1000]:
        true = np.argpartition(((rows - rows[row]) ** 2).sum(axis=1), NEIGHBOURS)[:NEIGHBOURS]
        hits += len({*true} & {*cells.obsp["distances"][row].indices} - {row})
    return seconds, hits / 1000 / (NEIGHBOURS - 1)


def scanpy_neighbours() -> None:
    """On 50 principal components of Fashion-MNIST. The default compiles in its first run."""
    import scanpy
    from dibit.sklearn import DibitTransformer
    from sklearn.decomposition import PCA

    scanpy.settings.n_jobs = MACHINE.cores
    rows = PCA(50, random_state=0).fit_transform(rows_of("fashion.u8bin").astype(np.float32))
    for name in ("scanpy's default, compiling", "scanpy's default"):
        seconds, recall = neighbours_step(rows)
        print(f"{name}: {seconds:.1f} s at {recall:.4f}", flush=True)
    seconds, recall = neighbours_step(
        rows, transformer=DibitTransformer(n_neighbors=NEIGHBOURS - 1, recall=recall)
    )
    print(f"with dibit: {seconds:.1f} s at {recall:.4f}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="./run python-bench", description=__doc__)
    parser.add_argument("--runs", type=int, default=3, help="of each join, for the median (3)")
    runs = parser.parse_args().runs
    with tempfile.TemporaryDirectory(dir=CACHE) as folder:
        joins(Path(folder), runs)
    scanpy_neighbours()


if __name__ == "__main__":
    main()
