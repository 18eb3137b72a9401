"""Searches of real data, judged by NumPy's exact cosines."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from datasets import data_path, queries_path
from files import read_rows, read_unit_rows, write_rows
from program import Array, query, run, search
from theory_plots import COLOURS, NAMES, panels, save

ROWS = 100_000  # about the paper's largest set
QUERIES = 500
TOPS = (10, 20, 50, 100)
DEEP = 1000  # results for each query: the far end of a precision-recall curve
JOINED_ROWS = 10_000
SEEDS = (1, 2, 3)  # pairs that share a matrix err together, so coverage is pooled over several
PAPER_SETS = ("fashion", "sift")
ALL_SETS = (*PAPER_SETS, "text")
RERANKS = {"scan": ("--estimator", "scan"), "two-sided MLE": ("--code-queries",), "one-sided MLE": ()}


@dataclass(frozen=True)
class Sample:
    data: Path
    queries: Path
    cosines: Array  # [QUERIES, rows]
    nearest: Array  # [QUERIES, max(TOPS)], best first

    def build(self, *flags: object) -> Path:
        index = self.queries.with_name("index")
        run("build", self.data, "--rows", f":{self.cosines.shape[1]}", "-o", index, "--force", *flags)
        return index

    def hits(self, found: Array, top: int) -> Array:
        """[query, rank]: whether each result is among the true `top`."""
        return np.asarray((found["neighbor"][:, :, None] == self.nearest[:, None, :top]).any(axis=2))

    def covered(self, found: Array) -> Array:
        """[query, rank]: whether each result's 95% interval holds its true cosine."""
        truth = np.take_along_axis(self.cosines, found["neighbor"], axis=1)
        return np.asarray(abs(found["score"] - truth) <= 1.96 * found["stderr"])


def nearest_of(cosines: Array) -> Array:
    best = np.array([np.argpartition(-row, max(TOPS))[: max(TOPS)] for row in cosines])
    return np.take_along_axis(best, np.argsort(-np.take_along_axis(cosines, best, 1), axis=1), 1)


@cache
def sample_of(name: str, scratch: Path) -> Sample:
    data = data_path(name)
    queries = scratch / queries_path(name).name
    write_rows(queries, read_rows(queries_path(name))[:QUERIES])
    cosines = read_unit_rows(queries) @ read_unit_rows(data)[:ROWS].T
    return Sample(data, queries, cosines, nearest_of(cosines))


def draw_precision_recall(folder: Path, scratch: Path) -> list[str]:
    estimators = ("mle", "linear", "sign")
    lines = [
        "| Set | L | k | Rows retrieved | " + " | ".join(f"T={top}" for top in TOPS) + " |",
        "|---" * 8 + "|",
    ]
    for name in PAPER_SETS:
        sample = sample_of(name, scratch)
        figure, axes = panels(4, len(TOPS), sharex=True, sharey=True)
        for row, (tables, k) in zip(axes, itertools.product((50, 100), (100, 200)), strict=True):
            index = sample.build("--preset", "paper", "--num-tables", tables, "--projections", k)
            recalls: dict[int, list[str]] = {top: [] for top in TOPS}
            for estimator in estimators:
                found, report = query(index, sample.queries, "--top", DEEP, "--estimator", estimator)
                for panel, top in zip(row, TOPS, strict=True):
                    hits = sample.hits(found, top).mean(axis=0).cumsum()
                    panel.plot(
                        hits / top,
                        hits / np.arange(1, DEEP + 1),
                        color=COLOURS[estimator],
                        label=NAMES[estimator],
                    )
                    panel.set(title=f"{name}, L={tables}, k={k}, T={top}", xlim=(0, 1), ylim=(0, 1))
                    recalls[top].append(f"{hits[top - 1] / top:.2f}")
            cells = " | ".join(" / ".join(recalls[top]) for top in TOPS)
            lines.append(
                f"| {name} | {tables} | {k} | {report['pairs_scored'] / sample.cosines.size:.0%} | {cells} |"
            )
        axes[0, 0].legend()
        figure.supxlabel("recall")
        figure.supylabel("precision")
        save(figure, folder / f"paper-{name}.png")
    return ["Recall of the top T among the first T results: MLE / linear / 1-bit.", "", *lines]


def joined_sample(sample: Sample) -> Sample:
    """The first rows of a smaller part, as the queries of its self-join."""
    rows = read_unit_rows(sample.data)[:JOINED_ROWS]
    cosines = rows[:QUERIES] @ rows.T
    np.fill_diagonal(cosines, -np.inf)
    return Sample(sample.data, sample.queries, cosines, nearest_of(cosines))


def searches(sample: Sample, seed: int) -> Iterator[tuple[str, Sample, Array]]:
    """Lists long enough to hold nearly all true neighbours, however their estimates fall."""
    index = sample.build("--seed", seed, "--preset", "paper")
    yield "paper", sample, query(index, sample.queries, "--top", DEEP)[0]
    flags = ("--no-refine", "--top", 200, "--probes", 32, "--depth", 200)
    index = sample.build("--seed", seed)
    yield "default", sample, query(index, sample.queries, *flags)[0]
    yield "default, `--code-queries`", sample, query(index, sample.queries, *flags, "--code-queries")[0]
    joined = joined_sample(sample)
    index = joined.build("--seed", seed, "--vectors", "none")
    yield "self-join, `--vectors none`", joined, search(index, "join", index, *flags)[0][:QUERIES]


def measure_coverage(scratch: Path) -> list[str]:
    lines = ["| Set | Path | True top 20 | Lowest seed | Returned top 10 |", "|---" * 5 + "|"]
    for name in ALL_SETS:
        shares = defaultdict(list)
        for seed in SEEDS:
            for path, sample, found in searches(sample_of(name, scratch), seed):
                covered = sample.covered(found)
                returned = covered[:, :10][found["neighbor"][:, :10] >= 0]
                shares[path].append((covered[sample.hits(found, 20)].mean(), returned.mean()))
        for path, by_seed in shares.items():
            true, best = np.array(by_seed).T
            lines.append(f"| {name} | {path} | {true.mean():.1%} | {true.min():.1%} | {best.mean():.1%} |")
    return lines


def measure_rerank(scratch: Path) -> list[str]:
    lines = [
        "| Set | Re-rank | Top 10 in the first 10 | in the first 20 | RMS error |",
        "|---" * 5 + "|",
    ]
    for name in ALL_SETS:
        sample = sample_of(name, scratch)
        index = sample.build()
        for rerank, flags in RERANKS.items():
            limits = ("--no-refine", "--top", 20, "--probes", 64, "--depth", 50, *flags)
            found, _ = query(index, sample.queries, *limits)
            hits = sample.hits(found, 10)
            misses = (found["score"] - np.take_along_axis(sample.cosines, found["neighbor"], axis=1))[hits]
            recalls = " | ".join(f"{hits[:, :first].sum() / 10 / QUERIES:.3f}" for first in (10, 20))
            lines.append(f"| {name} | {rerank} | {recalls} | {np.sqrt(np.mean(misses**2)):.4f} |")
    return lines
