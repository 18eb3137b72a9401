"""Indexes: building one, changing it and searching it."""

import ctypes
import dataclasses
import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Self, Unpack

from . import _native
from ._call import Call, Handle, describe
from ._errors import UsageError
from ._lists import Lists, copy_lists
from ._native import MpiState, library
from ._options import FOR_FILES, RESOURCES, Options, PathName, list_length
from ._ranks import Ranks
from ._reports import Description, Report, read_report
from ._results import Neighbors, make_neighbors
from ._sources import Paths, Rows, Source, as_ids, as_table
from ._status import check
from ._worker import when_collected, worker

# More queries than this are searched as a batch, which reports progress and can be stopped. Its start costs
# a loading of the index and a calibration.
MOST_LOADED_QUERIES = 16384


class Handles:
    """What the library holds for an index. Only the worker touches it."""

    def __init__(self, source: Source) -> None:
        self.source = source  # an array's values must outlive `data`
        self.data, self.loaded = Handle(), Handle()

    def close(self) -> None:
        if library.dibit_python_mpi_state() > MpiState.ENDED:
            library.dibit_index_free(self.loaded)
            library.dibit_data_close(self.data)
        self.data, self.loaded = Handle(), Handle()


class Index:
    """Rows to search many times: a stored index, or anything that `join` takes, which is indexed in memory.

    The first search loads it. `options` also serve as the searches' defaults. With `comm`, every method is
    collective, and only `close` or a `with` block frees the index.
    """

    description: Description

    def __init__(
        self, data: Any, *, comm: Any = None, progress: bool | None = None, **options: Unpack[Options]
    ) -> None:
        self._ranks, self._progress, self._options = Ranks(comm), progress, options
        call = Call(self._ranks, progress, options, [data])
        self._fields = call.fields
        self._handles = Handles(call.sources[0])
        call.run(partial(self._open, call))
        # The garbage collector strikes at any moment, and at another on each rank.
        if self._ranks.size == 1 and library.dibit_python_mpi_state() == MpiState.THREADS_AT_ONCE:
            when_collected(self, worker.submit, self._handles.close)

    def query(self, queries: Any, **options: Unpack[Options]) -> Neighbors:
        """Finds the neighbours of each query. `queries` is one vector, or anything that `join` takes."""
        call = self._call(options, [as_table(queries)])
        source = call.sources[0]
        may_be_loaded = options.get("labels") is None and options.get("allow") is None

        def work() -> Neighbors:
            if isinstance(source, Rows):
                counts = self._ranks.gather(source.count)
                if may_be_loaded and (sum(counts) <= MOST_LOADED_QUERIES or "label" in call.fields):
                    lists = self._search(call, library.dibit_index_search, source.native())
                    lists.first = sum(counts[: self._ranks.rank])
                    return self._neighbors(call, lists)
            if "label" in call.fields:
                raise UsageError("label is for an array of queries, without allow: give labels, one for each")
            rows = self._data()
            with call.opened(source, queries=True) as asked:
                parts = call.collect(library.dibit_query, rows, asked)
                return self._neighbors(call, call.own_lists(parts, source, asked))

        return call.run(work)

    def query_rows(self, ids: Any, /, **options: Unpack[Options]) -> Neighbors:
        """Finds the neighbours of rows of the index, each left out of its own list."""
        with self._ranks.together():
            rows = as_ids(ids)
            if options.get("allow") is not None:
                raise UsageError("query_rows takes allow from the Index")
        call = self._call(options, [])

        def work() -> Neighbors:
            lists = self._search(call, library.dibit_index_search_rows, rows.ctypes.data, len(rows))
            return dataclasses.replace(self._neighbors(call, lists), queries=rows.copy())

        return call.run(work)

    def add(self, data: Any, **options: Unpack[Options]) -> Report:
        """Appends rows to a stored index, under the next ids."""
        path = self._handles.source
        if not isinstance(path, Paths) or not self.description.is_index:
            raise UsageError("only a stored index can grow: make one with dibit.build")
        call = Call(self._ranks, self._progress, {**resources(self._options), **options}, [data])

        def work() -> Report:
            self._data()
            with call.opened(call.sources[0]) as rows:
                check(library.dibit_add(rows, path.names[0], call.options(), call.report))
            self._handles.close()
            self._open(call)
            return read_report(call.report)

        return call.run(work)

    def remove(self, ids: Any) -> Report:
        """Takes rows out of a stored index. `ids` is their ids, or a file that lists them."""
        is_file = isinstance(ids, str | os.PathLike)
        with self._ranks.together():
            rows = as_ids([] if is_file else ids)
        call = Call(self._ranks, self._progress, resources(self._options), [self._handles.source])

        def work() -> Report:
            options = call.options(ids=os.fsencode(ids) if is_file else None)
            check(library.dibit_remove(self._data(), rows.ctypes.data, len(rows), options, call.report))
            self._handles.close()
            self._open(call)
            return read_report(call.report)

        return call.run(work)

    def close(self) -> None:
        Call(self._ranks, False, {}, []).run(self._handles.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __len__(self) -> int:
        return self.description.rows

    def __repr__(self) -> str:
        return f"<dibit.Index: {len(self)} rows of dimension {self.description.dimension}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the paths or the rows, and the options."""
        if self._ranks.comm is not None:
            raise UsageError("an index on a communicator cannot be pickled")
        return partial(Index, progress=self._progress, **self._options), (self._handles.source,)

    def _call(self, options: Mapping[str, Any], inputs: list[Any]) -> Call:
        defaults = {name: value for name, value in self._options.items() if name not in FOR_FILES}
        return Call(self._ranks, self._progress, {**defaults, **options}, inputs)

    # The rest runs on the worker.

    def _own_options(self, call: Call) -> dict[str, Any]:
        """The changes that turn a call's options into those that the index was given."""
        return {**dict.fromkeys(call.fields), **self._fields}

    def _open(self, call: Call) -> None:
        self._handles.data = call.open(self._handles.source, **self._own_options(call))
        self.description = describe(self._handles.data)

    def _data(self) -> Handle:
        if not self._handles.data:
            raise UsageError("the index is closed")
        return self._handles.data

    def _search(self, call: Call, function: Callable[..., int], *queries: Any) -> Lists:
        handles, results = self._handles, ctypes.POINTER(_native.Results)()
        if not handles.loaded:
            options = call.options(**self._own_options(call))
            check(library.dibit_index_load(self._data(), options, handles.loaded, None))
        check(function(handles.loaded, *queries, call.options(), results, call.report))
        return copy_lists(results.contents)

    def _neighbors(self, call: Call, lists: Lists) -> Neighbors:
        report = read_report(call.report)
        return make_neighbors(lists, list_length(call.fields), len(self), report.metric or "cosine", report)


def resources(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: options[name] for name in RESOURCES if name in options}


def build(
    data: Any, path: PathName, *, comm: Any = None, progress: bool | None = None, **options: Unpack[Options]
) -> Index:
    """Writes an index of `data` to the folder `path`, and opens it."""
    call = Call(Ranks(comm), progress, options, [data], os.fspath(path))

    def work() -> None:
        with call.opened(call.sources[0]) as rows:
            check(library.dibit_build(rows, call.fields["output"], call.options(), None))

    call.run(work)
    return Index(os.path.abspath(path), comm=comm, progress=progress, **resources(options))
