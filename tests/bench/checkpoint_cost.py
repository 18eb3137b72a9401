"""What checkpoints cost a build and a join: python checkpoint_cost.py PROGRAM DATA [REPEATS]

The cost is far below the noise between whole runs, so it is taken from each run's own table of phases.
"""

import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from files import CACHE

# A join of a data file flushes its coded rows only because it has a checkpoint.
COSTS = {"build": {"checkpoint"}, "join": {"checkpoint", "flush"}}


def measure(program: str, job: str, data: str, flags: list[str]) -> tuple[float, float]:
    """The seconds of the run, and of its saving."""
    line = ["mpirun", "--allow-run-as-root", "-np", "2", program, job, data, "--json", "--quiet"]
    line += ["-o", "graph.ibin" if job == "join" else "index", "--checkpoint", "saved", *flags]
    with tempfile.TemporaryDirectory(dir=CACHE) as folder:
        report = json.loads(subprocess.run(line, cwd=folder, check=True, stdout=subprocess.PIPE).stdout)
    return report["seconds"], sum(p["seconds"] for p in report["phases"] if p["name"] in COSTS[job])


def main() -> None:
    program, data = (str(Path(word).resolve()) for word in sys.argv[1:3])
    repeats = int(sys.argv[3]) if len(sys.argv) > 3 else 3
    CACHE.mkdir(parents=True, exist_ok=True)
    for job in COSTS:
        for name, flags in (("default interval", []), ("every second", ["--checkpoint-every", "1"])):
            runs = [measure(program, job, data, flags) for _ in range(repeats)]
            shares = [saving / whole for whole, saving in runs]
            print(
                f"{job:5}  {name:16}  {statistics.median(whole for whole, _ in runs):6.2f} s, "
                f"{statistics.median(shares):.2%} saving ({min(shares):.2%} to {max(shares):.2%})"
            )


if __name__ == "__main__":
    main()
