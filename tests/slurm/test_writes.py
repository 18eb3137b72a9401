"""Records every write of jobs on three hosts, and holds them to the rules of NFS, Lustre and SMB."""

import re
import shutil
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import pytest
from conftest import unsanitized
from hosts import across, three_hosts
from running import clustered, contents, started, unavailable

pytestmark = unsanitized

FOLIO = 2 << 20  # the most to which Linux's NFS client widens a write on x86-64
STRIPE = 1 << 20  # Lustre's default
WRITES = "write,writev,pwrite64,pwritev,pwritev2"


@dataclass
class File:
    writes: list = field(default_factory=list)  # host, start, end
    locks: list = field(default_factory=list)  # start
    unflushed: set = field(default_factory=set)  # hosts


@pytest.fixture
def traced(tmp_path):
    """Runs dibit under strace, and gives what was done to each file in the folder `shared`."""
    if not shutil.which("strace"):
        unavailable("strace is not installed")
    (tmp_path / "shared").mkdir()
    tracer = f'exec strace -f --seccomp-bpf -y -s0 -e {WRITES},flock,fcntl,fsync -o "$(hostname).trace" "$@"'

    def run(*arguments):
        line = across(hosts, tmp_path, *arguments, "--threads", 1, before=("sh", "-c", tracer, "-"))
        with started(line, tmp_path) as job:
            errors = job.communicate(timeout=200)[1]
        assert job.returncode == 0, errors
        return read_traces(tmp_path)

    with three_hosts(tmp_path) as hosts:
        yield run


def read_traces(folder):
    files = defaultdict(File)
    pattern = rf"(\w+)\(\d+<{re.escape(str(folder))}/shared/(.*?)>(.*)"
    for trace in folder.glob("*.trace"):
        for call, name, rest in re.findall(pattern, trace.read_text()):
            file = files[name]
            if call == "fsync":
                file.unflushed.discard(trace.stem)
            elif call == "flock":
                file.locks.append(0)
            elif call == "fcntl":
                file.locks += map(int, re.findall(r"SETLK.*l_start=(\d+)", rest))
            else:
                assert call == "pwrite64", f"{call} on {name}: its place is not recorded"
                count, offset = map(int, re.findall(r"\d+", rest)[:2])
                file.writes.append((trace.stem, offset, offset + count))
                file.unflushed.add(trace.stem)
    return {name: file for name, file in files.items() if file.writes}


def check_rules(files):
    for name, file in files.items():
        owners = {}
        for host, start, end in file.writes:
            for folio in range(start // FOLIO, (end - 1) // FOLIO + 1):
                assert owners.setdefault(folio, host) == host, f"NFS: two hosts write near {start} of {name}"
            assert all(end <= lock for lock in file.locks), f"SMB: a lock covers byte {start} of {name}"
        assert not file.unflushed, f"a full disk would go unseen: {name}"


def hosts_of(file):
    return {host for host, _, _ in file.writes}


def test_an_index_and_results_of_fixed_and_varying_width(traced, dibit, tmp_path):
    np.save(tmp_path / "rows.npy", clustered(20000, 8))
    files = traced("build", "rows.npy", "-o", "shared/index")
    check_rules(files)
    assert len(set().union(*map(hosts_of, files.values()))) == 3

    search = ("query", "shared/index", "rows.npy", "--top", 100, "--probes", 4, "--memory", "1G")
    for name in ("found.ibin", "found.tsv"):
        (file,) = traced(*search, "-o", f"shared/{name}").values()
        check_rules({name: file})
        assert len(hosts_of(file)) == 3 and file.locks
        size = (tmp_path / "shared" / name).stat().st_size
        assert sum(end - start for _, start, end in file.writes) == size
        assert len(file.writes) <= size // STRIPE, file.writes
        assert all(start % STRIPE == 0 or end % STRIPE == 0 for _, start, end in file.writes), file.writes
        dibit(*search, "-o", name)
        assert contents(tmp_path / "shared" / name) == contents(tmp_path / name)


@pytest.mark.parametrize(("flags", "saved"), [((), "pairs-"), (("--exact",), "groups-")])
def test_the_files_of_a_checkpoint(traced, tmp_path, flags, saved):
    np.save(tmp_path / "rows.npy", clustered(20000, 8))
    saving = ("--checkpoint", "shared/saved", "--checkpoint-every", 0.001, "--memory", "64M", *flags)
    files = traced("dedup", "rows.npy", "--min-similarity", 0.99, "-o", "shared/groups.tsv", *saving)
    check_rules(files)
    assert any(name.startswith(f"saved/dibit.work/{saved}") for name in files)
