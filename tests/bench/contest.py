"""Picks the leading peer for a case by real runs, then runs it and dibit in turn."""

import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from candidates import describe
from cases import CASES, Case
from files import load_json, save_json, shape_of
from peers import Setting
from processes import QUIET, RunFailed
from sides import DibitSide, PeerSide, Run, size_of
from sweep import Entry, Sweep

Result = dict[str, Any]
CLOSE = 1.25  # estimates within this multiple of the best are too close to call
CURVE_RECALLS = (0.8, 0.9, 0.99)


def announce(case: Case, side: str, run: Run) -> None:
    recall = f", recall {run['recall']:.4f}" if "recall" in run else ""
    busy = f" (other work took {run['disturbance']:.0%} of the cores)" if run["disturbance"] > QUIET else ""
    figures = f"{run['seconds']:.2f} s, {run['peak_bytes'] / 1e6:.0f} MB{recall}{busy}"
    print(f"{case.name}: {side}: {figures}", file=sys.stderr)


def undisturbed_seconds(run: Run) -> float:
    """Only for choosing among peers. No published time is corrected."""
    return float(run["seconds"] * (1 - run["disturbance"]))


def quietly(run: Callable[[], Run], retries: int) -> Run:
    """Makes a run again where other work disturbed it, and keeps the least disturbed, whatever its time."""
    runs = [run()]
    while runs[-1]["disturbance"] > QUIET and len(runs) <= retries:
        runs.append(run())
    return min(runs, key=lambda made: made["disturbance"])


def summary(name: str, runs: list[Run]) -> Result:
    figures = (figure for figure in ("seconds", "peak_bytes", "recall") if figure in runs[0])
    medians = {figure: median(run[figure] for run in runs) for figure in figures}
    sizes = {size: runs[-1][size] for size in ("row_bytes", "index_bytes") if size in runs[-1]}
    return {"name": name, **medians, **sizes, "runs": runs}


def estimate(entry: Entry) -> Result:
    figures = {"seconds": entry.seconds, "recall": entry.recall, "setting": asdict(entry.setting)}
    return {"name": describe(entry.candidate), "estimated": True, **figures}


@dataclass
class Contest:
    sweep: Sweep
    scratch: Path
    dibit: DibitSide | None  # None leaves that side out
    with_peers: bool
    run_count: int
    retries: int
    finalist_count: int
    longest: float  # a peer estimated to need more seconds than this is not run
    with_curves: bool
    release: DibitSide | None

    def heat(self, case: Case, entry: Entry) -> Run:
        """One real run, remembered, to settle the setting and to part peers whose estimates are close."""
        suffix = f".{case.name}.{self.sweep.machine.instructions()}.json"
        path = self.sweep.trial_path(case.data, entry.candidate).with_suffix(suffix)
        if path.exists():
            return load_json(path)
        side = PeerSide(self.sweep, self.scratch, entry.candidate, entry.setting)
        best = side.run(case)
        # A sample cannot show what a pair gains from having two ends, so that is tuned on whole runs.
        while case.task == "pairs":
            effort = side.setting.effort * 3 // 4
            side.setting = replace(side.setting, effort=max(1, effort), mirror=True)
            run = side.run_once(case)
            if run["recall"] >= case.recall:
                best = min(best, run, key=undisturbed_seconds)
            if run["recall"] < case.recall or effort <= 1:
                break
        announce(case, f"heat of {describe(entry.candidate)}", best)
        if case.task == "codes" or best["disturbance"] <= QUIET:
            save_json(path, best)
        return best

    def leader(self, case: Case) -> Entry | None:
        if case.task == "build":
            joins = self.sweep.entries(CASES[f"{case.data}-join"])
            return next((entry for entry in joins if "x4fs" in entry.candidate["index"]), None)
        entries = self.sweep.entries(case)
        if not entries or (entries[0].seconds > self.longest and case.task != "codes"):
            return entries[0] if entries else None
        finalists = [e for e in entries if case.task == "codes" or e.seconds <= CLOSE * entries[0].seconds]
        finalists = finalists[: self.finalist_count]
        if len(finalists) == 1 and case.task in ("join", "query"):
            return finalists[0]
        heats = []
        for entry in finalists:
            try:
                heats.append((self.heat(case, entry), entry))
            except RunFailed as failure:
                self.sweep.failures[f"{case.name}: {describe(entry.candidate)}"] = str(failure).splitlines()[
                    -1
                ]
                print(failure, file=sys.stderr)
        if not heats:
            return None
        run, entry = min(
            heats, key=lambda h: -h[0]["recall"] if case.task == "codes" else undisturbed_seconds(h[0])
        )
        return replace(entry, setting=Setting(**run["setting"]), recall=run["recall"])

    def runners_up(self, case: Case, leader: Entry) -> list[Result]:
        others = [] if case.task == "build" else self.sweep.entries(case)
        return [estimate(entry) for entry in others if entry.candidate != leader.candidate]

    def dibit_curve(self, case: Case, dibit: DibitSide) -> list[tuple[float, float]]:
        """Single runs at the recalls that no other case measures on this data set."""
        measured = {
            other.recall for other in CASES.values() if (other.data, other.task) == (case.data, "join")
        }
        runs = (dibit.run(replace(case, recall=recall)) for recall in CURVE_RECALLS if recall not in measured)
        return [(run["recall"], run["seconds"]) for run in runs]

    def play(self, case: Case, earlier: Result) -> Result:
        """A side that is left out keeps its figures from `earlier`."""
        result = {key: value for key, value in earlier.items() if key != "error"}
        leader = self.leader(case) if self.with_peers else next(iter(self.sweep.entries(case)), None)
        if case.task == "codes" and not leader:
            return {"error": "no peer has set the bytes a row: run the peers' side first"}
        peer = None
        if leader and (self.with_peers or "peer" not in result):
            result |= {"peer": estimate(leader), "runners_up": self.runners_up(case, leader)}
            if self.with_peers and (case.task in ("build", "codes") or leader.seconds <= self.longest):
                peer = PeerSide(self.sweep, self.scratch, leader.candidate, leader.setting)
        result["untried"] = [describe(candidate) for candidate in self.sweep.untried(case.data)]
        if case.task == "query":
            result["query_count"] = shape_of(case.queries())[0]
        if self.dibit:
            result.pop("dibit", None)
            result.pop("release", None)
        self.take_turns(case, peer, leader.row_bytes if leader else None, result)
        return result

    def take_turns(self, case: Case, peer: PeerSide | None, row_bytes: int | None, result: Result) -> None:
        """Alternating spreads any drift of the machine over both sides."""
        ours: list[Run] = []
        theirs: list[Run] = []
        released: list[Run] = []
        retries = 0 if case.task == "codes" else self.retries
        result["in_turn"] = bool(peer and self.dibit)
        try:
            for _ in range(1 if case.task == "codes" else self.run_count):
                if self.dibit:
                    ours.append(quietly(partial(self.dibit.run, case, row_bytes), retries))
                    announce(case, "dibit", ours[-1])
                    result["dibit"] = summary(" ".join(["dibit", *self.dibit.flags]), ours)
                    result["dibit"]["ranks"] = self.dibit.ranks
                if self.release:
                    released.append(quietly(partial(self.release.run, case, row_bytes), retries))
                    announce(case, "release 1.0", released[-1])
                    result["release"] = summary("release 1.0", released)
                if peer and case.task == "codes" and row_bytes:
                    sizes = {"row_bytes": row_bytes, "index_bytes": size_of(peer.saved_index(case))}
                    theirs.append(
                        self.heat(case, Entry(peer.candidate, peer.setting, 0, 0, row_bytes)) | sizes
                    )
                elif peer:
                    theirs.append(quietly(partial(peer.run, case), retries))
                if peer:
                    announce(case, describe(peer.candidate), theirs[-1])
                    result["peer"] = summary(describe(peer.candidate), theirs) | {
                        "setting": asdict(peer.setting)
                    }
            if self.dibit and self.with_curves and case.name == f"{case.data}-join" and case.target:
                result["dibit"]["curve"] = self.dibit_curve(case, self.dibit)
        except RunFailed as failure:
            print(f"{case.name}: {failure}", file=sys.stderr)
            result["error"] = str(failure).splitlines()[-1]
