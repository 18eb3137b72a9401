"""The library's statuses as exceptions."""

from ._errors import DibitError, Stopped, UsageError
from ._native import Status, library
from ._options import with_keywords

EXCEPTIONS: dict[int, type[DibitError]] = {Status.USAGE: UsageError, Status.STOPPED: Stopped}


def check(status: int) -> None:
    """Call it on the thread that got the status, which has the message."""
    if status != Status.OK:
        raise EXCEPTIONS.get(status, DibitError)(with_keywords(library.dibit_error_message()))
