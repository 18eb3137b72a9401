"""Measures how the join scales: with ranks, cores, copies, a memory cap and the row count.

`./run scale` runs all but `large`, which takes about an hour on two cores and 32 GB of disk.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from datasets import data_path
from files import DATA, Array, read_rows, read_unit_rows, shape_of, write_rows
from generated import DIMENSION, generate

PROGRAM = Path(__file__).resolve().parents[2] / "build" / "dibit"
MIB = 1 << 20
SAMPLED_PHASES = ("train", "calibrate")
METHOD = ["--no-hops"]
Report = dict[str, Any]


def dibit(ranks: int, *arguments: object) -> Report:
    """The report of one run, with the whole process's time as `wall`."""
    launcher = ["mpirun", "--oversubscribe", "-np", str(ranks)] if ranks else []
    environment = {**os.environ, "OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    start = time.monotonic()
    line = [*launcher, str(PROGRAM), *map(str, arguments), "--json"]
    done = subprocess.run(line, env=environment, stdout=subprocess.PIPE, check=True)
    return {**json.loads(done.stdout), "wall": time.monotonic() - start}


def join(ranks: int, data: Path, folder: Path, *more: object) -> Report:
    graph = folder / "graph.ibin"
    return dibit(ranks, "join", data, "-o", graph, "--force", "--scratch", folder, "-q", *METHOD, *more)


def medians(*runs: Callable[[], Report]) -> list[float]:
    """The median time of each, over three turns."""
    turns = [[run()["wall"] for run in runs] for _ in range(3)]
    return [statistics.median(times) for times in zip(*turns, strict=True)]


def exact_sample(data: Path, count: int, top: int) -> tuple[Array, Array]:
    """Seeded row ids and their best cosines, by NumPy, reading the file in blocks."""
    rows = np.memmap(data, np.uint8, "r", 8, shape_of(data))
    ids = np.sort(np.random.default_rng(3).choice(len(rows), count, replace=False))
    queries, best = unit(rows[ids]), np.full((count, top), -1, np.float32)
    for first in range(0, len(rows), 1 << 14):
        scores = queries @ unit(rows[first : first + (1 << 14)]).T
        own = np.flatnonzero((ids >= first) & (ids < first + scores.shape[1]))
        scores[own, ids[own] - first] = -1
        better = np.flatnonzero(scores.max(axis=1) > best[:, -1])
        merged = np.partition(np.hstack([best[better], scores[better]]), -top, axis=1)[:, -top:]
        best[better] = -np.sort(-merged, axis=1)
    return ids, best


def unit(rows: Array) -> Array:
    floats = rows.astype(np.float32)
    floats /= np.maximum(np.sqrt(np.einsum("...i,...i->...", floats, floats)), 1e-30)[..., None]
    return floats


def true_recall(data: Path, graph: Path) -> float:
    rows = np.memmap(data, np.uint8, "r", 8, shape_of(data))
    found = np.memmap(graph, "<i4", "r", 8, shape_of(graph))
    ids, best = exact_sample(data, 500, found.shape[1])
    cosines = np.einsum("qd,qtd->qt", unit(rows[ids]), unit(rows[found[ids]]))
    return float(np.mean((cosines >= best[:, -1:] - 1e-6) & (found[ids] >= 0) & (found[ids] != ids[:, None])))


def ranks(folder: Path) -> None:
    print("| Ranks | Most pairs over the mean | Most rows held | Bytes sent a row |\n|---|---|---|---|")
    for count in (2, 4, 8, 16):
        report = join(count, data_path("sift"), folder)
        sent = sum(phase["bytes_sent"] for phase in report["phases"] if phase["name"] not in SAMPLED_PHASES)
        balance = report["most_pairs_scored"] * count / report["pairs_scored"]
        held = report["shard_bytes"] / MIB
        print(f"| {count} | {balance:.2f} | {held:.1f} MiB | {sent / report['rows']:,.0f} |")


def cores(folder: Path) -> None:
    data = data_path("sift")
    one, two, threads = medians(
        lambda: join(1, data, folder),
        lambda: join(2, data, folder),
        lambda: join(0, data, folder, "--threads", 2),
    )
    print(
        f"One core {one:.2f} s; two ranks {two:.2f} s ({one / two:.2f}x); "
        f"two threads {threads:.2f} s ({one / threads:.2f}x)"
    )


def copies(folder: Path) -> None:
    plain, copied = data_path("sift"), folder / "copied.u8bin"
    rows = read_rows(plain)
    rows[np.random.default_rng(4).random(len(rows)) < 0.3] = rows[0].copy()
    write_rows(copied, rows)

    def dedup(data: Path) -> Report:
        return dibit(2, "dedup", data, "--min-similarity", 0.98, "-o", folder / "groups.tsv", "--force", "-q")

    times = medians(
        lambda: join(2, plain, folder),
        lambda: join(2, copied, folder),
        lambda: dedup(plain),
        lambda: dedup(copied),
    )
    for name, (without, with_copies) in (("Top-10", times[:2]), ("Dedup", times[2:])):
        print(f"{name}: {without:.2f} s; with 30% copies {with_copies:.2f} s ({with_copies / without:.2f}x)")


def growth(folder: Path) -> None:
    data = data_path("sift")
    tenth = f":{shape_of(data)[0] // 10}"
    small, whole = medians(lambda: join(2, data, folder, "--rows", tenth), lambda: join(2, data, folder))
    print(f"A tenth of sift {small:.2f} s; all of it {whole:.2f} s ({whole / small:.1f}x)")


def cap(folder: Path) -> None:
    data, limit = folder / "wide.fbin", 64 * MIB
    write_rows(data, read_unit_rows(generate(folder / "bytes.u8bin", 1_100_000)))
    report = join(2, data, folder, "--memory", limit, "--recall", 0.9)
    print(
        f"{data.stat().st_size / MIB:.0f} MiB on 2 ranks capped at {limit // MIB} MiB: "
        f"peak {report['peak_memory'] / MIB:.1f} MiB, "
        f"{report['spilled_bytes'] / MIB:.0f} MiB spilled, {report['wall']:.1f} s"
    )


def hardness(folder: Path) -> None:
    sift = data_path("sift")
    for name, data in (("sift", sift), ("generated", generate(folder / "like.u8bin", shape_of(sift)[0]))):
        distances = np.sqrt(np.maximum(2 - 2 * exact_sample(data, 1000, 100)[1], 1e-12))
        dimensions = -1 / np.log(distances[:, :-1] / distances[:, -1:]).mean(axis=1).clip(max=-1e-9)
        report = join(2, data, folder, "--recall", 0.9)
        print(
            f"{name}: median local intrinsic dimension {np.median(dimensions):.1f}; "
            f"recall {report['recall']:.3f} "
            f"takes {report['pairs_scored'] / report['rows']:,.0f} pairs a row"
        )


def large(folder: Path, rows: int, memory: str) -> None:
    settings = ["--memory", memory, "--recall", 0.9, "--scratch", folder]
    plan = dibit(
        0,
        "plan",
        "--rows",
        rows,
        "--dim",
        DIMENSION,
        "--type",
        "uint8",
        "--nodes",
        1,
        "--ranks-per-node",
        2,
        *settings,
    )
    needed = 1.1 * (rows * DIMENSION + plan["scratch_bytes"] + plan["output_bytes"])
    if shutil.disk_usage(folder).free < needed:
        sys.exit(f"{folder} needs {needed / 1e9:.0f} GB free; --folder names another")
    data, graph = generate(folder / "large.u8bin", rows), folder / "graph.ibin"
    report = dibit(2, "join", data, "-o", graph, "--force", *settings)
    print(
        f"{rows:,} rows, {data.stat().st_size / (1 << 30):.1f} GiB: "
        f"recall {report['recall']:.3f} reported, {true_recall(data, graph):.3f} by NumPy"
    )
    print("| | Planned | Measured | Ratio |\n|---|---|---|---|")
    for name, planned, measured in (
        ("memory, MiB", plan["peak_memory"] / MIB, report["peak_memory"] / MIB),
        ("scratch, MiB", plan["scratch_bytes"] / MIB, report["spilled_bytes"] / MIB),
        ("output, MiB", plan["output_bytes"] / MIB, graph.stat().st_size / MIB),
        (
            "traffic, MiB",
            plan["bytes_sent"] / MIB,
            sum(phase["bytes_sent"] for phase in report["phases"]) / MIB,
        ),
        *([] if report["hops"] else [("probes", plan["probes"], report["probes"])]),
        ("seconds", plan["seconds"], report["wall"]),
    ):
        print(f"| {name} | {planned:,.0f} | {measured:,.0f} | {planned / measured:.2f} |")


def main() -> None:
    quick = {part.__name__: part for part in (ranks, cores, copies, growth, cap, hardness)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(quick)} or large")
    parser.add_argument("--rows", type=int, default=50_000_000, help="for large")
    parser.add_argument("--memory", default="2G", help="for large, on each rank")
    parser.add_argument(
        "--folder", type=Path, default=DATA.parent, help="for temporary files, which are removed"
    )
    parser.add_argument("--hops", action="store_true", help="let the joins but large use hops")
    options = parser.parse_args()
    if options.hops:
        METHOD.clear()
    if unknown := set(options.parts) - {*quick, "large"}:
        parser.error(f"no such part: {', '.join(unknown)}")
    options.folder.mkdir(parents=True, exist_ok=True)
    for name in options.parts or quick:
        with tempfile.TemporaryDirectory(dir=options.folder) as folder:
            if name == "large":
                large(Path(folder), options.rows, options.memory)
            else:
                quick[name](Path(folder))
        sys.stdout.flush()


if __name__ == "__main__":
    main()
