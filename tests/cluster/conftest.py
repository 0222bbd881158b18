"""A real SLURM of one node on the loopback, with its own key, socket and ports."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support import CHECKOUT, ENVIRONMENT, wait_for

CONFIGURATION = """
ClusterName=loopback
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
AuthInfo=socket={home}/munge.socket
SlurmUser=root
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
SlurmctldLogFile={home}/slurmctld.log
SlurmdLogFile={home}/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
MailProg=/bin/true
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes=ALL Default=YES
"""


class Slurm:
    def __init__(self, home):
        path = f"{Path(sys.executable).parent}:{ENVIRONMENT['PATH']}"
        self.environment = ENVIRONMENT | {"SLURM_CONF": f"{home}/slurm.conf", "PATH": path}

    def __call__(self, *arguments, cwd=None):
        command = list(map(str, arguments))
        return subprocess.run(
            command, env=self.environment, cwd=cwd, capture_output=True, text=True
        ).stdout.strip()

    def submit(self, folder, script, *arguments, options=()):
        job = self(
            "sbatch", "--parsable", *options, CHECKOUT / "jobs" / script, *arguments, cwd=folder
        )
        assert job.isdecimal()
        return job

    def finish(self, job, folder):
        """Gives the job's output, once it has ended."""

        def has_ended():
            waiting = self("squeue", "-hr", "-j", job, "-o", "%i %r").splitlines()
            for task in (line.split()[0] for line in waiting if "BeginTime" in line):
                # Not in two minutes; but SLURM refuses a start in the second of the last end.
                time.sleep(2)
                self("scontrol", "update", "job", task, "StartTime=now")
            return not waiting

        wait_for(has_ended, pause=0.5)
        return "".join(path.read_text("utf-8") for path in sorted(folder.glob(f"slurm-{job}*.out")))

    def states(self, job):
        return set(self("squeue", "-h", "-j", job, "-t", "all", "-o", "%T").split())


def free_ports():
    with (
        socket.create_server(("127.0.0.1", 0)) as first,
        socket.create_server(("127.0.0.1", 0)) as second,
    ):
        return [each.getsockname()[1] for each in (first, second)]


@pytest.fixture(scope="session")
def slurm():
    if os.geteuid() != 0 or not all(map(shutil.which, ("munged", "slurmctld", "slurmd"))):
        pytest.skip("starting SLURM needs root, slurm-wlm and munge")
    with tempfile.TemporaryDirectory(prefix="slurm-") as folder, ExitStack() as daemons:
        home, cluster = Path(folder), Slurm(folder)
        home.chmod(0o755)
        (home / "key").write_bytes(os.urandom(128))
        (home / "key").chmod(0o600)
        for name in ("state", "spool"):
            (home / name).mkdir()
        (home / "slurm.conf").write_text(CONFIGURATION.format(home=home, ports=free_ports()))
        if cluster("slurmd", "-V").split()[-1] >= "24.11":  # It would ask systemd for a cgroup.
            (home / "cgroup.conf").write_text("CgroupPlugin=disabled\n")

        def start(*command):
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            daemon = daemons.enter_context(
                subprocess.Popen(command, env=cluster.environment, **quiet)
            )
            daemons.callback(daemon.terminate)

        files = {
            "key-file": "key",
            "socket": "munge.socket",
            "pid-file": "munge.pid",
            "seed-file": "seed",
        }
        start("munged", "--foreground", "--force", *(f"--{k}={home / v}" for k, v in files.items()))
        wait_for((home / "munge.socket").exists, 30)
        start("slurmctld", "-D")
        start("slurmd", "-D", "-N", "localhost")
        wait_for(lambda: cluster("sinfo", "-h", "-o", "%T") == "idle", 60, pause=0.3)
        yield cluster
        cluster("scancel", "--user=root")
        wait_for(lambda: not cluster("squeue", "-h"), 60, pause=0.3)
