"""The searches that go through all their rows once: join and dedup."""

from typing import Any, Unpack, overload

from ._call import Call, describe
from ._native import library
from ._options import Options, PathName, list_length
from ._ranks import Ranks
from ._reports import Report, read_report
from ._results import Groups, Neighbors, make_groups, make_neighbors


@overload
def join(
    data: Any,
    against: Any = None,
    *,
    output: None = None,
    comm: Any = None,
    progress: bool | None = None,
    **options: Unpack[Options],
) -> Neighbors: ...
@overload
def join(
    data: Any,
    against: Any = None,
    *,
    output: PathName,
    comm: Any = None,
    progress: bool | None = None,
    **options: Unpack[Options],
) -> Report: ...
def join(
    data: Any,
    against: Any = None,
    *,
    output: PathName | None = None,
    comm: Any = None,
    progress: bool | None = None,
    **options: Unpack[Options],
) -> Neighbors | Report:
    """Finds the neighbours of every row of `data`: among its other rows, or in `against`.

    Each side is an array, Arrow data, a path or a list of paths. With `output` the results go to that file,
    and the report is returned. With `comm` from mpi4py, each rank gives its rows and gets their results.
    """
    call = Call(Ranks(comm), progress, options, [data] if against is None else [data, against], output)

    def work() -> Neighbors | Report:
        with call.sides() as (queries, rows):
            parts = call.collect(library.dibit_join, queries, rows)
            report = read_report(call.report)
            if output is not None:
                return report
            lists = call.own_lists(parts, call.sources[0], queries)
            row_count = describe(rows or queries).rows
        return make_neighbors(lists, list_length(call.fields), row_count, report.metric or "cosine", report)

    return call.run(work)


@overload
def dedup(
    data: Any,
    against: Any = None,
    *,
    output: None = None,
    comm: Any = None,
    progress: bool | None = None,
    **options: Unpack[Options],
) -> Groups: ...
@overload
def dedup(
    data: Any,
    against: Any = None,
    *,
    output: PathName,
    comm: Any = None,
    progress: bool | None = None,
    **options: Unpack[Options],
) -> Report: ...
def dedup(
    data: Any,
    against: Any = None,
    *,
    output: PathName | None = None,
    comm: Any = None,
    progress: bool | None = None,
    **options: Unpack[Options],
) -> Groups | Report:
    """Groups rows that meet `min_similarity` or `max_distance`, or drops those that match a row of `against`.

    `priority` is a file, a column's name, or a number for each row. The rest is as for `join`.
    """
    call = Call(Ranks(comm), progress, options, [data] if against is None else [data, against], output)
    scored = against is not None or options.get("groups") == "direct" or bool(options.get("scores"))

    def work() -> Groups | Report:
        with call.sides() as (rows, others):
            parts = (
                call.collect(library.dibit_dedup_with, rows, others)
                if others
                else call.collect(library.dibit_dedup, rows)
            )
            report = read_report(call.report)
            if output is not None:
                return report
            return make_groups(call.own_lists(parts, call.sources[0], rows), report, scored)

    return call.run(work)
