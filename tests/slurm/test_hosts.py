"""A join over TCP between three hosts."""

import json
import signal

import numpy as np
import pytest
from conftest import unsanitized
from hosts import across, three_hosts
from running import clustered, contents, has_saved, ranks_of, send, started, wait_until

pytestmark = unsanitized


@pytest.fixture
def hosts(tmp_path):
    with three_hosts(tmp_path) as found:
        yield found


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
