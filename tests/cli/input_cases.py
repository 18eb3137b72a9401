"""Checks what the readers hand to the engine, value for value, through tests/mpi/dump_rows.c."""

import os
import struct
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from conftest import PROGRAM, command
from scipy.sparse import csr_matrix, issparse

DUMP_ROWS = str(Path(PROGRAM).parent / "tests" / "dump_rows")


@dataclass
class Case:
    words: list[str]
    expected: Any  # the rows, or a part of the error
    names: list[str] | None = None
    note: str | None = None  # a part of a note; "" where there must be none
    type: str | None = None
    metric: int = 0


@dataclass
class Cases:
    """Collects cases, then runs them all in one start of MPI for each rank count."""

    folder: Path
    cases: list[Case] = field(default_factory=list)

    def add(self, paths: str | list[str], expected: Any, options: Any = None, **more: Any) -> None:
        words = [paths] if isinstance(paths, str) else list(paths)
        self.cases.append(Case(words + [f"{k}={v}" for k, v in (options or {}).items()], expected, **more))

    def file(self, name: str, content: str | bytes, expected: Any, options: Any = None, **more: Any) -> None:
        (self.folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        self.add(name, expected, options, **more)

    def check(self, *rank_counts: int) -> None:
        (self.folder / "cases").write_text("".join("\t".join(case.words) + "\n" for case in self.cases))
        logs: dict[int, str] = {}
        faults = []
        for ranks in rank_counts or (1, 3):
            launch = [*command(ranks=ranks)[:-1], DUMP_ROWS, "cases"]
            subprocess.run(
                launch, cwd=self.folder, check=True, timeout=200, env={"OMPI_MCA_pml": "ob1", **os.environ}
            )
            for number, case in enumerate(self.cases):
                log = (self.folder / f"{number}.txt").read_text(errors="replace")
                try:
                    assert logs.setdefault(number, log) == log, f"differs from {logs[number]}"
                    self.compare(case, number, ranks, log)
                except AssertionError as fault:
                    faults.append(f"{case.words} on {ranks}: {log}{str(fault)[:400]}")
        assert not faults, "\n\n".join(faults)

    def dumped(self, number: int, ranks: int, kind: str) -> Iterator[bytes]:
        data = b"".join((self.folder / f"{number}.{rank}.{kind}").read_bytes() for rank in range(ranks))
        at = 0
        while at < len(data):
            (size,) = struct.unpack_from("<Q", data, at)
            at += 8 + size
            yield data[at - size : at]

    def compare(self, case: Case, number: int, ranks: int, log: str) -> None:
        *notes, last = log.splitlines()
        if isinstance(case.expected, str):
            assert last.startswith("error") and case.expected in last, f"wanted {case.expected}"
            return
        assert last.startswith("shape")
        _, kind, dimension, metric, *_ = last.split()
        assert case.type in (None, kind) and int(metric) == case.metric
        assert case.note is None or (case.note in "\n".join(notes) if case.note else not notes), case.note
        names = [name[:-1].decode(errors="replace") for name in self.dumped(number, ranks, "names")]
        assert names == (case.names or []), names
        rows = list(self.dumped(number, ranks, "vectors"))
        if kind != "sparse":
            found = np.frombuffer(b"".join(rows), kind).reshape(-1, int(dimension))
            np.testing.assert_array_equal(found, np.asarray(case.expected).astype(kind), strict=True)
            return
        wanted = case.expected if issparse(case.expected) else csr_matrix(np.asarray(case.expected, "f4"))
        entries = np.frombuffer(b"".join(rows), [("index", "u4"), ("value", "f4")])
        assert int(dimension) == wanted.shape[1]
        np.testing.assert_array_equal([len(row) // 8 for row in rows], np.diff(wanted.indptr))
        np.testing.assert_array_equal(entries["index"], wanted.indices)
        np.testing.assert_array_equal(entries["value"], wanted.data.astype("f4"))
