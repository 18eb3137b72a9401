"""How fast one core parses each text format, beside the usual Python reader of the same file.

python tests/bench/text_speed.py

dibit's time is the processor time of a whole `dibit info FILE`, start-up included, which parses every row.
A peer's is the processor time of its call alone.
"""

import os
import resource
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.datasets import load_svmlight_file

PROGRAM = os.environ.get("DIBIT", str(Path(__file__).resolve().parents[2] / "build" / "dibit"))
MEGABYTES, PEER_MEGABYTES, RUNS = 100, 10, 5
ROWS, DIMENSION = 2000, 256


def samples() -> dict[str, str]:
    """Megabytes of distinct numbers, too many for a branch predictor to learn when they repeat."""
    generator = np.random.default_rng(0)
    rows = generator.normal(size=(ROWS, DIMENSION)).astype(np.float32)
    shortest = [[str(value) for value in row] for row in rows]
    indices = np.cumsum(generator.integers(1, 800, size=rows.shape), axis=1)
    counts = np.minimum(generator.exponential(30, size=rows.shape), 255).astype(int)
    return {
        "floats.csv": "".join(",".join(row) + "\n" for row in shortest),
        "bytes.csv": "".join(",".join(map(str, row)) + "\n" for row in counts),
        "savetxt.txt": "".join(" ".join(f"{value:.18e}" for value in row) + "\n" for row in rows),
        "words.glove": "".join("word " + " ".join(f"{value:.5g}" for value in row) + "\n" for row in rows),
        "doubles.jsonl": "".join(f'{{"id": {i}, "vector": {row}}}\n' for i, row in enumerate(rows.tolist())),
        "sparse.libsvm": "".join(
            "1 " + " ".join(map("{}:{}".format, where, row)) + "\n"
            for where, row in zip(indices, shortest, strict=True)
        ),
    }


def peer_of(path: Path) -> tuple[str, Callable[[], object]]:
    if path.suffix == ".libsvm":
        return "scikit-learn", lambda: load_svmlight_file(path, dtype=np.float32)
    if path.suffix == ".jsonl":
        return "pandas", lambda: pd.read_json(path, lines=True)
    separator = "," if path.suffix == ".csv" else " "
    first = int(path.suffix == ".glove")
    types = dict.fromkeys(range(first, first + DIMENSION), np.float32)
    return "pandas", lambda: pd.read_csv(path, sep=separator, header=None, dtype=types, na_filter=False)


def children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def rate(path: Path, clock: Callable[[], float], read: Callable[[], object]) -> float:
    times = []
    for _ in range(RUNS):
        start = clock()
        read()
        times.append(clock() - start)
    return path.stat().st_size / 1e6 / statistics.median(times)


def compare(path: Path, text: str) -> str:
    path.write_text(text * -(-MEGABYTES * 10**6 // len(text)))
    line = [PROGRAM, "info", "--quiet", str(path)]
    ours = rate(path, children_seconds, lambda: subprocess.run(line, stdout=subprocess.DEVNULL, check=True))
    path.write_text(text * -(-PEER_MEGABYTES * 10**6 // len(text)))
    peer, read = peer_of(path)
    theirs = rate(path, time.process_time, read)
    return f"{path.name:14}{ours:5.0f} MB/s  {ours / theirs:4.1f}x {peer} ({theirs:.0f} MB/s)"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name, text in samples().items():
            print(compare(Path(folder) / name, text), flush=True)


if __name__ == "__main__":
    main()
