"""A private SLURM cluster for tests and benchmarks, whose hosts are Linux namespaces."""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from scaling.hosts import Host, Network

JOBS = Path(__file__).parents[1] / "jobs"
_CONFIGURATION = """
ClusterName=namespaces
SlurmctldHost=head
AuthInfo=socket={home}/munge.socket
SlurmUser=root
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/%n/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/%n/slurmd.pid
SlurmctldLogFile={home}/slurmctld.log
SlurmdLogFile={home}/%n/slurmd.log
TmpFS=/run
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
SlurmdTimeout=10
MessageTimeout=5
ReturnToService=2
KillOnBadExit=1
KillWait=20
MailProg=/bin/true
NodeName=host[1-{count}] CPUs=2
PartitionName=all Nodes=ALL Default=YES
"""
_MUNGE = {"key-file": "key", "socket": "munge.socket", "pid-file": "pid", "seed-file": "seed"}


def what_is_missing() -> str | None:
    needed = ("munged", "slurmctld", "slurmd", "ip", "unshare", "nsenter")
    if os.geteuid() != 0 or not all(map(shutil.which, needed)):
        return "a cluster in namespaces needs root, slurm-wlm, munge and iproute2"
    return None


def wait_for(condition: Callable[[], object], seconds: float = 300, pause: float = 0.3) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"nothing happened in {seconds:g} s")
        time.sleep(pause)


class Cluster:
    """A running SLURM cluster. Calling it runs a command on the head node, and returns stdout."""

    def __init__(self, network: Network, home: Path) -> None:
        self.network, self.hosts = network, network.hosts
        home.chmod(0o755)
        (home / "key").write_bytes(os.urandom(128))
        (home / "key").chmod(0o600)
        (home / "state").mkdir()
        (home / "slurm.conf").write_text(_CONFIGURATION.format(home=home, count=len(self.hosts)))
        if self("slurmd", "-V").split()[-1] >= "24.11":
            # From this version on, slurmd would ask systemd for a cgroup.
            (home / "cgroup.conf").write_text("CgroupPlugin=disabled\n")
        files = (f"--{option}={home / name}" for option, name in _MUNGE.items())
        network.head.serve("munged", "--foreground", "--force", *files)
        wait_for((home / "munge.socket").exists, 30, 0.05)
        network.head.serve("slurmctld", "-D")
        for host in self.hosts:
            self._enlist(host)
        self.restore()

    def __call__(self, *arguments: object, cwd: Path | None = None) -> str:
        return self.network.head.run(*arguments, cwd=cwd).stdout.strip()

    def _enlist(self, host: Host) -> None:
        host.serve("slurmd", "-D", "-b", "-N", host.name)

    def restore(self) -> None:
        """Cancel every job, restart or reconnect every host, and wait until the cluster is idle."""
        self("scancel", "--user=root")
        for host in self.hosts:
            if host.is_up:
                self.network.mend(host)
            else:
                self.network.power_on(host)
                self._enlist(host)

        def is_idle() -> bool:
            for name in self("sinfo", "-hN", "-t", "down,drain", "-o", "%N").split():
                self("scontrol", "update", f"node={name}", "state=resume")
            return self("sinfo", "-h", "-o", "%T") == "idle" and not self("squeue", "-h")

        wait_for(is_idle, 120)

    def submit(
        self, folder: Path, script: str | Path, *arguments: object, options: Sequence[str] = ()
    ) -> str:
        done = self.network.head.run(
            "sbatch", "--parsable", *options, JOBS / script, *arguments, cwd=folder
        )
        if done.returncode:
            raise RuntimeError(done.stderr)
        return done.stdout.strip()

    def hurry(self, job: str) -> bool:
        """Skip SLURM's two-minute wait if the job was requeued. Return whether it has ended."""
        waiting = self("squeue", "-hr", "-j", job, "-o", "%i %r").splitlines()
        for task in (line.split()[0] for line in waiting if "BeginTime" in line):
            time.sleep(2)  # SLURM refuses to start a job in the second in which it ended.
            self("scontrol", "update", "job", task, "StartTime=now")
        return not waiting

    def finish(self, job: str, folder: Path, seconds: float = 300) -> str:
        """Wait for the job to end, and return its output."""

        def output() -> str:
            paths = sorted(folder.glob(f"slurm-{job}[._]*out"))
            return "".join(path.read_text("utf-8", errors="replace") for path in paths)

        try:
            wait_for(lambda: self.hurry(job), seconds)
        except TimeoutError:
            raise TimeoutError(f"job {job} has not ended:\n{self('squeue')}\n{output()}") from None
        return output()

    def states(self, job: str) -> set[str]:
        return set(self("squeue", "-h", "-j", job, "-t", "all", "-o", "%T").split())


@contextmanager
def running(count: int = 3, environment: Mapping[str, str] = os.environ) -> Iterator[Cluster]:
    with tempfile.TemporaryDirectory(prefix="slurm-") as folder:
        settings = {name: text for name, text in environment.items() if name != "UCX_TLS"} | {
            "SLURM_CONF": f"{folder}/slurm.conf",
            "PATH": f"{Path(sys.executable).parent}:{environment['PATH']}",
            "OMPI_MCA_btl": "self,sm,tcp",
        }
        with closing(Network(count, Path(folder), settings)) as network:
            yield Cluster(network, Path(folder))
