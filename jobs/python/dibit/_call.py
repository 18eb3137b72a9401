"""One call of the library: its arguments, its run on the worker, and its results."""

import ctypes
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager
from itertools import accumulate
from queue import SimpleQueue
from typing import Any, TypeVar

from . import _native
from ._errors import UsageError
from ._events import Display, Event
from ._lists import Lists, copy_lists, share_lists
from ._native import library
from ._options import FOR_FILES, RESOURCES, PathName, native_options, option_fields, path_bytes
from ._ranks import Ranks
from ._reports import Description, read_description
from ._row_values import attach, given_arrays
from ._sources import Paths, Rows, Source, as_source
from ._status import check
from ._worker import start_mpi, worker

Returned = TypeVar("Returned")
Handle = ctypes.c_void_p


def describe(data: Handle) -> Description:
    description = _native.Description()
    library.dibit_data_describe(data, description)
    return read_description(description)


class Call:
    """Making one is collective: it checks the arguments of all ranks before any enters the library."""

    def __init__(
        self,
        ranks: Ranks,
        progress: bool | None,
        options: Mapping[str, Any],
        inputs: Sequence[Any],
        output: PathName | None = None,
    ) -> None:
        self.ranks, self.display = ranks, Display(progress)
        self.stop = ctypes.c_int(0)
        self.events: SimpleQueue[Event | None] = SimpleQueue()
        self.report = _native.Report()
        with ranks.together():
            self.arrays = given_arrays(options)
            options = {name: value for name, value in options.items() if name not in self.arrays}
            self.fields = option_fields(options)
            self.sources = [as_source(data, options.get("vector_field")) for data in inputs]
            for name in FOR_FILES:
                sides = self.sources[:1] if name in ("rows", "ids", "priority", "labels") else self.sources
                if options.get(name) is not None and not any(isinstance(side, Paths) for side in sides):
                    raise UsageError(f"{name} applies to files, and not to rows in memory")
            if output is not None:
                self.fields["output"] = path_bytes("output", output)
        shared = {name: value for name, value in self.fields.items() if name not in RESOURCES}
        own = (
            shared,
            list(self.arrays),
            [source if isinstance(source, Paths) else None for source in self.sources],
        )
        if any(other != own for other in ranks.gather(own)):
            raise UsageError("the ranks differ in their options or paths")

    def options(self, **changes: Any) -> _native.Options:
        events = self.events

        def on_event(_: object, pointer: Any) -> None:
            event = pointer.contents
            events.put(Event(event.kind, event.text, event.done, event.total))

        hooks = {"stop": ctypes.pointer(self.stop), "on_event": _native.OnEvent(on_event)}
        allowed = self.arrays.get("allow")
        listed = (
            {} if allowed is None else {"allowed_ids": allowed.ctypes.data, "allowed_count": len(allowed)}
        )
        return native_options({**self.fields, **hooks, **listed, **changes})

    def run(self, work: Callable[[], Returned]) -> Returned:
        """Does `work` on the worker. It holds all the collective steps, so that an interrupt skips none."""
        outcome: Future[Returned] = Future()

        def task() -> None:
            try:
                if outcome.set_running_or_notify_cancel():
                    start_mpi()
                    outcome.set_result(work())
            except BaseException as error:
                outcome.set_exception(error)
            self.events.put(None)

        try:
            worker.submit(task)
            while event := self.events.get():
                self.display.show(event)
        except BaseException:
            self.stop.value = 1
            if self.ranks.size > 1 or not outcome.cancel():
                wait([outcome])
            raise
        finally:
            self.display.close()
        return outcome.result()

    # The rest runs on the worker, and is collective.

    def open(self, source: Source, is_second: bool = False, **changes: Any) -> Handle:
        data, comm = Handle(), self.ranks.handle
        if isinstance(source, Rows):
            check(library.dibit_python_wrap(comm, source.native(), data))
        else:
            names = (ctypes.c_char_p * len(source.names))(*source.names)
            check(library.dibit_python_open(comm, names, len(names), self.options(**changes), data))
        is_first = source is self.sources[0] and not is_second
        try:
            if is_first or is_second:
                attach(
                    data,
                    self.arrays.get("priority") if is_first else None,
                    self.arrays.get("labels" if is_first else "against_labels"),
                )
        except BaseException:
            library.dibit_data_close(data)
            raise
        return data

    @contextmanager
    def opened(self, source: Source, **changes: Any) -> Iterator[Handle]:
        data = self.open(source, **changes)
        try:
            yield data
        finally:
            library.dibit_data_close(data)

    @contextmanager
    def sides(self) -> Iterator[tuple[Handle, Handle | None]]:
        """The first source, and any second one."""
        with self.opened(self.sources[0]) as first:
            if len(self.sources) == 1:
                yield first, None
                return
            own = {
                "first_row": 0,
                "end_row": 0,
                "ids": None,
                "priority": None,
                "labels": self.fields.get("against_labels"),
            }
            with self.opened(self.sources[1], is_second=True, **own) as second:
                yield first, second

    def collect(self, function: Callable[..., int], *data: Handle | None) -> list[Lists]:
        """Runs a batch search. Returns the results that fell to this rank, unless they went to a file."""
        if "checkpoint" in self.fields and "output" not in self.fields:
            raise UsageError("checkpoint needs output=FILE: results in memory cannot be resumed")
        parts: list[Lists] = []
        failures: list[Exception] = []

        def keep(_: object, results: Any) -> bool:
            try:
                parts.append(copy_lists(results.contents))
            except Exception as error:  # ctypes would print it and go on
                failures.append(error)
            return not failures

        target = {} if "output" in self.fields else {"on_results": _native.OnResults(keep)}
        status = function(*data, self.options(**target), self.report)
        if failures:
            raise failures[0]
        check(status)
        return parts

    def own_lists(self, parts: list[Lists], source: Source, data: Handle) -> Lists:
        """The results of the rows that this rank gave, or of an even share of a file's."""
        if isinstance(source, Rows):
            bounds = [0, *accumulate(self.ranks.gather(source.count))]
        else:
            count = describe(data).rows
            bounds = [count * rank // self.ranks.size for rank in range(self.ranks.size + 1)]
        return share_lists(self.ranks, parts, bounds)
