"""Three hosts, which are namespaces on a switch that leads nowhere else."""

from contextlib import ExitStack, contextmanager

from conftest import PROGRAM
from running import Namespace

SUBNET = "10.77.0"


@contextmanager
def three_hosts(folder):
    """Each has its own name, address and empty scratch folder; `folder` is their shared file system."""
    (folder / "scratch").mkdir()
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
            host.prepare("mount", "-t", "tmpfs", "scratch", folder / "scratch")
        # In the place of ssh.
        cases = "".join(
            f'{address}) exec {" ".join(host.enter())} sh -c "$*";;\n' for address, host in found.items()
        )
        (folder / "agent").write_text(f"#!/bin/sh\nhost=$1\nshift\ncase $host in\n{cases}esac\nexit 1\n")
        (folder / "agent").chmod(0o755)
        yield found


def across(hosts, folder, *arguments, before=()):
    """The command line for a rank on each host. `before` stands before the program."""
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
    return list(map(str, [*hosts[f"{SUBNET}.1"].enter(folder), *launcher, *before, PROGRAM, *arguments]))
