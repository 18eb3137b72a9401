"""Builds release 1.0 from the repository's history, as one more side."""

import subprocess
import sys
from pathlib import Path

from files import CACHE

COMMIT = "cdc39cd"
ROOT = Path(__file__).resolve().parents[2]


def release_program() -> Path:
    source = CACHE / f"release-{COMMIT}"
    program = source / "build" / "dibit"
    if not program.exists():
        print(f"building release 1.0 in {source}", file=sys.stderr)
        source.mkdir(parents=True, exist_ok=True)
        archive = subprocess.run(["git", "-C", ROOT, "archive", COMMIT], stdout=subprocess.PIPE, check=True)
        subprocess.run(["tar", "-x", "-C", source], input=archive.stdout, check=True)
        for step in (["-B", "build"], ["--build", "build", "-j", "2", "--target", "dibit_program"]):
            subprocess.run(["cmake", *step], cwd=source, stdout=subprocess.DEVNULL, check=True)
    return program
