"""The options that may be given as arrays: something for each row, or a list of rows."""

import ctypes
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import UsageError
from ._native import library
from ._sources import as_ids
from ._status import check


def as_numbers(numbers: Any) -> NDArray[np.float64]:
    values = np.asarray(numbers)
    if values.ndim != 1 or values.dtype.kind not in "biuf":
        raise UsageError("priority must be a file, a column's name, or a number for each row")
    return np.ascontiguousarray(values, np.float64)


def as_labels(labels: Any) -> Any:
    values = np.asarray(labels)
    if values.ndim != 1:
        raise UsageError("labels must be a file, a column's name, or a string or integer for each row")
    texts = [label if isinstance(label, bytes) else os.fsencode(str(label)) for label in values.tolist()]
    return (ctypes.c_char_p * len(texts))(*texts)


CONVERTERS = {"priority": as_numbers, "labels": as_labels, "against_labels": as_labels, "allow": as_ids}


def given_arrays(options: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: convert(options[name])
        for name, convert in CONVERTERS.items()
        if not isinstance(options.get(name), str | bytes | os.PathLike | None)
    }


def attach(data: ctypes.c_void_p, priorities: Any, labels: Any) -> None:
    """Collective."""
    if priorities is not None:
        check(library.dibit_data_set_priorities(data, priorities.ctypes.data, len(priorities)))
    if labels is not None:
        check(library.dibit_data_set_labels(data, labels, len(labels)))
