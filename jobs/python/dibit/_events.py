"""Shows the library's progress, notes and warnings, on the caller's thread."""

import inspect
import logging
import sys
import warnings
from typing import Any, NamedTuple

from ._errors import DibitWarning
from ._native import EventKind
from ._options import with_keywords


class Event(NamedTuple):
    kind: int
    text: bytes
    done: int
    total: int


def is_watched() -> bool:
    """Whether standard error is a terminal or a notebook."""
    return sys.stderr is not None and (
        sys.stderr.isatty() or type(sys.stderr).__module__ == "ipykernel.iostream"
    )


def callers_level() -> int:
    """The stacklevel, for this function's caller, of the nearest code outside the package."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    return level


class Display:
    def __init__(self, progress: bool | None) -> None:
        self.progress = progress
        self.phase = ""
        self.bar: Any = None

    def show(self, event: Event) -> None:
        text = with_keywords(event.text)
        if event.kind == EventKind.WARNING:
            self.close()
            warnings.warn(text, DibitWarning, stacklevel=callers_level())
        elif event.kind == EventKind.NOTE:
            logging.getLogger("dibit").info("%s", text)
        elif event.kind == EventKind.PROGRESS and (is_watched() if self.progress is None else self.progress):
            self.advance(text, event.done, event.total)

    def advance(self, phase: str, done: int, total: int) -> None:
        from tqdm import tqdm

        if self.bar is None or phase != self.phase or done < self.bar.n:
            self.close()
            self.phase = phase
            self.bar = tqdm(desc=f"dibit: {phase}", unit=" rows", unit_scale=True, leave=False)
        self.bar.total = total or None
        self.bar.update(done - self.bar.n)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
        self.bar = None
