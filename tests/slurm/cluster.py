"""A private one-node Slurm cluster on loopback, with its own munge key."""

import getpass
import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

from running import unavailable

SEARCH_PATH = f"{os.environ['PATH']}:/usr/sbin:/sbin"

CONFIGURATION = """\
ClusterName=dibit
SlurmctldHost={host}({address})
SlurmctldPort={controller_port}
SlurmdPort={node_port}
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={home}/munge.socket,cred_expire=5
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
TmpFS={home}
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0,bf_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=5
NodeName={host} NodeAddr={address} CPUs=4 RealMemory=4096
PartitionName=all Nodes={host} Default=YES MaxTime=INFINITE State=UP
PartitionName=short Nodes={host} MaxTime=60 State=UP
"""


class Cluster:
    def __init__(self, home):
        inherited = {
            name: value for name, value in os.environ.items() if not name.startswith(("SLURM", "SBATCH"))
        }
        self.environment = {**inherited, "PATH": SEARCH_PATH, "SLURM_CONF": str(home / "slurm.conf")}

    def ask(self, *words, folder=None, check=True):
        line = list(map(str, words))
        done = subprocess.run(
            line, env=self.environment, cwd=folder, capture_output=True, text=True, timeout=60
        )
        assert done.returncode == 0 or not check, done.stderr
        return done.stdout.strip()

    def job(self, number):
        words = self.ask("scontrol", "--oneliner", "show", "job", number).split()
        return dict(word.split("=", 1) for word in words if "=" in word)


def free_ports(address):
    with socket.create_server((address, 0)) as first, socket.create_server((address, 0)) as second:
        return {"controller_port": first.getsockname()[1], "node_port": second.getsockname()[1]}


def configure(home):
    host = socket.gethostname().split(".")[0]
    try:
        address = socket.gethostbyname(host)
    except OSError:
        address = "nothing"
    if not address.startswith("127."):
        unavailable(
            f"Slurm's daemons listen where the host's name points, and that is {address}, not loopback"
        )
    text = CONFIGURATION.format(
        home=home, host=host, address=address, user=getpass.getuser(), **free_ports(address)
    )
    (home / "slurm.conf").write_text(text)
    (home / "munge.key").touch(mode=0o600)
    (home / "munge.key").write_bytes(os.urandom(128))
    for name in ("state", "spool"):
        (home / name).mkdir()


@contextmanager
def daemon(cluster, home, line, is_ready):
    log = home / f"{line[0]}.log"
    with log.open("w") as sink:
        process = subprocess.Popen(line, env=cluster.environment, cwd=home, stdout=sink, stderr=sink)
    try:
        deadline = time.monotonic() + 30
        while not is_ready():
            if process.poll() is not None or time.monotonic() > deadline:
                unavailable(f"{line[0]} did not start: {log.read_text()[-800:]}")
            time.sleep(0.1)
        yield
    finally:
        process.terminate()
        try:
            process.wait(15)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


@contextmanager
def private_cluster():
    for program in ("munged", "slurmctld", "slurmd", "sbatch"):
        if not shutil.which(program, path=SEARCH_PATH):
            unavailable(f"{program} is not installed")
    if os.geteuid() != 0:
        unavailable("slurmd needs root to start jobs")
    with ExitStack() as stack:
        # Not pytest's folder: the path of a socket must be short.
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="dibit-slurm-")))
        home.chmod(0o755)
        configure(home)
        cluster = Cluster(home)
        munge = [f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "seed")]
        for line, is_ready in [
            (
                ["munged", "--foreground", f"--socket={home}/munge.socket", *munge],
                (home / "munge.socket").exists,
            ),
            (["slurmctld", "-D", "-c"], (home / "state" / "clustername").exists),
            (["slurmd", "-D"], lambda: cluster.ask("sinfo", "-h", "-o", "%T", check=False) == "idle"),
        ]:
            stack.enter_context(daemon(cluster, home, line, is_ready))
        try:
            yield cluster
        finally:
            cluster.ask("scancel", f"--user={getpass.getuser()}", check=False)
            deadline = time.monotonic() + 15
            while cluster.ask("squeue", "-h", check=False) and time.monotonic() < deadline:
                time.sleep(0.2)
