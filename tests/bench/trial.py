"""Builds one configuration of a peer once, and finds its cheapest setting for every case on a data set.

It runs on one thread and counts CPU seconds, which other work on the machine disturbs less than wall time.
"""

import json
import math
import sys
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

from cases import CASES, Case
from datasets import data_path
from descent import FaissDescent
from files import save_json, shape_of
from libraries import make_peer
from peers import Peer, Setting
from truth import TIE, unit_rows

HOPELESS = 2.0  # a search is abandoned at this multiple of the best time so far
CONTENDER = 1.3  # within this multiple, the setting is fitted to a larger sample
OUTCLASSED = 1.5  # beyond this multiple on the first join, the other joins are not tried
# The deepest exact pass worth trying has about this many rows.
DEEPEST_PASS = 640


class Tuner:
    def __init__(self, peer: Peer, case: Case, spent: float = 0, record: float = math.inf) -> None:
        """In CPU seconds: `spent` comes before the search, and `record` is the least total so far."""
        self.peer, self.case, self.truth = peer, case, case.truth()
        self.limit, self.contending = HOPELESS * record - spent, CONTENDER * record - spent
        self.query_count = shape_of(case.queries())[0] if case.task == "query" else peer.rows.shape[0]
        self.lowest, self.highest = peer.efforts(case.top + (case.task == "join"))
        self.seen: dict[tuple[Setting, int], tuple[float, float]] = {}

    def search_pairs(self, setting: Setting, count: int) -> tuple[float, float]:
        start = time.process_time()
        left, right = self.peer.within(self.truth.sample[:count], self.truth.threshold, setting)
        searched = time.process_time()
        near = self.peer.cosines(left, right) >= self.truth.threshold - TIE
        # A whole join scores a pair once, not from both ends.
        seconds = searched - start + (time.process_time() - searched) / 2
        return self.truth.one_way_recall(left[near], right[near], count), seconds

    def search_top(self, setting: Setting, count: int) -> tuple[float, float]:
        ids, joining = self.truth.sample[:count], self.case.task == "join"
        queries = ids if joining else unit_rows(self.truth.queries)[ids]
        start = time.process_time()
        found, _ = (self.peer.others if joining else self.peer.search)(queries, self.case.top, setting)
        seconds = time.process_time() - start
        return self.truth.top_recall(found), seconds

    def measure(self, setting: Setting, count: int) -> tuple[float, float]:
        """The recall on `count` queries of the sample, and their CPU seconds scaled to the whole case."""
        if (setting, count) not in self.seen:
            search = self.search_pairs if self.case.task == "pairs" else self.search_top
            recall, seconds = search(setting, count)
            self.seen[setting, count] = recall, seconds * self.query_count / count
        return self.seen[setting, count]

    def least_effort(self, depth: float, effort: int, count: int, step: float) -> tuple[int, float]:
        """Climbs from `effort` to the recall, then bisects twice. The time is infinite if it gave up."""
        short, before = effort - 1, 0.0
        while True:
            recall, seconds = self.measure(Setting(effort, depth), count)
            if recall >= self.case.recall:
                break
            levelled_off = 20 * (recall - before) < self.case.recall - recall
            if seconds > self.limit or effort >= self.highest or (levelled_off and step > 1.5):
                return effort, math.inf
            short, before, effort = effort, recall, min(self.highest, math.ceil(effort * step))
        for _ in range(2):
            middle = (short + effort + 1) // 2
            if self.measure(Setting(middle, depth), count)[0] >= self.case.recall:
                effort = middle
            else:
                short = middle
        return effort, self.measure(Setting(effort, depth), count)[1]

    def tune(self) -> dict[str, Any]:
        """A shallower exact pass never needs fewer probes, so the walk over both is a staircase."""
        case, whole = self.case, len(self.truth.sample)
        scouts = (
            1500 if case.task == "pairs" else 200 if case.top > 10 else 1000 if case.recall > 0.95 else 500
        )
        # A slack much beyond the radius itself lets in whole cells.
        deepest = 2.2 * (1 - self.truth.threshold) if case.task == "pairs" else DEEPEST_PASS / case.top
        effort, scouts = self.lowest, min(scouts, whole)
        best: tuple[float, int, float] = (math.inf, 0, 0)
        for depth in self.peer.depths(case.task):
            if depth > deepest:
                continue
            effort, seconds = self.least_effort(depth, effort, scouts, 1.6)
            if math.isinf(seconds) and not math.isinf(best[0]):
                break
            best = min(best, (seconds, effort, depth))
            self.limit = min(self.limit, 1.2 * best[0])
        seconds, effort, depth = best
        outcome: dict[str, Any] = {}
        if not math.isinf(seconds):
            count = scouts
            if seconds < self.contending and self.lowest < self.highest:
                count, self.limit = whole if case.top <= 10 else whole // 5, 3 * seconds
                effort, _ = self.least_effort(depth, max(self.lowest, effort * 9 // 10), count, 1.12)
            recall, seconds = self.measure(Setting(effort, depth), count)
            if recall >= case.recall - 0.005:  # a real run raises the effort until it has the recall
                outcome = {"setting": asdict(Setting(effort, depth)), "recall": recall, "search": seconds}
        return outcome | {"points": sorted(self.seen.values())}


def codes_outcome(peer: Any, case: Case) -> dict[str, Any]:
    """Doubles the probes until it is the codes, and not the cells, that limit the recall."""
    tuner, setting = Tuner(peer, case), Setting(max(1, peer.cells.nlist // 8))
    before, (recall, seconds) = 0.0, tuner.measure(setting, 500)
    while recall - before > 0.002 and setting.effort < peer.cells.nlist:
        setting = Setting(2 * setting.effort)
        before, (recall, seconds) = recall, tuner.measure(setting, 500)
    stored_id = 8
    row_bytes = peer.cells.code_size + stored_id
    return {"setting": asdict(setting), "recall": recall, "search": seconds, "row_bytes": row_bytes}


def descent_outcomes(peer: FaissDescent, records: dict[str, float], spent: float) -> dict[str, Any]:
    """Adds rounds until every join has its recall, or the recall levels off, or the time is hopeless."""
    waiting = [CASES[name] for name in records if CASES[name].task == "join"]
    waiting = [case for case in waiting if case.top <= peer.options["K"]]
    outcomes: dict[str, Any] = {case.name: {"points": []} for case in waiting}
    seconds, setting = 0.0, Setting(0)
    while waiting:
        for case in list(waiting):
            recall, reading = Tuner(peer, case).measure(setting, len(case.truth().sample))
            points = outcomes[case.name]["points"]
            gain = recall - points[-1][0] if points else 1
            points.append((recall, seconds + reading))
            if recall >= case.recall:
                found = {"setting": asdict(setting), "recall": recall, "search": seconds + reading}
                outcomes[case.name] |= found
            if not 0 < case.recall - recall < 2 * gain or spent + seconds > records[case.name]:
                waiting.remove(case)
        start, setting = time.process_time(), Setting(setting.effort + 1)
        peer.advance(setting.effort if waiting else 0)
        seconds += time.process_time() - start
    return outcomes


def search_outcomes(peer: Peer, records: dict[str, float], spent: float) -> dict[str, Any]:
    outcomes: dict[str, Any] = {}
    for name, record in records.items():
        case = CASES[name]
        first_join = outcomes.get(f"{case.data}-join")
        if case.task == "join" and first_join is not None:
            seconds = spent + first_join.get("search", math.inf)
            if seconds > OUTCLASSED * records[f"{case.data}-join"]:
                continue
        if case.task in peer.tasks() and case.task == "codes":
            outcomes[name] = codes_outcome(peer, case)
        elif case.task in peer.tasks():
            outcomes[name] = Tuner(peer, case, 0 if case.task == "query" else spent, record).tune()
    return outcomes


def main(job: dict[str, Any]) -> None:
    peer = make_peer(job["candidate"])
    peer.read(data_path(job["data"]))
    ready = time.process_time()
    peer.build()
    build = time.process_time() - ready
    if isinstance(peer, FaissDescent):
        outcomes = descent_outcomes(peer, job["records"], build)
    else:
        outcomes = search_outcomes(peer, job["records"], build)
    start_up = 0 if peer.compile_seconds else ready
    save_json(Path(job["output"]), {"start_up": start_up, "build": build, "cases": outcomes})


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
