"""The one thread that calls the library, and MPI's start and end.

Python handles signals only on the main thread, and only between its own instructions. So the caller's thread
stays in Python, where it can show progress and notice Ctrl-C, and the work is done here, one call at a time.
"""

import atexit
import ctypes
import os
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count, takewhile
from queue import SimpleQueue
from typing import Any

from ._errors import UsageError
from ._native import MpiState, library

LAUNCHER_VARIABLES = (b"OMPI_COMM_WORLD_SIZE", b"PMIX_RANK", b"PMI_RANK")
# A process alone needs no network, device, daemon or session folder, and leaves signals to Python.
ALONE = {
    b"OMPI_MCA_pml": b"ob1",
    b"OMPI_MCA_btl": b"self",
    b"OMPI_MCA_ess_singleton_isolated": b"1",
    b"OMPI_MCA_orte_create_session_dirs": b"0",
    b"OMPI_MCA_opal_signal": b"",
    b"HWLOC_PLUGINS_PATH": b"",
}

Task = Callable[[], object]


class Worker:
    def __init__(self) -> None:
        self.reset()
        os.register_at_fork(after_in_child=self.reset)

    def reset(self) -> None:
        """A forked child has none of its parent's threads. A new one also gets a new OpenMP pool."""
        self.tasks: SimpleQueue[Task] = SimpleQueue()
        self.started = threading.Lock()

    def submit(self, task: Task) -> None:
        """`task` must not raise. This never blocks, so a finaliser may call it."""
        if self.started.acquire(blocking=False):
            threading.Thread(target=self.serve, name="dibit", daemon=True).start()
        self.tasks.put(task)

    def serve(self) -> None:
        while True:
            self.tasks.get()()


worker = Worker()


def when_collected(owner: object, release: Callable[..., object], *arguments: object) -> None:
    """Not at exit, when another thread may still be using `owner`."""
    finalizer: Any = weakref.finalize(owner, release, *arguments)
    finalizer.atexit = False


def c_environment() -> dict[bytes, bytes]:
    """os.environ does not see what C code sets."""
    entries = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
    return dict(entry.partition(b"=")[::2] for entry in takewhile(bool, (entries[i] for i in count())))


@contextmanager
def lone_environment() -> Iterator[None]:
    """Open MPI's start leaves variables behind that would derail a child process which uses MPI too."""
    before = c_environment()
    for name, value in ALONE.items():
        os.putenv(name, before.get(name, value))
    os.unsetenv("SLURM_STEP_ID")  # seeing a Slurm step, Open MPI would insist on a process manager
    yield
    after = c_environment()
    for name in after.keys() - before.keys():
        os.unsetenv(name)
    for name, value in before.items() - after.items():
        os.putenv(name, value)


def end_mpi(starter: int) -> None:
    if os.getpid() != starter:
        return
    ended = threading.Event()
    worker.submit(library.dibit_python_mpi_end)
    worker.submit(ended.set)
    ended.wait()


def start_mpi() -> None:
    """On the worker. Starts MPI unless somebody has."""
    state = library.dibit_python_mpi_state()
    if state == MpiState.ENDED:
        raise UsageError("MPI has been finalised, and cannot start again in this process")
    if state == MpiState.ONE_THREAD:
        raise UsageError("dibit calls MPI from its own thread: set mpi4py.rc.thread_level to 'multiple'")
    if state != MpiState.NOT_STARTED:
        return
    if c_environment().keys() & LAUNCHER_VARIABLES:
        library.dibit_python_mpi_start()
    else:
        with lone_environment():
            library.dibit_python_mpi_start()
    atexit.register(end_mpi, os.getpid())
