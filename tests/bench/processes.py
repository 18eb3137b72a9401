"""Runs whole processes on the benchmark's cores, and measures their wall time and peak memory."""

import os
import platform
import re
import resource
import shlex
import subprocess
import tempfile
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
    peak_bytes: int  # the peak resident sizes, summed over ranks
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
            # GNU time wraps each rank: a launcher's own resource usage would give only the largest.
            timed = [*launcher, "time", "--format=%M", "--append", f"--output={peaks.name}", *words]
            environment = self.environment(threads)
            foreign, start = foreign_seconds(), time.perf_counter()
            done = subprocess.run(
                timed, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True
            )
            seconds = time.perf_counter() - start
            disturbance = max(0, foreign_seconds() - foreign) / seconds / self.cores
            if done.returncode != 0:
                lines = [line for line in done.stderr.splitlines() if line and not line.startswith("Core: ")]
                raise RunFailed(
                    f"status {done.returncode} from {shlex.join(words)}\n" + "\n".join(lines[-12:])
                )
            peak_bytes = 1024 * sum(int(line) for line in peaks)
        blas = sorted(set(re.findall(r"^Core: (\w+)", done.stderr, re.MULTILINE)))
        return Usage(seconds, peak_bytes, ", ".join(blas), disturbance, done.stdout)
