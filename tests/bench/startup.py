"""How long the program takes to start and end, around a job that does next to nothing.

python tests/bench/startup.py
"""

import os
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

PROGRAM = os.environ.get("DIBIT", str(Path(__file__).resolve().parents[2] / "build" / "dibit"))
RUNS = 11
# The program leaves alone what the environment sets, so these bring back Open MPI's own behaviour.
PROBING = {
    "OMPI_MCA_pml": "^ucx",
    "OMPI_MCA_ess_singleton_isolated": "0",
    "OMPI_MCA_orte_create_session_dirs": "1",
}


def median_milliseconds(line: list[str], variables: dict[str, str]) -> float:
    times = []
    for _ in range(RUNS):
        start = time.perf_counter()
        subprocess.run(line, env={**os.environ, **variables}, stdout=subprocess.DEVNULL, check=True)
        times.append(time.perf_counter() - start)
    return 1e3 * statistics.median(times)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/one.npy", np.ones((1, 4), np.float32))
        job = [PROGRAM, "info", f"{folder}/one.npy"]
        print(f"{'--help':16}{median_milliseconds([PROGRAM, '--help'], {}):5.0f} ms")
        mpirun = ["mpirun", "--allow-run-as-root", "--oversubscribe", "-np", "2"]
        for name, line in (("alone", job), ("mpirun -np 2", mpirun + job)):
            ours, probing = median_milliseconds(line, {}), median_milliseconds(line, PROBING)
            print(f"{name:16}{ours:5.0f} ms; {probing:.0f} ms with Open MPI's probing")


if __name__ == "__main__":
    main()
