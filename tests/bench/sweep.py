"""Finds each peer's best configuration for each case from samples, and remembers what it found."""

import hashlib
import json
import math
import sys
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Any

from candidates import CANDIDATES, Candidate, describe
from cases import CASES, Case
from datasets import data_path
from files import CACHE, load_json, remove
from peers import Setting
from processes import Machine, RunFailed, cpu_field

HERE = Path(__file__).resolve().parent
PACKAGES = {name: name for name in ("scann", "hnswlib", "pynndescent", "scipy")}
PACKAGES |= dict.fromkeys(("faiss", "faiss-nndescent"), "faiss-cpu")


def version_of(library: str) -> str | None:
    try:
        return metadata.version(PACKAGES[library])
    except metadata.PackageNotFoundError:
        return None


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:12]


@dataclass(frozen=True)
class Entry:
    """A configuration with a setting that reached a case's recall on the sample."""

    candidate: Candidate
    setting: Setting
    recall: float
    seconds: float  # estimated for the whole process
    row_bytes: int | None


class Sweep:
    def __init__(self, machine: Machine) -> None:
        self.machine = machine
        cpu = digest(cpu_field("model name"), cpu_field("cpu family"))
        # Runs held to AVX2 take their finalists from the same estimates, and have heats of their own.
        self.unheld = replace(machine, hold_to_avx2=False)
        self.folder = CACHE / "sweep" / f"{self.unheld.instructions()}-{cpu}"
        self.failures: dict[str, str] = {}

    def key(self, data: str, candidate: Candidate) -> str:
        """Changes with the data, the configuration and the library's version."""
        return f"{data}-{digest(candidate, version_of(candidate['library']), data_path(data).stat().st_size)}"

    def trial_path(self, data: str, candidate: Candidate) -> Path:
        return self.folder / f"{self.key(data, candidate)}.json"

    def trials(self, case: Case) -> list[tuple[Candidate, dict[str, Any]]]:
        saved = ((c, load_json(self.trial_path(case.data, c))) for c in CANDIDATES[case.data])
        return [(candidate, trial) for candidate, trial in saved if case.name in trial.get("cases", ())]

    def estimate(self, case: Case, trial: dict[str, Any], search: float) -> float:
        """Wall seconds, granting the peer a perfect speed-up of all but its start."""
        build = 0 if case.task == "query" else trial["build"]
        return float(trial["start_up"] + (build + search) / self.machine.cores)

    def entries(self, case: Case) -> list[Entry]:
        """Best first."""
        entries = []
        for candidate, trial in self.trials(case):
            found = trial["cases"][case.name]
            if "setting" in found:
                seconds = self.estimate(case, trial, found["search"])
                setting = Setting(**found["setting"])
                entries.append(Entry(candidate, setting, found["recall"], seconds, found.get("row_bytes")))
        return sorted(entries, key=lambda entry: -entry.recall if case.task == "codes" else entry.seconds)

    def curve(self, cases: list[Case], library: str) -> list[tuple[float, float]]:
        """The library's (recall, seconds) points in these cases that none of its others beats in both."""
        points = {
            (recall, self.estimate(case, trial, search))
            for case in cases
            for candidate, trial in self.trials(case)
            for recall, search in trial["cases"][case.name]["points"]
            if candidate["library"] == library
        }
        return sorted(p for p in points if not any(q[0] >= p[0] and q[1] < p[1] for q in points))

    def forget(self, data_sets: set[str]) -> None:
        for data in data_sets:
            for path in self.folder.glob(f"{data}-*"):
                remove(path)

    def record(self, case: Case) -> float:
        """The fewest CPU seconds that any configuration has needed so far."""
        return self.machine.cores * min((entry.seconds for entry in self.entries(case)), default=math.inf)

    def untried(self, data: str) -> list[Candidate]:
        installed = (candidate for candidate in CANDIDATES[data] if version_of(candidate["library"]))
        return [candidate for candidate in installed if not self.trial_path(data, candidate).exists()]

    def complete(self, data: str) -> None:
        """Tries every configuration for `data` whose outcome is not in the cache."""
        cases = [
            case for case in CASES.values() if case.data == data and case.has_peers() and case.task != "build"
        ]
        for case in cases:
            case.truth()
        for candidate in self.untried(data):
            path, name = self.trial_path(data, candidate), f"{data}: {describe(candidate)}"
            if path.exists() or name in self.failures:
                continue
            print(f"sweeping {name}", file=sys.stderr)
            records = {case.name: self.record(case) for case in cases}
            job = {"candidate": candidate, "data": data, "records": records, "output": str(path)}
            try:
                self.unheld.run([sys.executable, HERE / "trial.py", json.dumps(job)], threads=1)
            except RunFailed as failure:
                self.failures[name] = str(failure).splitlines()[-1]
                print(failure, file=sys.stderr)
