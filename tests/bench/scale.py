"""Measures how the join scales: with ranks, cores, copies, a memory cap and the row count.

`./run scale` runs all but `large`, which needs tens of GB of disk.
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
from files import DATA, Array, read_rows, shape_of, write_rows
from generated import DIMENSION, generate
from release import release_program

PROGRAM = Path(__file__).resolve().parents[2] / "build" / "dibit"
MIB = 1 << 20
SETTINGS = {"turns": 3}
Report = dict[str, Any]


def dibit(ranks: int, *arguments: object, program: Path = PROGRAM) -> Report:
    """The report of one run, with the whole process's time as `wall`."""
    launcher = ["mpirun", "--oversubscribe", "-np", str(ranks)] if ranks else []
    environment = {**os.environ, "OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    start = time.monotonic()
    line = [*launcher, str(program), *map(str, arguments), "--json"]
    done = subprocess.run(line, env=environment, stdout=subprocess.PIPE, check=True)
    return {**json.loads(done.stdout), "wall": time.monotonic() - start}


def join(ranks: int, data: Path, folder: Path, *more: object, program: Path = PROGRAM) -> Report:
    graph = folder / "graph.ibin"
    return dibit(
        ranks, "join", data, "-o", graph, "--force", "--scratch", folder, "-q", *more, program=program
    )


def medians(*runs: Callable[[], Report]) -> list[float]:
    """The median time of each, over the turns."""
    turns = [[run()["wall"] for run in runs] for _ in range(SETTINGS["turns"])]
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


def bytes_sent(report: Report) -> int:
    return sum(phase["bytes_sent"] for phase in report["phases"])


def compare_with_plan(plan: Report, report: Report, graph: Path) -> None:
    print("| | Planned | Measured | Ratio |\n|---|---|---|---|")
    for name, planned, measured in (
        ("memory, MiB", plan["peak_memory"] / MIB, report["peak_memory"] / MIB),
        ("scratch, MiB", plan["scratch_bytes"] / MIB, report["spilled_bytes"] / MIB),
        ("output, MiB", plan["output_bytes"] / MIB, graph.stat().st_size / MIB),
        ("traffic, MiB", plan["bytes_sent"] / MIB, bytes_sent(report) / MIB),
        ("copies, millions", plan["copies"] / 1e6, report["copies"] / 1e6),
        ("seconds", plan["seconds"], report["wall"]),
    ):
        if measured:
            print(f"| {name} | {planned:,.0f} | {measured:,.0f} | {planned / measured:.2f} |")


def ranks(folder: Path) -> None:
    print("| Set | Ranks | Most pairs over the mean | Most rows held | Bytes sent a row | Collectives |")
    print("|---|---|---|---|---|---|")
    for name, count in (("sift", 2), ("sift", 8), ("sift", 64), ("code", 64)):
        report = join(count, data_path(name), folder, "--memory", f"{12000 // count}M")
        balance = report["most_pairs_scored"] * count / report["pairs_scored"]
        held, sent = report["shard_bytes"] / MIB, bytes_sent(report) / report["rows"]
        print(
            f"| {name} | {count} | {balance:.2f} | {held:.1f} MiB | {sent:,.0f} | {report['collectives']:,} |"
        )


def many(folder: Path) -> None:
    outputs = []
    for count in (1, 256):
        report = join(count, data_path("sift"), folder, "--memory", "256M")
        outputs.append((folder / "graph.ibin").read_bytes())
        print(
            f"{count} ranks: {report['collectives']:,} collectives, "
            f"recall {report['recall']:.3f}, {report['wall']:.0f} s"
        )
    print("The outputs are", "the same" if outputs[0] == outputs[1] else "DIFFERENT")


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


def growth(folder: Path) -> float:
    data = generate(folder / "six.u8bin", 6_000_000)
    plan = dibit(0, "plan", data, "--ranks-per-node", 2)
    small, whole = join(2, data, folder, "--rows", ":600000"), join(2, data, folder)
    compare_with_plan(plan, whole, folder / "graph.ibin")
    print(
        f"600,000 rows {small['wall']:.1f} s; 6 million {whole['wall']:.1f} s "
        f"({whole['wall'] / small['wall']:.1f}x), with recall {whole['recall']:.3f} reported "
        f"and {true_recall(data, folder / 'graph.ibin'):.3f} by NumPy"
    )
    return float(whole["wall"])


def release(folder: Path) -> None:
    ours = growth(folder)
    old = join(2, folder / "six.u8bin", folder, program=release_program())["wall"]
    print(f"Release 1.0 takes {old:.0f} s for the 6 million ({old / ours:.1f}x)")


def cap(folder: Path) -> None:
    data = data_path("code")
    limit = data.stat().st_size // 8 // MIB * MIB
    plan = dibit(0, "plan", data, "--ranks-per-node", 2, "--memory", limit, "--scratch", folder)
    roomy, tight = join(2, data, folder), join(2, data, folder, "--memory", limit)
    compare_with_plan(plan, tight, folder / "graph.ibin")
    print(
        f"code in memory {roomy['wall']:.1f} s; capped at {limit // MIB} MiB a rank {tight['wall']:.1f} s "
        f"({tight['wall'] / roomy['wall']:.2f}x), with a peak of {tight['peak_memory'] / MIB:.1f} MiB "
        f"and {tight['spilled_bytes'] / MIB:.0f} MiB of scratch"
    )


def codes(folder: Path) -> None:
    for name, flags in (("vectors", ()), ("codes alone", ("--vectors", "none"))):
        report = join(2, data_path("wide"), folder, *flags)
        sent = bytes_sent(report) / report["rows"]
        print(f"wide, {name}: {report['wall']:.1f} s, recall {report['recall']:.3f}, {sent:,.0f} bytes a row")


def projection(folder: Path) -> None:
    data = generate(folder / "sample.u8bin", 100_000)
    print("| Rows | Nodes | Copies | Imbalance | Memory for a rank | Scratch | Traffic | Time |")
    print("|---|---|---|---|---|---|---|---|")
    for rows, nodes in ((10**9, 16), (10**10, 128)):
        plan = dibit(
            0, "plan", data, "--rows", rows, "--nodes", nodes, "--ranks-per-node", 32, "--memory", "4G"
        )
        print(
            f"| {rows:,} | {nodes} | {plan['copies'] / rows:.1f} | {plan['imbalance']:.2f} "
            f"| {plan['peak_memory'] / 2**30:.1f} GiB | {plan['scratch_bytes'] / 2**40:.1f} TiB "
            f"| {plan['bytes_sent'] / 2**40:.1f} TiB | {plan['seconds'] / 60:.0f} minutes |"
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
    if shutil.disk_usage(folder).free < rows * DIMENSION:
        sys.exit(f"{folder} has no room for the rows; --folder names another")
    data, graph = generate(folder / "large.u8bin", rows), folder / "graph.ibin"
    plan = dibit(0, "plan", data, "--ranks-per-node", 2, *settings)
    needed = 1.1 * (plan["scratch_bytes"] + plan["output_bytes"])
    if shutil.disk_usage(folder).free < needed:
        sys.exit(f"{folder} needs {needed / 1e9:.0f} GB free; --folder names another")
    report = dibit(2, "join", data, "-o", graph, "--force", *settings)
    print(
        f"{rows:,} rows, {data.stat().st_size / (1 << 30):.1f} GiB: "
        f"recall {report['recall']:.3f} reported, {true_recall(data, graph):.3f} by NumPy"
    )
    compare_with_plan(plan, report, graph)


def main() -> None:
    quick: dict[str, Callable[[Path], object]] = {
        part.__name__: part
        for part in (ranks, many, cores, copies, growth, release, cap, codes, hardness, projection)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(quick)} or large")
    parser.add_argument("--rows", type=int, default=50_000_000, help="for large")
    parser.add_argument("--memory", default="2G", help="for large, on each rank")
    parser.add_argument(
        "--folder", type=Path, default=DATA.parent, help="for temporary files, which are removed"
    )
    parser.add_argument("--runs", type=int, default=3, help="for the medians of cores and copies")
    options = parser.parse_args()
    SETTINGS["turns"] = options.runs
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
