"""Redraws the paper's figures from dibit's own output, and prints the tables of docs/method.md."""

import argparse
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parent.parent / "bench"))

import experiments
import theory_plots
from datasets import MissingData
from program import ROOT

PARTS: dict[str, Callable[[Path, Path], list[str]]] = {
    "information": lambda folder, _: theory_plots.draw_information(folder),
    "simulation": lambda folder, _: theory_plots.draw_simulation(folder),
    "gaps": lambda folder, _: theory_plots.draw_gaps(folder),
    "search": experiments.draw_precision_recall,
    "coverage": lambda _, scratch: experiments.measure_coverage(scratch),
    "rerank": lambda _, scratch: experiments.measure_rerank(scratch),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="./run paper", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"some of: {', '.join(PARTS)} (all)")
    parser.add_argument("--output", type=Path, default=ROOT / "build" / "paper", help="the pictures' folder")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part is called {min(unknown)}")
    arguments.output.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="dibit-paper-") as scratch:
        for part in arguments.parts or PARTS:
            try:
                lines = PARTS[part](arguments.output, Path(scratch))
            except MissingData as missing:
                sys.exit(f"{part}: {missing}")
            print(f"## {part}", "", *lines, "", sep="\n", flush=True)
    print(f"The pictures are in {arguments.output}")


if __name__ == "__main__":
    main()
