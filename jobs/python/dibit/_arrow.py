"""Arrow data in memory as a NumPy table. It is imported only when such data is given."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import UsageError
from ._sources import choose_column

try:
    import pyarrow as pa
    import pyarrow.compute as pc
except ImportError as error:
    raise UsageError("Arrow data needs pyarrow: pip install pyarrow") from error


def is_vector(kind: Any) -> bool:
    kind = getattr(kind, "storage_type", kind)
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType) and is_number(
        kind.value_type
    )


def is_number(kind: Any) -> bool:
    return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind))


def vector_values(column: Any) -> NDArray[Any]:
    """One chunk without nulls is not copied. A null vector, or a null in one, becomes NaN."""
    if not is_vector(column.type):
        raise UsageError(f"the Arrow data is of type {column.type}, but must hold lists of numbers")
    vectors = column.chunk(0) if column.num_chunks == 1 else None
    if vectors is None:
        # A plain list's 32-bit offsets could not count all the chunks' values.
        kind = getattr(column.type, "storage_type", column.type)
        vectors = column.cast(kind).cast(pa.large_list(kind.value_type)).combine_chunks()
    vectors = getattr(vectors, "storage", vectors)
    lengths = pc.min_max(pc.list_value_length(vectors)).as_py()
    if lengths["min"] != lengths["max"]:
        raise UsageError(f"the vectors' lengths differ: they go from {lengths['min']} to {lengths['max']}")
    if lengths["max"] is None and len(vectors):
        raise UsageError("all the vectors are null")
    shape = (len(vectors) - vectors.null_count, lengths["max"] or 0)
    values: NDArray[Any] = vectors.flatten().to_numpy(zero_copy_only=False).reshape(shape)
    if not vectors.null_count:
        return values
    filled = np.full((len(vectors), shape[1]), np.nan, np.result_type(values.dtype, np.float16))
    filled[vectors.is_valid().to_numpy(zero_copy_only=False)] = values
    return filled


def arrow_values(data: Any, vector_field: str | None) -> NDArray[Any]:
    """`data` is a table or a column of any library that speaks Arrow's PyCapsule interface."""
    column = pa.chunked_array(data if hasattr(data, "__arrow_c_stream__") else [pa.array(data)])
    if not pa.types.is_struct(column.type):
        return vector_values(column)
    columns = dict(zip((field.name for field in column.type), column.flatten(), strict=True))
    vectors = [name for name, values in columns.items() if is_vector(values.type)]
    chosen = choose_column(list(columns), vectors, vector_field)
    if chosen is not None:
        return vector_values(columns[chosen])
    others = [name for name, values in columns.items() if not is_number(values.type)]
    if others or not columns:
        raise UsageError(f"the table has no column of vectors, and the columns {others} are not coordinates")
    return np.column_stack([values.to_numpy() for values in columns.values()])
