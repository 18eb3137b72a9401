"""The socket's latency and endurance, and what idle ranks cost.

python tests/bench/service.py [--data sift] [--ranks 2] [--soak 100000] [--clients 8]
"""

import argparse
import importlib
import os
import signal
import subprocess
import sys
import tempfile
import time
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from files import DATA, Array, read_rows, read_unit_rows

ROOT = Path(__file__).resolve().parents[2]
PROGRAM = os.environ.get("DIBIT", str(ROOT / "build" / "dibit"))
IDLE_SECONDS = 5


def connect(path: str) -> Any:
    return importlib.import_module("dibit_client").Client(path)


def ask_in_turn(path: str, queries: Array, count: int) -> tuple[Array, Array]:
    """The seconds and the ids of `count` single queries, timed as the example client's user sees them."""
    client, vectors = connect(path), queries.astype(float).tolist()
    seconds, ids = np.empty(count), np.empty((count, 10), np.int64)
    for i in range(count):
        start = time.perf_counter()
        (found,) = client.search([vectors[i % len(vectors)]])
        seconds[i] = time.perf_counter() - start
        ids[i] = found.ids
    client.close()
    return seconds, ids


def recall_of(ids: Array, queries: Array, rows: Array) -> float:
    """By score, so that a row tied with the tenth best counts."""
    found = 0
    for query, answer in zip(queries, ids, strict=True):
        scores = rows @ query.astype(np.float32)
        found += int(np.sum(scores[answer] >= np.partition(scores, -10)[-10]))
    return found / ids.size


def resident_mib(ranks: list[str]) -> float:
    pages = sum(int(Path(f"/proc/{rank}/statm").read_text().split()[1]) for rank in ranks)
    return pages * os.sysconf("SC_PAGESIZE") / 2**20


def cpu_seconds(rank: str) -> float:
    return (
        sum(int(task.read_text().split()[0]) for task in Path(f"/proc/{rank}/task").glob("*/schedstat")) / 1e9
    )


def percentiles(seconds: Array) -> str:
    median, tail, most = 1e3 * np.percentile(seconds, [50, 99, 100])
    return f"median {median:.3f} ms, 99th percentile {tail:.3f} ms, slowest {most:.0f} ms"


def soak(path: str, queries: Array, expected: Array, ranks: list[str], count: int, clients: int) -> None:
    with get_context("fork").Pool(clients) as pool:
        pool.starmap(ask_in_turn, [(path, queries, 500)] * clients)
        before, start = resident_mib(ranks), time.perf_counter()
        answers = pool.starmap(ask_in_turn, [(path, queries, count // clients)] * clients)
        elapsed = time.perf_counter() - start
    seconds = np.concatenate([times for times, _ in answers])
    wrong = sum(int(np.any(ids != np.resize(expected, ids.shape), axis=1).sum()) for _, ids in answers)
    print(
        f"{len(seconds):,} queries from {clients} clients: {len(seconds) / elapsed:,.0f} a second, ", end=""
    )
    print(f"{percentiles(seconds)}; {wrong} answers differ from the lone client's")
    print(f"resident memory of all ranks: {before:.1f} MiB before, {resident_mib(ranks):.1f} MiB after")


def measure(path: str, data: Path, ranks: list[str], options: argparse.Namespace) -> None:
    queries = read_rows(data.with_stem(f"{data.stem}-queries"))
    seconds, ids = ask_in_turn(path, queries, len(queries))
    print(f"{len(queries):,} single queries in a row: {percentiles(seconds)}")
    soak(path, queries, ids, ranks, options.soak, options.clients)
    before = [cpu_seconds(rank) for rank in ranks]
    time.sleep(IDLE_SECONDS)
    shares = [(cpu_seconds(rank) - used) / IDLE_SECONDS for rank, used in zip(ranks, before, strict=True)]
    print(f"idle: the busiest rank uses {max(shares):.2%} of a core")
    recall = recall_of(ids[:1000], queries[:1000], read_unit_rows(data))
    print(f"recall of the first 1,000 answers: {recall:.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", default="sift")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--soak", type=int, default=100_000)
    parser.add_argument("--clients", type=int, default=8)
    options = parser.parse_args()
    data = next(DATA.glob(f"{options.data}.*bin"), None)
    if data is None:
        sys.exit(f"{DATA} has no {options.data} set; ./run bench makes it")

    with tempfile.TemporaryDirectory() as folder:
        schemas = ["results.proto", "service.proto"]
        subprocess.run(["protoc", "-I", str(ROOT / "proto"), f"--python_out={folder}", *schemas], check=True)
        sys.path += [folder, str(ROOT / "docs" / "examples")]
        dibit = ["mpirun", "--allow-run-as-root", "--oversubscribe", "-np", str(options.ranks), PROGRAM]
        subprocess.run([*dibit, "build", str(data), "-o", f"{folder}/index", "-q"], check=True)
        path = f"{folder}/socket"
        line = [*dibit, "query", f"{folder}/index", "--socket", path, "--recall", "0.95", "-q"]
        with subprocess.Popen(line, stdin=subprocess.DEVNULL) as server:
            try:
                while not Path(path).exists():
                    if server.poll() is not None:
                        sys.exit("the server did not start")
                    time.sleep(0.1)
                ranks = Path(f"/proc/{server.pid}/task/{server.pid}/children").read_text().split()
                measure(path, data, ranks, options)
            finally:
                server.send_signal(signal.SIGUSR1)


if __name__ == "__main__":
    main()
