"""How many rows have a match, before a threshold is chosen."""

from dataclasses import dataclass
from typing import Any, Unpack

from . import _native
from ._call import Call
from ._options import Options
from ._ranks import Ranks
from ._status import check


@dataclass(frozen=True)
class Example:
    row: int
    match: int
    score: float
    row_name: str | None
    match_name: str | None


@dataclass(frozen=True)
class SurveyStep:
    """The rows that are estimated to have a match at a threshold, with a 95% interval."""

    threshold: float
    rows: int
    rows_low: int
    rows_high: int
    examples: tuple[Example, ...]


def read_step(step: _native.SurveyStep) -> SurveyStep:
    examples = (
        Example(
            one.row,
            one.match,
            one.score,
            *(name.decode(errors="replace") or None for name in (one.row_name, one.match_name)),
        )
        for one in step.examples[: step.example_count]
    )
    return SurveyStep(
        step.threshold, int(step.rows), int(step.rows_low), int(step.rows_high), tuple(examples)
    )


def survey(
    data: Any,
    against: Any = None,
    *,
    comm: Any = None,
    progress: bool | None = None,
    **options: Unpack[Options],
) -> list[SurveyStep]:
    """Estimates from a sample what `dedup` would find at a ladder of thresholds, the strictest first."""
    call = Call(Ranks(comm), progress, options, [data] if against is None else [data, against])

    def work() -> list[SurveyStep]:
        found = _native.Survey()
        with call.sides() as sides:
            check(_native.library.dibit_dedup_survey(*sides, call.options(), found))
        return [read_step(step) for step in found.steps[: found.step_count]]

    return call.run(work)
