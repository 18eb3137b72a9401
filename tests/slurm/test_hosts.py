"""A join over TCP between three hosts, which are namespaces on a switch that leads nowhere else."""

import json
import signal
from contextlib import ExitStack

import numpy as np
import pytest
from conftest import PROGRAM, unsanitized
from running import Namespace, clustered, contents, has_saved, ranks_of, send, started, wait_until

pytestmark = unsanitized

SUBNET = "10.77.0"


@pytest.fixture
def hosts(tmp_path):
    """Each has its own name, address and empty scratch folder; tmp_path is their shared file system."""
    (tmp_path / "scratch").mkdir()
    with ExitStack() as stack:
        switch = stack.enter_context(Namespace("--net"))
        switch.prepare("ip", "link", "add", "name", "switch", "up", "type", "bridge")
        found = {}
        for number in (1, 2, 3):
            host = found[f"{SUBNET}.{number}"] = stack.enter_context(Namespace("--net", "--mount", "--uts"))
            cable = ("type", "veth", "peer", "name", "cable", "netns", host.pid)
            switch.prepare("ip", "link", "add", "name", f"port{number}", "up", "master", "switch", *cable)
            host.prepare("ip", "address", "add", f"{SUBNET}.{number}/24", "dev", "cable")
            host.prepare("ip", "link", "set", "dev", "cable", "up")
            host.prepare("ip", "link", "set", "dev", "lo", "up")
            host.prepare("hostname", f"host{number}")
            host.prepare("mount", "-t", "tmpfs", "scratch", tmp_path / "scratch")
        # In the place of ssh.
        cases = "".join(
            f'{address}) exec {" ".join(host.enter())} sh -c "$*";;\n' for address, host in found.items()
        )
        (tmp_path / "agent").write_text(f"#!/bin/sh\nhost=$1\nshift\ncase $host in\n{cases}esac\nexit 1\n")
        (tmp_path / "agent").chmod(0o755)
        yield found


def across(hosts, folder, *arguments):
    settings = {
        "plm_rsh_agent": folder / "agent",
        "plm_rsh_no_tree_spawn": 1,
        "pml": "ob1",
        "btl": "self,tcp",
    }
    mca = [word for name, value in settings.items() for word in ("--mca", name, value)]
    launcher = [
        "mpirun",
        "-q",
        "--leave-session-attached",
        "--bind-to",
        "none",
        "--host",
        ",".join(hosts),
        "-np",
        len(hosts),
        *mca,
    ]
    return list(map(str, [*hosts[f"{SUBNET}.1"].enter(folder), *launcher, PROGRAM, *arguments]))


def bytes_received(host):
    lines = host.path("").parent.joinpath("net", "dev").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if "cable:" in line)


def test_three_hosts_give_the_one_host_answer_and_outlive_a_killed_rank(hosts, dibit, tmp_path):
    np.save(tmp_path / "rows.npy", clustered(60000))
    dibit("build", "rows.npy", "-o", "index")
    dibit("join", "index", "-o", "one-host.ibin")
    join = (
        "join",
        "index",
        "--scratch",
        "scratch",
        "--memory",
        "64M",
        "--threads",
        1,
        "--report",
        "report.json",
    )

    with started(across(hosts, tmp_path, *join, "-o", "unbroken.ibin"), tmp_path) as job:
        errors = job.communicate(timeout=120)[1]
    assert job.returncode == 0, errors
    assert contents(tmp_path / "unbroken.ibin") == contents(tmp_path / "one-host.ibin")
    assert all(bytes_received(host) > 1 << 20 for host in hosts.values())

    line = across(
        hosts, tmp_path, *join, "-o", "graph.ibin", "--checkpoint", "saved", "--checkpoint-every", 0.001
    )
    with started(line, tmp_path) as job:
        wait_until(lambda: has_saved(tmp_path / "saved"))
        ranks = ranks_of(job.pid)
        assert len(ranks) == 3
        send(ranks[-1:], signal.SIGKILL)
        job.communicate(timeout=30)
    assert job.returncode != 0
    assert not (tmp_path / "graph.ibin").exists()

    for host in hosts.values():
        assert not list(host.path(tmp_path / "scratch").iterdir())
    with started(line, tmp_path) as job:
        errors = job.communicate(timeout=120)[1]
    assert job.returncode == 0, errors
    assert json.loads((tmp_path / "report.json").read_text())["resumed_rows"] > 0
    assert contents(tmp_path / "graph.ibin") == contents(tmp_path / "one-host.ibin")
