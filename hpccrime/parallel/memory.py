"""How much memory a job may use, and how much it has used."""

import os
import resource
import socket
import sys
from pathlib import Path

import psutil

from hpccrime.parallel.collective import Comm


def machine_bytes() -> int:
    """This machine's memory, or less under a container's or SLURM's limit."""
    limits = [int(psutil.virtual_memory().total)]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        path = Path("/sys/fs/cgroup", name)
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    megabytes = int(os.environ.get("SLURM_MEM_PER_NODE", 0)) or int(
        os.environ.get("SLURM_MEM_PER_CPU", 0)
    ) * int(os.environ.get("SLURM_CPUS_ON_NODE", 0))
    if megabytes:
        limits.append(megabytes * 2**20)
    return min(limits)


def job_bytes(comm: Comm) -> int:
    """The memory of all the machines that `comm` spans."""
    return sum(dict(comm.allgather((socket.gethostname(), machine_bytes()))).values())


def peak_bytes() -> int:
    """The most memory that this process has held."""
    # On Linux, getrusage also counts what the parent held when it started this process.
    if (status := Path("/proc/self/status")).exists():
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
