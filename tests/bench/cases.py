"""What is measured: each case is one task on one data set, with the project's target for it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from datasets import data_path, queries_path
from files import read_rows, write_rows
from truth import Truth, truth_of

DENSE = ("fashion", "text", "sift")
JOIN_TARGETS = {"fashion": 3, "text": 4, "transformer": 3.5, "sift": 6, "code": 6, "wide": 2.4}
QUERY_TARGETS = {"fashion": 1.5, "text": 2, "sift": 1.5, "code": 2}
# The held-out queries are repeated so that the search, and not the start of a process, decides the time.
QUERY_REPEATS = {"fashion": 20, "text": 10, "sift": 20, "code": 30}


@dataclass(frozen=True)
class Case:
    name: str
    data: str
    # join: top-T self-join; pairs: threshold self-join; query: a batch against a saved index;
    # build: that index; codes: recall from codes alone, at equal bytes a row;
    # with: the held-out rows joined with the data file, which only release 1.0 is run beside.
    task: Literal["join", "pairs", "query", "build", "codes", "with"]
    target: float | None  # the least ratio to the best peer that the project aims for
    recall: float = 0.95
    top: int = 10
    preset: bool = False  # --preset paper in place of a recall; the target is then a ratio to release 1.0

    def has_peers(self) -> bool:
        return self.task != "with" and not self.preset

    def truth(self) -> Truth:
        data = data_path(self.data)
        return truth_of(data, queries_path(self.data) if self.task in ("query", "codes", "with") else data)

    def queries(self) -> Path:
        """The query file. It begins with the held-out rows, so the truth's sample applies to it."""
        held_out = queries_path(self.data)
        if self.task != "query":
            return held_out
        path = held_out.with_stem(f"{held_out.stem}-x{QUERY_REPEATS[self.data]}")
        if not path.exists() or path.stat().st_mtime < held_out.stat().st_mtime:
            write_rows(path, np.tile(read_rows(held_out), (QUERY_REPEATS[self.data], 1)))
        return path


CASES = {
    case.name: case
    for case in (
        *(Case(f"{data}-join", data, "join", target) for data, target in JOIN_TARGETS.items()),
        Case("sift-join-0.9", "sift", "join", 2, recall=0.9),
        Case("sift-join-0.99", "sift", "join", 2, recall=0.99),
        Case("sift-join-top100", "sift", "join", 2, top=100),
        *(Case(f"{data}-pairs", data, "pairs", 3) for data in (*DENSE, "code")),
        *(Case(f"{data}-with", data, "with", None) for data in DENSE),
        *(Case(f"{data}-build", data, "build", 1) for data in DENSE),
        *(Case(f"{data}-query", data, "query", target) for data, target in QUERY_TARGETS.items()),
        *(Case(f"{data}-codes", data, "codes", 1, recall=0.99) for data in DENSE),
        Case("fashion-paper-join", "fashion", "join", 3, preset=True),
        Case("fashion-paper-with", "fashion", "with", 3, preset=True),
        Case("sparse-join", "sparse", "join", None),
    )
}
