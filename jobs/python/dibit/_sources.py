"""What a caller may give as rows: paths, or arrays in the layout that the library reads."""

import os
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._errors import UsageError
from ._options import path_bytes

ENTRY = np.dtype([("index", np.uint32), ("value", np.float32)])


@dataclass(frozen=True)
class Paths:
    names: tuple[bytes, ...]


@dataclass(frozen=True)
class Rows:
    """Dense values, or the entries of sparse rows with each row's start."""

    count: int
    dimension: int
    values: NDArray[Any]
    starts: NDArray[np.uint64] | None = None

    def native(self) -> _native.Array:
        """Valid while this object lives."""
        return _native.Array(
            type=_native.TYPES.index(self.values.dtype.name if self.starts is None else "sparse"),
            dimension=self.dimension,
            count=self.count,
            values=self.values.ctypes.data,
            starts=None if self.starts is None else self.starts.ctypes.data,
        )


Source = Paths | Rows


def check_real(kind: np.dtype[Any]) -> None:
    if kind.kind not in "biuf":
        raise UsageError(f"the rows hold values of type {kind}, but must hold real numbers")


def from_objects(cells: NDArray[np.object_]) -> NDArray[np.float32]:
    """A table of Python's numbers, or a column of vectors, among which a missing one becomes NaN."""
    rows = cells.tolist()
    if cells.ndim == 1:
        missing = np.full(next((len(row) for row in rows if np.ndim(row)), 0), np.nan)
        rows = [row if np.ndim(row) else missing for row in rows] if len(missing) else rows
    return np.array(rows, np.float32)


def dense_rows(data: Any) -> Rows:
    try:
        values = np.asarray(data)
        if values.dtype == object and values.ndim:
            values = from_objects(values)
    except (TypeError, ValueError) as error:
        raise UsageError(f"the rows are not a table of numbers: {error}") from None
    if values.ndim != 2:
        given = f"have shape {values.shape}" if values.ndim else f"are a {type(data).__name__}"
        raise UsageError(f"the rows {given}, but must be a 2-D array, Arrow data or paths")
    check_real(values.dtype)
    if np.ma.is_masked(data):
        values = data.astype(np.float32).filled(np.nan)
    if values.dtype == bool:
        values = values.view(np.uint8)
    kind = values.dtype.name if values.dtype.name in _native.TYPES else "float32"
    return Rows(len(values), values.shape[1], np.require(values, kind, ["C_CONTIGUOUS", "ALIGNED"]))


def sparse_rows(matrix: Any) -> Rows:
    """SciPy keeps indices and values apart, and the library side by side, so they are copied."""
    if matrix.ndim != 2:
        raise UsageError(f"the rows have shape {matrix.shape}, but must be a 2-D array")
    check_real(matrix.dtype)
    matrix = matrix.tocsr()
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    entries = np.empty(matrix.nnz, ENTRY)
    entries["index"], entries["value"] = matrix.indices[: matrix.nnz], matrix.data[: matrix.nnz]
    return Rows(matrix.shape[0], matrix.shape[1], entries, matrix.indptr.astype(np.uint64))


def is_instance(data: Any, module: str, *classes: str) -> bool:
    """A package that nobody has imported has made no object, and is not imported for the question."""
    return module in sys.modules and isinstance(data, tuple(getattr(sys.modules[module], c) for c in classes))


def as_rows(data: Any, vector_field: str | None = None) -> Rows:
    if is_instance(data, "scipy.sparse", "spmatrix", "sparray"):
        return sparse_rows(data)
    if is_instance(data, "pandas", "DataFrame"):
        return dense_rows(frame_values(data, vector_field))
    is_arrow = hasattr(data, "__arrow_c_stream__") or hasattr(data, "__arrow_c_array__")
    if is_arrow and not is_instance(data, "pandas", "Series"):
        from ._arrow import arrow_values

        return dense_rows(arrow_values(data, vector_field))
    return dense_rows(data)


def frame_values(frame: Any, vector_field: str | None) -> Any:
    """The column of vectors of a pandas frame, or else all its columns."""
    vectors = [name for name, column in frame.items() if any(np.ndim(cell) for cell in column.dropna()[:1])]
    chosen = choose_column(list(frame.columns), vectors, vector_field)
    return frame if chosen is None else frame[chosen]


def choose_column(names: list[Any], vectors: list[Any], vector_field: str | None) -> Any:
    """Which of a table's columns holds the vectors, or None where each is a coordinate."""
    if vector_field is not None and vector_field not in vectors:
        problem = "holds no vectors" if vector_field in names else "is missing"
        raise UsageError(f"the table's column {vector_field!r} {problem}")
    if vector_field is None and len(vectors) > 1:
        raise UsageError(f"the table has vectors in the columns {vectors}: choose one with vector_field")
    return vector_field if vector_field is not None else next(iter(vectors), None)


def as_source(data: Any, vector_field: str | None = None) -> Source:
    if isinstance(data, Paths | Rows):
        return data
    items = data if isinstance(data, list | tuple) else [data]
    if items and all(isinstance(item, str | bytes | os.PathLike) for item in items):
        return Paths(tuple(path_bytes("the input", item) for item in items))
    return as_rows(data, vector_field)


def as_table(queries: Any) -> Any:
    """Makes one vector a table of one row, and leaves anything else as it is."""
    is_vector = isinstance(queries, list | tuple | np.ndarray) and getattr(queries, "ndim", 1) == 1
    if is_vector and len(queries) and isinstance(queries[0], int | float | np.number):
        return np.asanyarray(queries)[np.newaxis]
    return queries


def as_ids(ids: Any) -> NDArray[np.int64]:
    values = np.atleast_1d(ids)
    if values.ndim != 1 or (values.size and (values.dtype.kind not in "iu" or values.min() < 0)):
        raise UsageError("the ids must be a list of row numbers, none of them negative")
    return np.ascontiguousarray(values, np.int64)
