"""2-bit codes of rows, and similarities estimated from them. It starts no MPI."""

import ctypes
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._errors import UsageError
from ._native import library
from ._options import native_options, option_fields, whole_number
from ._sources import as_rows, as_table
from ._status import check
from ._worker import when_collected


@dataclass(frozen=True, eq=False)
class Codes:
    """The codes of some rows. Indexing it selects rows."""

    words: NDArray[np.uint64]  # for each row, a bit for each projection's sign, then one for each magnitude
    norms: NDArray[np.float32]

    def __len__(self) -> int:
        return len(self.norms)

    def __getitem__(self, rows: Any) -> "Codes":
        return Codes(np.atleast_2d(self.words[rows]), np.atleast_1d(self.norms[rows]))


class Estimates(NamedTuple):
    scores: NDArray[np.float32]
    errors: NDArray[np.float32]  # standard errors


class Coder:
    """Codes can be compared when their coders had the same arguments. Threads may share a coder."""

    def __init__(
        self,
        dimension: int,
        *,
        sparse: bool = False,
        metric: Literal["cosine", "l2", "ip"] | None = None,
        projections: int | None = None,
        code_width: float | None = None,
        estimator: Literal["mle", "mle5", "linear", "sign"] | None = None,
        preset: Literal["paper"] | None = None,
        seed: int | None = None,
    ) -> None:
        options: dict[str, Any] = {
            "metric": metric,
            "projections": projections,
            "code_width": code_width,
            "estimator": estimator,
            "preset": preset,
            "seed": seed,
        }
        self.dimension = whole_number("dimension", dimension, 64)
        self._remake = partial(Coder, sparse=sparse, **options)
        self._handle = ctypes.c_void_p()
        kind = _native.TYPES.index("sparse" if sparse else "float32")
        check(
            library.dibit_coder_create(
                kind, self.dimension, native_options(option_fields(options)), self._handle
            )
        )
        when_collected(self, library.dibit_coder_free, self._handle)
        self.words: int = library.dibit_coder_words(self._handle)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._remake, (self.dimension,)

    def encode(self, data: Any) -> Codes:
        """`data` is one vector, an array or Arrow data."""
        rows = as_rows(as_table(data))
        codes = Codes(np.empty((rows.count, self.words), np.uint64), np.empty(rows.count, np.float32))
        outputs = codes.words.ctypes.data, codes.norms.ctypes.data
        check(library.dibit_coder_encode(self._handle, rows.native(), *outputs))
        return codes

    def estimate(self, a: Codes, b: Codes) -> Estimates:
        """Scores a[i] with b[i]. A side of one row is scored with every row of the other."""
        for side in (a, b):
            if (
                not isinstance(side, Codes)
                or side.norms.ndim != 1
                or side.words.shape != (len(side), self.words)
            ):
                raise UsageError(f"the codes must be Codes of {self.words} words a row, as this coder's are")
        count = len(b) if len(a) == 1 else len(a)
        if len(b) not in (1, count):
            raise UsageError(f"there are {len(a)} codes on one side and {len(b)} on the other")
        inputs: list[NDArray[Any]] = []
        for side in (a, b):
            inputs.append(np.require(np.broadcast_to(side.words, (count, self.words)), np.uint64, ["C", "A"]))
            inputs.append(np.require(np.broadcast_to(side.norms, count), np.float32, ["C", "A"]))
        found = Estimates(np.empty(count, np.float32), np.empty(count, np.float32))
        library.dibit_coder_estimate(self._handle, count, *(array.ctypes.data for array in (*inputs, *found)))
        return found
