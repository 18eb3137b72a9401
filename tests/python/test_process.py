"""How the package behaves in its process: progress, Ctrl-C, threads, children and the end."""

import fcntl
import os
import pty
import struct
import subprocess
import sys
import termios
from contextlib import suppress

import pytest
from conftest import command
from jupyter_client import KernelManager
from reference import run_python

START = """
import numpy as np, dibit
rows = np.random.default_rng(0).normal(size=(2000, 16))
"""
# Many short rounds. The file appears only if it runs to its end.
ENDLESS = "dibit.join(np.ones((4_000_000, 16), 'i1'), np.tile(rows, (9, 1)), exact=True, output='all.ibin')"


def test_a_terminal_shows_progress_and_ctrl_c_stops_the_work(tmp_path):
    script = f"""{START}
try:
    {ENDLESS}
except KeyboardInterrupt:
    print("stopped, then", dibit.join(rows).neighbors.shape)
"""
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 100, 0, 0))
    line = ["setsid", "--ctty", sys.executable, "-c", script]
    with subprocess.Popen(line, cwd=tmp_path, stdin=terminal, stdout=terminal, stderr=terminal) as python:
        os.close(terminal)
        shown = b""
        try:
            while b"%|" not in shown:
                shown += os.read(screen, 4096)
            os.write(screen, b"\x03")
            with suppress(OSError):  # at the end of the last process on the terminal
                while True:
                    shown += os.read(screen, 4096)
            assert python.wait() == 0
        finally:
            python.kill()
            os.close(screen)
    assert b"dibit: " in shown and b"stopped, then (2000, 10)" in shown and not os.listdir(tmp_path)


def test_a_notebook_shows_progress_and_can_interrupt(tmp_path):
    kernel = KernelManager(transport="ipc", ip=str(tmp_path / "k"), connection_file=str(tmp_path / "k.json"))
    kernel.start_kernel(cwd=tmp_path, env={**os.environ, "IPYTHONDIR": str(tmp_path)})
    notebook = kernel.client()
    shown = []

    def watch(message):
        text = message["content"].get("text", "")
        if "%|" in text and not any("%|" in earlier for earlier in shown):
            kernel.interrupt_kernel()
        shown.append(text)

    try:
        notebook.start_channels()
        notebook.wait_for_ready(timeout=200)
        reply = notebook.execute_interactive(START + ENDLESS, output_hook=watch, timeout=200)
        assert reply["content"]["ename"] == "KeyboardInterrupt" and "dibit: " in "".join(shown)
        notebook.execute_interactive(
            "print(dibit.join(rows).neighbors.shape)", output_hook=watch, timeout=200
        )
        assert "(2000, 10)" in "".join(shown) and not list(tmp_path.glob("all.*"))
    finally:
        notebook.stop_channels()
        kernel.shutdown_kernel(now=True)


@pytest.mark.parametrize("progress", [None, True])
def test_a_log_gets_progress_only_on_request(progress):
    log = run_python(START + f"dibit.join(rows, progress={progress})").stderr
    assert "dibit: " in log if progress else log == ""


def test_other_threads_run_during_a_call():
    """The library waits at a pipe, which only another Python thread can fill."""
    script = """
import io, os, threading
reader, writer = os.pipe()
def fill():
    with open(writer, "wb") as pipe:
        for row in np.tile(rows, (5, 1)):
            pipe.write(" ".join(map(str, row)).encode() + b"\\n")
threading.Thread(target=fill).start()
print(dibit.join(f"/dev/fd/{reader}", top=1).neighbors.shape)
"""
    assert run_python(START + script).stdout == "(10000, 1)\n"


def test_children_work_after_a_call(tmp_path):
    script = f"""
import multiprocessing, subprocess
def total(top):
    return dibit.join(rows, top=top, threads=2).neighbors.sum()
before = subprocess.check_output("env")
expected = total(3)
assert sorted(subprocess.check_output("env").splitlines()) == sorted(before.splitlines())
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.map(total, [3]) == [expected]
np.save("rows.npy", rows)
subprocess.check_call({command("join", "rows.npy", "--top", 3, "-o", "found.npy", ranks=2)})
print(np.load("found.npy")["neighbor"].sum() == expected)
"""
    assert run_python(START + script, cwd=tmp_path).stdout == "True\n"


def test_the_shell_of_a_slurm_step_needs_no_launcher():
    step = {"SLURM_JOB_ID": "7", "SLURM_JOBID": "7", "SLURM_STEP_ID": "0", "SLURM_NODELIST": "localhost"}
    done = run_python(START + "print(dibit.join(rows).report.ranks)", env={**os.environ, **step})
    assert done.stdout == "1\n"


def test_mpi4py_may_come_later_and_end_mpi():
    script = """
index = dibit.Index(rows)
from mpi4py import MPI
print(dibit.join(rows, comm=MPI.COMM_WORLD).report.ranks)
MPI.Finalize()
del index
try:
    dibit.join(rows)
except dibit.UsageError as error:
    print(error)
"""
    assert run_python(START + script).stdout.startswith("1\nMPI has been finalised")


def test_mpi_for_one_thread_is_refused():
    script = """
import mpi4py, pytest
mpi4py.rc.thread_level = "funneled"
from mpi4py import MPI
with pytest.raises(dibit.UsageError, match="thread_level") as caught:
    dibit.join(rows, comm=MPI.COMM_WORLD)
print(caught.type.__name__)
"""
    assert run_python(START + script).stdout == "UsageError\n"


def test_importing_loads_no_optional_package():
    script = (
        "import sys, dibit; print({'scipy', 'pandas', 'pyarrow', 'sklearn', 'mpi4py'} & set(sys.modules))"
    )
    assert run_python(script).stdout == "set()\n"
