"""What a call did and what a data set is, under the keys of the program's JSON."""

import dataclasses
from dataclasses import dataclass
from typing import Any, TypeVar

from . import _native

Record = TypeVar("Record", "Phase", "Report", "Description")
ENUMERATIONS: dict[str, list[Any]] = {
    "type": _native.TYPES,
    "metric": _native.METRICS,
    "preset": _native.PRESETS,
    "tables": _native.TABLES,
}


@dataclass(frozen=True)
class Phase:
    name: str
    seconds: float
    imbalance: float
    bytes_sent: int
    peak_memory: int


@dataclass(frozen=True)
class Report:
    """The same on every rank. Sizes are bytes. A recall that the sample cannot tell is NaN."""

    ranks: int
    threads: int
    seconds: float
    rows: int
    dimension: int
    queries: int
    results: int
    groups: int
    skipped_rows: int
    resumed_rows: int
    target_recall: float
    recall: float
    recall_low: float
    recall_high: float
    sample_queries: int
    sample_pairs: int
    provable_recall: float
    metric: str | None
    tables: str | None
    projections: int
    cells: int
    hashes: int
    table_count: int
    probes: int
    depth: int
    hops: int
    collectives: int
    copies: int
    waves: int
    chunked_buckets: int
    exact: bool
    refined: bool
    pairs_scored: int
    most_pairs_scored: int
    memory_cap: int
    peak_memory: int
    summed_peak_memory: int
    index_bytes: int
    shard_bytes: int
    spilled_bytes: int
    phases: tuple[Phase, ...]
    row_recall: float
    chained_share: float
    largest_groups: tuple[tuple[int, int], ...]  # each one's id and rows
    live_recall: float
    live_queries: int
    estimator: str | None
    postings: int


@dataclass(frozen=True)
class Description:
    """The fields after `has_names` are of a stored index alone."""

    rows: int
    dimension: int
    type: str
    metric: str | None
    is_index: bool
    has_vectors: bool
    has_names: bool
    format_version: int
    preset: str | None
    tables: str | None
    projections: int
    cells: int
    hashes: int
    table_count: int
    code_width: float
    bin_width: float
    seed: int
    generations: int
    segments: int
    zero_rows: int
    invalid_rows: int
    record_bytes: int
    bytes: int
    fixed_bytes: int
    removed_rows: int
    has_labels: bool


def read(kind: type[Record], struct: Any, **given: Any) -> Record:
    values = {field.name: getattr(struct, field.name) for field in dataclasses.fields(kind)}
    for name in values.keys() & ENUMERATIONS.keys():
        values[name] = dict(enumerate(ENUMERATIONS[name])).get(values[name], str(values[name]))
    return kind(**{**values, **given})


def read_report(report: _native.Report) -> Report:
    phases = (read(Phase, phase, name=phase.name.decode()) for phase in report.phases[: report.phase_count])
    largest = tuple((group.id, group.rows) for group in report.largest_groups if group.rows)
    return read(
        Report,
        report,
        phases=tuple(phases),
        largest_groups=largest,
        estimator=report.estimator and report.estimator.decode(),
    )


def read_description(description: _native.Description) -> Description:
    return read(Description, description)
