"""For tests that watch, signal and kill a running job, or give it a machine of its own."""

import os
import signal
import subprocess
import time
from collections import defaultdict
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest


def unavailable(reason):
    """Skips a test that this machine cannot host. In CI that is a failure."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def clustered(count, dimension=32, seed=0):
    """Rows around the same 50 centres, whatever the seed."""
    centres = np.random.default_rng(dimension).normal(size=(50, dimension))
    random = np.random.default_rng(seed)
    rows = centres[random.integers(50, size=count)] + 0.6 * random.normal(size=(count, dimension))
    return rows.astype(np.float32)


def contents(path):
    """The bytes of a file, or of each file under a folder."""
    if path.is_file():
        return path.read_bytes()
    return {str(file.relative_to(path)): file.read_bytes() for file in path.rglob("*") if file.is_file()}


def wait_until(condition, seconds=90, pause=0.002):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return result


def has_saved(checkpoint):
    """Whether a search has saved its first state: field 3 of the message that follows the frame."""
    with suppress(FileNotFoundError):
        message = (checkpoint / "dibit.checkpoint").read_bytes()[24:]
        settings_end = 3 + (message[1] & 127) + (message[2] << 7)
        return message[settings_end + 9 : settings_end + 11] == b"\x18\x01"
    return False


def family(pid):
    """A process and all that descend from it."""
    children = defaultdict(list)
    for status in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError, IndexError):
            children[int(status.read_text().rpartition(")")[2].split()[1])].append(int(status.parent.name))
    found = [pid]
    for parent in found:
        found += children[parent]
    return found


def ranks_of(pid):
    """The dibit processes among them."""
    found = []
    for member in family(pid):
        with suppress(OSError):
            if Path(f"/proc/{member}/comm").read_text() == "dibit\n":
                found.append(member)
    return found


def send(pids, number):
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, number)


@contextmanager
def started(line, folder, **more):
    """A job in the background. None of its processes outlives the block."""
    job = subprocess.Popen(
        line,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **more,
    )
    try:
        yield job
    finally:
        if job.poll() is None:
            send(family(job.pid), signal.SIGKILL)
            job.communicate()


class Namespace:
    """New namespaces of the kinds given as unshare's flags, which last until the block ends."""

    def __init__(self, *kinds):
        self.kinds = kinds

    def __enter__(self):
        line = ["unshare", *self.kinds, "sh", "-c", "echo ready; exec cat"]
        pipe = subprocess.PIPE
        self.holder = subprocess.Popen(line, stdin=pipe, stdout=pipe, stderr=pipe, text=True)
        if not self.holder.stdout.readline():
            unavailable(f"cannot make namespaces: {self.holder.communicate()[1].strip()}")
        self.pid = self.holder.pid
        return self

    def __exit__(self, *_):
        self.holder.communicate()

    def enter(self, folder="/"):
        """What to put before a command line to run it inside."""
        return ["nsenter", "--target", str(self.pid), *self.kinds, "env", "--chdir", str(folder)]

    def prepare(self, *words):
        done = subprocess.run([*self.enter(), *map(str, words)], capture_output=True, text=True)
        if done.returncode:
            unavailable(f"{' '.join(map(str, words))}: {done.stderr.strip()}")

    def path(self, inside):
        """Where a path of the mount namespace is seen from outside."""
        return Path(f"/proc/{self.pid}/root{inside}")
