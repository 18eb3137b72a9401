"""Runs dibit, and reads what it prints and writes."""

import json
import os
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

ROOT = Path(__file__).resolve().parents[2]
PROGRAM = os.environ.get("DIBIT", str(ROOT / "build" / "dibit"))


def run(*arguments: object) -> Any:
    """The command's JSON."""
    words = [PROGRAM, *map(str, arguments), "--json", "--quiet"]
    done = subprocess.run(words, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    if done.returncode != 0:
        raise SystemExit(f"{' '.join(words)}\n{done.stderr}")
    return json.loads(done.stdout)


def theory(*arguments: object) -> dict[str, Array]:
    """A table of `dibit theory`, by column."""
    rows = run("theory", *arguments)
    return {name: np.array([row[name] for row in rows], float) for name in rows[0]}


def search(beside: Path, *arguments: object) -> tuple[Array, Any]:
    """The results, [query, rank] with the fields neighbor, score and maybe stderr; and the run's report."""
    found = beside.with_name("found.npy")
    report = run(*arguments, "-o", found, "--force")
    return np.load(found), report


def query(index: Path, queries: Path, *flags: object) -> tuple[Array, Any]:
    return search(index, "query", index, queries, *flags)
