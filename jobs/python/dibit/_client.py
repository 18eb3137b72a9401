"""A client of `dibit query INDEX --socket PATH`. It starts no MPI."""

import dataclasses
import io
import os
import socket
import threading
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

import numpy as np

from ._errors import DibitError, UsageError
from ._lists import Lists, join_lists
from ._options import PathName, option_fields, with_keywords
from ._results import Neighbors, make_neighbors
from ._sources import Rows, as_ids, as_rows, as_table

# The server's limits on a request, and the largest `top` that it can have been started with.
MOST_QUERIES, MOST_ENTRIES, MOST_BYTES, MOST_TOP = 1024, 1 << 20, 16 << 20, 100_000


@cache
def message_types() -> tuple[Any, Any, Any]:
    """Request, Response and Vector."""
    try:
        from google.protobuf import descriptor_pb2, message_factory
    except ImportError as error:
        raise UsageError("the client needs protobuf: pip install protobuf") from error
    descriptors = Path(__file__).with_name("service.descriptors").read_bytes()
    types = message_factory.GetMessages(descriptor_pb2.FileDescriptorSet.FromString(descriptors).file)
    return types["dibit.Request"], types["dibit.Response"], types["dibit.Vector"]


def vector_messages(rows: Rows) -> Iterator[Any]:
    vector = message_types()[2]
    if rows.starts is None:
        field = "values" if np.can_cast(rows.values.dtype, np.float32) else "doubles"
        return (vector(**{field: row.astype(np.float64).tolist()}) for row in rows.values)
    runs = (rows.values[first:end] for first, end in pairwise(rows.starts))
    return (vector(values=run["value"].tolist(), indices=run["index"].tolist()) for run in runs)


def batches(queries: Iterable[Any], most: int) -> Iterator[list[Any]]:
    """Runs of queries that fit a request."""
    batch: list[Any] = []
    size = 0
    for query in queries:
        own = query.ByteSize() if hasattr(query, "ByteSize") else len(str(query).encode())
        if batch and (len(batch) == most or size + own > MOST_BYTES // 2):
            yield batch
            batch, size = [], 0
        batch.append(query)
        size += own
    if batch:
        yield batch


def read_lists(messages: Any, first: int) -> Lists:
    def entries(field: str, kind: Any) -> Any:
        return np.array([value for message in messages for value in getattr(message, field)], kind)

    errors, names = entries("errors", np.float32), entries("names", object)
    query_names = np.array([message.query_name for message in messages], object)
    return Lists(
        first,
        np.array([len(message.ids) for message in messages], np.int64),
        entries("ids", np.int64),
        entries("scores", np.float32),
        errors if len(errors) else None,
        query_names if len(names) and any(query_names) else None,
        names if len(names) else None,
    )


class Client:
    """A connection to a running server. Threads may share it.

    `top`, `recall` and `match` default to the server's flags. Without `top`, arrays are as wide as the
    longest list. `allow` holds the ids of the only rows to search.
    """

    def __init__(self, path: PathName, timeout: float | None = None) -> None:
        self._request, self._response, _ = message_types()
        self._turn = threading.Lock()
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(timeout)
            connection.connect(os.fspath(path))
            self._stream = connection.makefile("rwb")  # it keeps the connection open
        description = self._ask().description
        self.rows: int = description.rows
        self.dimension: int = description.dimension
        self.metric: str = description.metric

    def query(
        self,
        queries: Any,
        *,
        top: int | None = None,
        recall: float | None = None,
        match: str | None = None,
        label: str | int | None = None,
        allow: Any = None,
    ) -> Neighbors:
        """Finds the neighbours of one vector, or of each row of an array or of Arrow data."""
        rows = as_rows(as_table(queries))
        if rows.count and rows.starts is None and rows.dimension != self.dimension:
            raise UsageError(
                f"the queries have dimension {rows.dimension}, but the index has {self.dimension}"
            )
        return self._search("vectors", vector_messages(rows), top, recall, allow, match=match, label=label)

    def query_rows(
        self,
        ids: Any,
        *,
        top: int | None = None,
        recall: float | None = None,
        match: str | None = None,
        allow: Any = None,
    ) -> Neighbors:
        """Finds the neighbours of rows of the index, each left out of its own list."""
        return self._search("rows", as_ids(ids).tolist(), top, recall, allow, match=match)

    def query_names(
        self,
        names: str | Iterable[str],
        *,
        top: int | None = None,
        recall: float | None = None,
        match: str | None = None,
        allow: Any = None,
    ) -> Neighbors:
        """The same, for rows given by name."""
        return self._search(
            "names", [names] if isinstance(names, str) else names, top, recall, allow, match=match
        )

    def remove(self, ids: Any) -> int:
        """Takes rows out of the index of a --writable server. Returns how many it has lost in all."""
        return int(self._ask(remove={"ids": as_ids(ids).tolist()}).description.removed_rows)

    def measured_recall(self, *, top: int | None = None, recall: float | None = None) -> float:
        """The recall that the server measured for these settings, on the index's own rows."""
        return float(self._ask(**option_fields({"top": top, "recall": recall})).description.recall)

    def live_recall(self, *, top: int | None = None, recall: float | None = None) -> float:
        """The same on the vectors that clients have sent, or NaN before the first."""
        return float(self._ask(**option_fields({"top": top, "recall": recall})).description.live_recall)

    def close(self) -> None:
        self._stream.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _search(
        self,
        field: str,
        queries: Iterable[Any],
        top: int | None,
        recall: float | None,
        allow: Any,
        **more: Any,
    ) -> Neighbors:
        settings = option_fields({"top": top, "recall": recall, **more})
        if allow is not None:
            settings["allow"] = {"ids": as_ids(allow).tolist()}
        parts: list[Lists] = []
        ids: list[int] = []
        for batch in batches(queries, min(MOST_QUERIES, max(MOST_ENTRIES // (top or MOST_TOP), 1))):
            answers = self._ask(**{field: batch}, **settings).neighbors
            parts.append(read_lists(answers, len(ids)))
            ids += [answer.query for answer in answers]
        lists = join_lists(parts, 0)
        found = make_neighbors(lists, top or int(lists.counts.max(initial=0)), self.rows, self.metric, None)
        return found if field == "vectors" else dataclasses.replace(found, queries=np.array(ids, np.int64))

    def _ask(self, **fields: Any) -> Any:
        from google.protobuf import proto

        framed = io.BytesIO()
        proto.serialize_length_prefixed(self._request(**fields), framed)
        with self._turn:
            if self._stream.closed:
                raise UsageError("the client is closed")
            try:
                response = self._exchange(framed.getvalue())
            except BaseException:
                # The answer may yet come, and would be taken for that of the next request.
                with suppress(OSError):
                    self.close()
                raise
        if response.error:
            raise DibitError(with_keywords(response.error.encode()))
        return response

    def _exchange(self, request: bytes) -> Any:
        from google.protobuf import proto

        self._stream.write(request)
        self._stream.flush()
        response = proto.parse_length_prefixed(self._response, self._stream)
        if response is None:
            raise ConnectionError("the server closed the connection")
        return response
