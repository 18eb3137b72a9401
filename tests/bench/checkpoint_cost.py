"""What checkpoints add to a build and to a join: python checkpoint_cost.py PROGRAM DATA [REPEATS]"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from files import CACHE

SETTINGS = {
    "no checkpoint": [],
    "default interval": ["--checkpoint", "saved"],
    "every second": ["--checkpoint", "saved", "--checkpoint-every", "1"],
}


def seconds_of(line: list[str]) -> float:
    with tempfile.TemporaryDirectory(dir=CACHE) as folder:
        start = time.perf_counter()
        subprocess.run(line, cwd=folder, check=True)
        return time.perf_counter() - start


def main() -> None:
    program, data = (str(Path(word).resolve()) for word in sys.argv[1:3])
    repeats = int(sys.argv[3]) if len(sys.argv) > 3 else 5
    CACHE.mkdir(parents=True, exist_ok=True)
    for job, output in (("build", "index"), ("join", "graph.ibin")):
        line = ["mpirun", "--allow-run-as-root", "-np", "2", program, job, data, "-o", output, "--quiet"]
        # The settings take turns, so that a change in the machine's load falls on all alike.
        turns = [[seconds_of(line + flags) for flags in SETTINGS.values()] for _ in range(repeats)]
        for column, name in enumerate(SETTINGS):
            ratios = [turn[column] / turn[0] for turn in turns]
            print(
                f"{job:5}  {name:16}  {statistics.median(turn[column] for turn in turns):6.2f} s  "
                f"ratio {statistics.median(ratios):.3f} ({min(ratios):.3f} to {max(ratios):.3f})"
            )


if __name__ == "__main__":
    main()
