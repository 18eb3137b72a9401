"""Runs whole processes on the benchmark's cores, and measures their wall time and peak memory."""

import contextlib
import os
import platform
import re
import resource
import shlex
import subprocess
import tempfile
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

QUIET = 0.1  # the greatest disturbance at which a time is trusted


class RunFailed(Exception):
    """A side ended with an error, or gave an answer of the wrong shape."""


@dataclass(frozen=True)
class Usage:
    seconds: float
    peak_bytes: int  # resident on all ranks together, with what they share counted once
    blas: str  # the kernels that the process's OpenBLAS libraries said they chose
    disturbance: float  # the share of the cores' time that went to other work
    output: str


def cpu_field(name: str) -> str:
    found = re.search(rf"^{name}\s*: (.*)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    return found[1] if found else ""


def foreign_seconds() -> float:
    """A clock of the time that our cores gave to anything but this process's finished children."""
    ours = {f"cpu{core}" for core in os.sched_getaffinity(0)}
    lines = [line.split() for line in Path("/proc/stat").read_text().splitlines()]
    ticks = sum(int(line[field]) for line in lines if line[0] in ours for field in (1, 2, 3, 8))
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return ticks / os.sysconf("SC_CLK_TCK") - children.ru_utime - children.ru_stime


def resident_kib(path: Path, *fields: str) -> int:
    found = re.findall(rf"^(?:{'|'.join(fields)}):\s*(\d+) kB$", path.read_text(), re.MULTILINE)
    return sum(map(int, found))


def own_kib_of_ranks(pid: int) -> int:
    """Of the processes at the ends of a tree, without their shared memory."""
    tasks = Path(f"/proc/{pid}/task").iterdir()
    children = [int(child) for task in tasks for child in (task / "children").read_text().split()]
    return sum(map(own_kib_of_ranks, children)) or resident_kib(
        Path(f"/proc/{pid}/status"), "RssAnon", "RssFile"
    )


class MemoryWatch(threading.Thread):
    """Samples a launcher's ranks. Adding up their own peaks would count shared memory once for each."""

    def __init__(self) -> None:
        super().__init__()
        self.shared_before = resident_kib(Path("/proc/meminfo"), "Shmem")
        self.peak_kib = 0
        self.launcher = 0
        self.ended = threading.Event()

    def run(self) -> None:
        while not self.ended.wait(0.04):
            with contextlib.suppress(OSError):
                shared = resident_kib(Path("/proc/meminfo"), "Shmem") - self.shared_before
                self.peak_kib = max(self.peak_kib, own_kib_of_ranks(self.launcher) + max(shared, 0))


@dataclass(frozen=True)
class Machine:
    cores: int
    hold_to_avx2: bool

    def instructions(self) -> str:
        flags = cpu_field("flags").split()
        if "avx512bw" in flags and not self.hold_to_avx2:
            return "avx512"
        return "avx2" if "avx2" in flags else platform.machine()

    def environment(self, threads: int | None) -> dict[str, str]:
        """With `threads` None the program chooses its own number."""
        settings = {
            "OPENBLAS_VERBOSE": "2",
            "OMPI_ALLOW_RUN_AS_ROOT": "1",
            "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        }
        # An OpenBLAS older than the CPU falls back to SSE kernels unless it is told what to use.
        kernel = {"avx512": "SkylakeX", "avx2": "Haswell"}.get(self.instructions())
        if kernel:
            settings["OPENBLAS_CORETYPE"] = kernel
        if threads:
            pools = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")
            settings |= dict.fromkeys(pools, str(threads))
        if self.hold_to_avx2:
            settings |= {"DIBIT_KERNELS": "avx2", "FAISS_SIMD_LEVEL": "AVX2", "FAISS_OPT_LEVEL": "avx2"}
            settings |= {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}
        return dict(os.environ) | settings

    def run(self, command: Sequence[object], threads: int | None, launcher: Sequence[str] = ()) -> Usage:
        words = [str(word) for word in command]
        with tempfile.NamedTemporaryFile("r") as peaks:
            # GNU time gives each process's true peak, which sampling may miss.
            timed = [*launcher, "time", "--format=%M", "--append", f"--output={peaks.name}", *words]
            environment = self.environment(threads)
            watch, pipe = MemoryWatch(), subprocess.PIPE
            foreign, start = foreign_seconds(), time.perf_counter()
            with subprocess.Popen(
                timed, env=environment, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe, text=True
            ) as done:
                watch.launcher = done.pid
                if launcher:
                    watch.start()
                try:
                    output, errors = done.communicate()
                finally:
                    watch.ended.set()
            seconds = time.perf_counter() - start
            disturbance = max(0, foreign_seconds() - foreign) / seconds / self.cores
            if done.returncode != 0:
                lines = [line for line in errors.splitlines() if line and not line.startswith("Core: ")]
                raise RunFailed(
                    f"status {done.returncode} from {shlex.join(words)}\n" + "\n".join(lines[-12:])
                )
            peak_bytes = 1024 * max(watch.peak_kib, *map(int, peaks))
        blas = sorted(set(re.findall(r"^Core: (\w+)", errors, re.MULTILINE)))
        return Usage(seconds, peak_bytes, ", ".join(blas), disturbance, output)
