"""What the tests of the program share."""

import json
import os
import subprocess
from collections import Counter
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parent.parent
PROGRAM = os.environ.get("DIBIT", str(ROOT / "build" / "dibit"))
SANITIZED = os.environ.get("DIBIT_SANITIZED") == "1"

os.environ.setdefault("OMPI_ALLOW_RUN_AS_ROOT", "1")
os.environ.setdefault("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1")
os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")
# Tests share the cores, so a thread that waits must not spin.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# For tests that measure resident memory, and those of the manual, the packages and Slurm.
unsanitized = pytest.mark.skipif(SANITIZED, reason="runs in the build without sanitizers")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: takes long, and runs in the plain build where the builds share")


def pytest_collection_modifyitems(items):
    """With DIBIT_SHARE_CASES, the sanitized build runs the first case of each test of the program that is not
    slow, and every fourth after it. The plain build runs the rest, and all of a file that asks less of
    sanitized builds."""
    seen = Counter()
    for item in items if os.environ.get("DIBIT_SHARE_CASES") else ():
        if item.path.parent.name != "cli" or unsanitized.mark in item.iter_markers():
            continue
        is_sanitized = seen[item.function] % 4 == 0 and not item.get_closest_marker("slow")
        seen[item.function] += 1
        if is_sanitized != SANITIZED and (SANITIZED or not hasattr(item.module, "SANITIZED")):
            item.add_marker(pytest.mark.skip(reason="runs in the other build"))


@cache
def mpirun():
    """The mpirun on the path, quiet, and with leave to share cores."""
    version = subprocess.run(["mpirun", "--version"], capture_output=True, text=True).stdout
    if "HYDRA" in version:  # MPICH's
        return ("mpirun",)
    quiet = ("-q",) if "(Open MPI) 4" in version else ("--prtemca", "prte_execute_quiet", "1")
    return ("mpirun", *quiet, "--oversubscribe", "--bind-to", "none")


def command(*arguments, ranks=1):
    """The command line for dibit: alone for one rank, else under mpirun."""
    launcher = [*mpirun(), "-np", str(ranks)] if ranks > 1 else []
    return [*launcher, PROGRAM, *map(str, arguments)]


@pytest.fixture
def dibit(tmp_path):
    """Runs dibit in tmp_path and checks its exit status."""

    def run(*arguments, ranks=1, status=0, **more):
        more.setdefault("input", "")
        done = subprocess.run(
            command(*arguments, ranks=ranks),
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=240,
            **more,
        )
        assert done.returncode == status, done.stderr
        return done

    return run


@dataclass
class Run:
    """What a search wrote to a .npy file, and what it reported."""

    found: np.ndarray
    report: dict
    stderr: str


@pytest.fixture
def search(dibit, tmp_path):
    """Runs a search. Arrays among the arguments are saved and given by name."""

    def run(*arguments, **more):
        words = list(arguments)
        for place, word in enumerate(words):
            if isinstance(word, np.ndarray):
                words[place] = f"argument{place}.npy"
                np.save(tmp_path / words[place], word)
        done = dibit(*words, "-o", "found.npy", "--force", "--report", "report.json", **more)
        report = json.loads((tmp_path / "report.json").read_text())
        return Run(np.load(tmp_path / "found.npy"), report, done.stderr)

    return run
