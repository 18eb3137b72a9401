"""Keyword arguments, which are the program's flags, as the C library's options."""

import ctypes
import math
import numbers
import os
import re
from collections.abc import Mapping
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._errors import UsageError

PathName: TypeAlias = str | os.PathLike[str]


class Options(TypedDict, total=False):
    """The flags of the program, with underscores. None leaves the default."""

    metric: Literal["cosine", "l2", "ip", "hamming"] | None
    top: int | None
    min_similarity: float | None
    max_distance: float | None
    recall: float | None
    exact: bool | None
    groups: Literal["connected", "direct"] | None
    priority: PathName | ArrayLike | None
    scores: bool | None
    include_self: bool | None
    labels: PathName | ArrayLike | None
    against_labels: PathName | ArrayLike | None
    label: str | int | None
    match: Literal["same", "other"] | None
    allow: PathName | ArrayLike | None

    format: str | None
    rows: slice | None
    ids: PathName | None
    id_column: str | None
    vector_field: str | None
    header: bool | None
    one_based: bool | None
    skip_invalid: bool | None

    output_format: str | None
    force: bool | None

    threads: int | None
    memory: int | str | None
    scratch: PathName | None
    checkpoint: PathName | None
    checkpoint_every: float | None

    vectors: Literal["keep", "none"] | None
    preset: Literal["paper"] | None
    tables: Literal["cells", "uniform", "offset", "sign"] | None
    cells: int | None
    hashes: int | None
    num_tables: int | None
    bin_width: float | None
    projections: int | None
    code_width: float | None
    seed: int | None

    probes: int | None
    depth: int | None
    estimator: Literal["mle", "mle5", "linear", "sign", "scan"] | None
    code_queries: bool | None
    refine: bool | None
    hops: bool | None


FOR_FILES = (
    "format",
    "rows",
    "ids",
    "id_column",
    "header",
    "one_based",
    "priority",
    "labels",
    "against_labels",
)
RESOURCES = ("threads", "memory", "scratch")
DEFAULT_TOP = 10

FIELD_NAMES = {
    "vectors": "keep_vectors",
    "num_tables": "table_count",
    "checkpoint_every": "checkpoint_seconds",
}
FIELD_TYPES = {field[0]: field[1] for field in _native.Options._fields_}
ENUMERATIONS: dict[str, list[Any]] = {
    "metric": _native.METRICS,
    "preset": _native.PRESETS,
    "tables": _native.TABLES,
    "estimator": _native.ESTIMATORS,
    "groups": [None, "connected", "direct"],
    "match": [None, "same", "other"],
    "vectors": [None, "keep", "none"],
}
MAY_BE_ZERO = ("seed", "rows", "min_similarity", "max_distance")


def path_bytes(name: str, value: Any) -> bytes:
    if not isinstance(value, str | bytes | os.PathLike) or b"\0" in os.fsencode(value):
        raise UsageError(f"{name} is {value!r}, but must be a path or a name")
    return os.fsencode(value)


def whole_number(name: str, value: Any, bits: int) -> int:
    """ctypes would wrap a number that does not fit, and C takes 0 for the default."""
    least = 0 if name in MAY_BE_ZERO else 1
    if (
        not isinstance(value, numbers.Integral)
        or isinstance(value, bool)
        or not least <= int(value) < 2**bits
    ):
        raise UsageError(f"{name} is {value!r}, but must be a whole number from {least}, below 2**{bits}")
    return int(value)


def real_number(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or math.isnan(value):
        raise UsageError(f"{name} is {value!r}, but must be a number")
    if value == 0 and name not in MAY_BE_ZERO:
        raise UsageError(f"{name} is 0, but must be positive")
    return float(value)


def byte_count(size: str) -> int:
    match = re.fullmatch(r"(\d+(?:\.\d+)?)([KMGT]?)", size.upper())
    if not match:
        raise UsageError(f"memory is {size!r}, but must be a size such as '512M' or '4G'")
    return int(float(match[1]) * 1024 ** ["", "K", "M", "G", "T"].index(match[2]))


def row_range(rows: Any) -> tuple[int, int]:
    if not isinstance(rows, slice) or rows.step not in (None, 1):
        raise UsageError(f"rows is {rows!r}, but must be a slice with no step")
    first, end = (whole_number("rows", bound or 0, 64) for bound in (rows.start, rows.stop))
    if rows.stop is not None and end <= first:
        raise UsageError(f"rows is {rows!r}, which is empty")
    return first, end


def field_value(name: str, value: Any, kind: Any) -> Any:
    if name in ENUMERATIONS:
        words = ENUMERATIONS[name]
        if not isinstance(value, str) or value not in words:
            raise UsageError(f"{name} is {value!r}, but must be one of {', '.join(filter(None, words))}")
        return words.index(value)
    if kind is ctypes.c_char_p:
        return path_bytes(name, value)
    if kind is ctypes.c_double:
        return real_number(name, value)
    if kind in (ctypes.c_bool, ctypes.c_int):
        if not isinstance(value, bool | np.bool_):
            raise UsageError(f"{name} is {value!r}, but must be True or False")
        return bool(value) if kind is ctypes.c_bool else _native.CHOICES.index(bool(value))
    if name == "memory" and isinstance(value, str):
        value = byte_count(value)
    return whole_number(name, value, 8 * ctypes.sizeof(kind))


def option_fields(options: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of dibit_options that the keywords set. The library checks ranges and combinations."""
    values: dict[str, Any] = {}
    for name, value in options.items():
        if name not in Options.__annotations__:
            raise UsageError(f"there is no option {name!r}")
        if value is None:
            continue
        if name == "rows":
            values["first_row"], values["end_row"] = row_range(value)
        elif name in ("label", "against_labels"):
            values[name] = path_bytes(name, str(value) if isinstance(value, numbers.Integral) else value)
        else:
            field = FIELD_NAMES.get(name, name)
            values[field] = field_value(name, value, FIELD_TYPES[field])
    if "estimator" in values:
        values["estimator_named"] = True
    return values


def native_options(values: Mapping[str, Any]) -> _native.Options:
    """None leaves a field at its default."""
    given = {name: value for name, value in values.items() if value is not None and name in FIELD_TYPES}
    return _native.Options(**{"min_similarity": math.nan, "max_distance": math.nan, **given})


def list_length(values: Mapping[str, Any]) -> int | None:
    """The most neighbours that a query gets, or None where a threshold alone decides."""
    has_threshold = "min_similarity" in values or "max_distance" in values
    top: int | None = values.get("top") or (None if has_threshold else DEFAULT_TOP)
    return top and top + bool(values.get("include_self"))


def with_keywords(message: bytes) -> str:
    """A message of the library, with the flags that it names spelled as keywords."""

    def respell(flag: re.Match[str]) -> str:
        name = flag[2].replace("-", "_")
        return flag[0] if name not in Options.__annotations__ else name + "=False" * bool(flag[1])

    text = message.decode(errors="replace").replace(" -o FILE", " output=FILE").replace(" -o ", " output ")
    for name, words in ENUMERATIONS.items():
        text = re.sub(rf"(?<!\S)--{name} ({'|'.join(filter(None, words))})\b", rf"{name}='\1'", text)
    return re.sub(r"(?<!\S)--(no-)?([a-z-]+)", respell, text)
