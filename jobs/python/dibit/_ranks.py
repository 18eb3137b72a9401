"""The processes that make a call together: this one alone, or those of an mpi4py communicator."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ._errors import DibitError, UsageError
from ._native import MpiState, library
from ._sources import is_instance


class Ranks:
    def __init__(self, comm: Any) -> None:
        self.comm, self.rank, self.size = comm, 0, 1
        self.handle: ctypes.c_int64 | None = None
        if comm is None:
            return
        if not is_instance(comm, "mpi4py.MPI", "Intracomm") or not comm:
            raise UsageError(f"comm is {comm!r}, but must be an intracommunicator of mpi4py")
        if library.dibit_python_mpi_state() <= MpiState.ENDED:
            raise UsageError(
                "dibit's MPI is not running: mpi4py has not started it, or uses another MPI library"
            )
        self.rank, self.size, self.handle = comm.rank, comm.size, ctypes.c_int64(comm.py2f())

    def gather(self, own: Any) -> list[Any]:
        """Collective. Each rank's object."""
        return [own] if self.size == 1 else list(self.comm.allgather(own))

    def exchange(self, parts: list[Any]) -> list[Any]:
        """Collective. Sends parts[r] to rank r, and returns what each rank sent here."""
        if self.size == 1:
            return parts
        from mpi4py.util import pkl5  # unlike the plain calls, it passes 2 GiB

        return list(pkl5.Intracomm(self.comm).alltoall(parts))

    @contextmanager
    def together(self) -> Iterator[None]:
        """Collective. Where the block fails on one rank it fails on all, so that none waits for ever."""
        failure = None
        try:
            yield
        except Exception as error:
            if self.size == 1:
                raise
            failure = error
        own = None if failure is None else (isinstance(failure, UsageError), str(failure) or repr(failure))
        for rank, found in enumerate(self.gather(own)):
            if found:
                raise (UsageError if found[0] else DibitError)(f"rank {rank}: {found[1]}") from failure
