"""One real run of dibit or of a peer on a case, with its answer checked against the truth."""

import json
import os
import sys
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from candidates import Candidate
from cases import Case
from datasets import data_path
from files import load_json, read_neighbors, remove, shape_of
from peers import Setting
from processes import Machine, RunFailed, Usage
from sweep import HERE, Sweep, digest
from truth import unit_rows

Run = dict[str, Any]
RECORD_OVERHEAD = 14  # dibit's bytes a row beside its 2-bit codes
PROJECTION_STEP = 4  # codes in a byte


def size_of(path: Path) -> int:
    return sum(part.stat().st_size for part in (path, *path.rglob("*")) if part.is_file())


def output_path(case: Case, scratch: Path) -> Path:
    path = scratch / {"pairs": "pairs.npy", "build": "index"}.get(case.task, "neighbors.ibin")
    remove(path)
    return path


def recall_of(case: Case, output: Path) -> float:
    truth = case.truth()
    if not output.exists():
        raise RunFailed(f"{output.name} was not written")
    if case.task == "pairs":
        table = np.load(output)
        left, right = table["query"].astype(np.int64), table["neighbor"].astype(np.int64)
        # Recall alone would reward listing every pair.
        step = max(1, len(table) // 20_000)
        if np.any(truth.cosines(left[::step], right[::step]) < truth.threshold - 1e-4):
            raise RunFailed(f"{output.name} holds pairs below the similarity {truth.threshold}")
        return truth.pair_recall(left, right)
    count = unit_rows(truth.data).shape[0] if case.task == "join" else shape_of(case.queries())[0]
    if shape_of(output) != (count, case.top):
        raise RunFailed(f"{output.name} has the shape {shape_of(output)}, not {(count, case.top)}")
    return truth.top_recall(read_neighbors(output)[truth.sample])


def checked(case: Case, usage: Usage, output: Path) -> Run:
    run = asdict(usage)
    del run["output"]
    run |= {"index_bytes": size_of(output)} if case.task == "build" else {"recall": recall_of(case, output)}
    remove(output)
    return run


@dataclass
class PeerSide:
    sweep: Sweep
    scratch: Path
    candidate: Candidate
    setting: Setting

    def launch(self, case: Case, task: str, output: Path, **more: object) -> Usage:
        job = {"candidate": self.candidate, "setting": asdict(self.setting), "task": task, "top": case.top}
        job |= {"data": str(data_path(case.data)), "output": str(output), **more}
        machine = self.sweep.machine
        usage = machine.run([sys.executable, HERE / "peer_process.py", json.dumps(job)], machine.cores)
        compile_seconds = float(usage.output.split()[-1])
        return replace(usage, seconds=usage.seconds - compile_seconds)

    def saved_index(self, case: Case) -> Path:
        """Kept with the sweep, since a graph can take minutes to build."""
        path = self.sweep.trial_path(case.data, self.candidate).with_suffix(".index")
        if not path.exists():
            partial = path.with_suffix(".partial")
            remove(partial)
            self.launch(case, "build", partial)
            partial.rename(path)
        return path

    def run_once(self, case: Case) -> Run:
        more: dict[str, object] = {}
        if case.task in ("query", "codes"):
            more = {"index": str(self.saved_index(case)), "queries": str(case.queries())}
        elif case.task == "pairs":
            more = {"similarity": case.truth().threshold}
        output = output_path(case, self.scratch)
        usage = self.launch(case, "query" if case.task == "codes" else case.task, output, **more)
        return checked(case, usage, output) | {"setting": asdict(self.setting)}

    def run(self, case: Case) -> Run:
        """A run that misses the recall is free: the effort is raised, and it is made again."""
        for _ in range(5):
            run = self.run_once(case)
            if case.task in ("build", "codes") or run["recall"] >= case.recall:
                return run
            misses = (1 - run["recall"]) / (1 - case.recall)
            self.setting = replace(self.setting, effort=int(self.setting.effort * min(misses, 1.5)) + 1)
        raise RunFailed(f"recall {run['recall']:.4f} is short of {case.recall} at {run['setting']}")


@dataclass
class DibitSide:
    machine: Machine
    scratch: Path
    program: Path
    ranks: int
    flags: list[str]  # for tuning: the published figures use none

    def launch(self, *arguments: object) -> Usage:
        launcher = ["mpirun", "-np", str(self.ranks)] if self.ranks > 1 else []
        command = [self.program, *arguments, "--report", self.scratch / "report.json", *self.flags]
        remove(self.scratch / "report.json")
        if launcher and (self.ranks != self.machine.cores or self.machine.cores != os.cpu_count()):
            # Left to itself, mpirun would bind the ranks to cores of its own choice.
            launcher += ["--bind-to", "none", "--oversubscribe"]
            command += ["--threads", max(1, self.machine.cores // self.ranks)]
        return self.machine.run(command, None, launcher)

    def index(self, case: Case, *flags: object) -> Path:
        path = self.scratch / f"{case.name}-{digest(str(self.program))}.index"
        if not path.exists():
            self.launch("build", data_path(case.data), "-o", path, *flags)
        return path

    def run(self, case: Case, row_bytes: int | None = None) -> Run:
        """`row_bytes` is the peer's size of a row, which the codes case must not exceed."""
        data, output = data_path(case.data), output_path(case, self.scratch)
        wanted: list[object] = ["--preset", "paper"] if case.preset else ["--recall", case.recall]
        wanted += ["-o", output]
        more = {}
        if case.task == "build":
            usage = self.launch("build", data, "-o", output)
        elif case.task == "pairs":
            usage = self.launch("join", data, "--min-similarity", case.truth().threshold, *wanted)
        elif case.task == "join":
            usage = self.launch("join", data, "--top", case.top, *wanted)
        elif case.task == "with":
            usage = self.launch("join", case.queries(), "--with", data, "--top", case.top, *wanted)
        else:
            flags: list[object] = []
            if row_bytes:
                projections = 4 * (row_bytes - RECORD_OVERHEAD) // PROJECTION_STEP * PROJECTION_STEP
                flags = ["--vectors", "none", "--projections", projections]
                more = {"projections": projections, "row_bytes": projections // 4 + RECORD_OVERHEAD}
            index = self.index(case, *flags)
            usage = self.launch("query", index, case.queries(), "--top", case.top, *wanted)
            more["index_bytes"] = size_of(index)
        return checked(case, usage, output) | more | {"report": load_json(self.scratch / "report.json")}
