"""Measures de-duplication: beside SemHash and a Faiss script, and how well its recall holds over seeds."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from datasets import data_path
from files import CACHE, Array
from processes import Machine, RunFailed, Usage
from scale import PROGRAM, dibit
from sweep import HERE
from truth import truth_of, unit_rows

MACHINE = Machine(2, False)
RECALL, SEEDS = 0.95, 20


def dropped_share(data: Path, keep: Array, similarity: float) -> float:
    """Among the sampled rows that were dropped or still match an earlier kept row."""
    truth, rows = truth_of(data, data), unit_rows(data)
    matched = truth.sample[truth.best[:, 0] >= similarity]
    kept, missed = matched[keep[matched]], 0
    for ids in np.array_split(kept, len(kept) // 100 + 1):
        near = (rows[ids] @ rows.T >= similarity) & keep
        missed += int(np.count_nonzero(near.argmax(axis=1) < ids))
    return float((len(matched) - len(kept)) / (len(matched) - len(kept) + missed))


def show(side: str, similarity: float, usage: Usage, recall: float) -> None:
    megabytes = usage.peak_bytes / 1e6
    print(
        f"| {similarity} | {side} | {usage.seconds:.1f} s | {megabytes:,.0f} MB | {recall:.3f} |",
        flush=True,
    )


def peers(folder: Path, options: argparse.Namespace) -> None:
    data, output = data_path("code"), folder / "groups.npy"
    print("| Similarity | Side | Time | Memory | Duplicates dropped |\n|---|---|---|---|---|")
    for similarity in (0.9, 0.95):
        job: list[object] = [
            PROGRAM,
            "dedup",
            data,
            "--groups",
            "direct",
            "--min-similarity",
            similarity,
            "-o",
            output,
            "--force",
        ]
        for name, flags in (("dibit", []), ("dibit, capped", ["--memory", "256M", "--scratch", folder])):
            usage = MACHINE.run([*job, *flags], None, ["mpirun", "-np", "2"])
            show(name, similarity, usage, dropped_share(data, np.load(output)["keep"], similarity))
        peer: list[object] = [sys.executable, HERE / "dedup_peers.py", data, similarity, output]
        for probes in range(options.probes, 9):
            usage = MACHINE.run([*peer, "faiss", probes], MACHINE.cores)
            show(
                f"Faiss, {probes} probes",
                similarity,
                usage,
                recall := dropped_share(data, np.load(output), similarity),
            )
            if recall >= RECALL:
                break
    subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", "semhash>=0.5"], check=True)
    try:
        usage = MACHINE.run(["timeout", options.longest, *peer, "semhash", 0], MACHINE.cores)
        show("SemHash", similarity, usage, dropped_share(data, np.load(output), similarity))
    except RunFailed as failure:
        if not str(failure).startswith("status 124"):
            raise
        print(f"| {similarity} | SemHash | over {options.longest} s | | |")


def pairs(folder: Path, options: argparse.Namespace) -> None:
    """The threshold join of code, on which no index of the main benchmark is a fair peer."""
    data, output = data_path("code"), folder / "pairs.npy"
    truth = truth_of(data, data)
    usage = MACHINE.run(
        [PROGRAM, "join", data, "--min-similarity", truth.threshold, "-o", output],
        None,
        ["mpirun", "-np", "2"],
    )
    found = np.load(output)
    show("dibit", truth.threshold, usage, truth.pair_recall(found["query"], found["neighbor"]))
    for probes in range(options.probes, 9):
        usage = MACHINE.run(
            [sys.executable, HERE / "dedup_peers.py", data, truth.threshold, output, "pairs", probes],
            MACHINE.cores,
        )
        show(
            f"Faiss, {probes} probes",
            truth.threshold,
            usage,
            recall := truth.pair_recall(*np.divmod(np.load(output), 1 << 32)),
        )
        if recall >= RECALL:
            break


def seeds(folder: Path, options: argparse.Namespace) -> None:
    """Scores are exact, so a run's recall is its pairs over all pairs. A very thorough join counts those."""
    for name in ("sift", "code"):
        data = data_path(name)
        truth = truth_of(data, data)
        job = ("join", data, "--min-similarity", truth.threshold, "-q")
        dibit(2, *job, "--recall", 0.999, "-o", folder / "pairs.npy", "--force")
        pairs = np.load(folder / "pairs.npy")
        complete = truth.pair_recall(pairs["query"], pairs["neighbor"])
        enough = held = 0
        for seed in range(1, SEEDS + 1):
            report = dibit(2, *job, "--seed", seed, "-o", "/dev/null")
            true = report["results"] / len(pairs) * complete
            enough += true >= RECALL - 0.01
            held += report["recall_low"] <= true <= report["recall_high"]
            shown = {key: round(report[key], 4) for key in ("recall_low", "recall", "recall_high", "wall")}
            print(f"{name}, seed {seed}: true {true:.4f}, {json.dumps(shown)}", file=sys.stderr, flush=True)
        print(
            f"{name}: of {SEEDS} seeds, {enough} reach {RECALL - 0.01:.2f} and {held} lie in their interval; "
            f"the thorough join has {complete:.4f} of NumPy's sampled pairs"
        )


def main() -> None:
    parts = {part.__name__: part for part in (peers, pairs, seeds)}
    parser = argparse.ArgumentParser(prog="./run dedup-bench", description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--probes", type=int, default=1, help="the Faiss script's first try (1)")
    parser.add_argument("--longest", type=int, default=1800, metavar="SECONDS", help="for SemHash (1800)")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=CACHE) as folder:
        parts[options.part](Path(folder), options)


if __name__ == "__main__":
    main()
