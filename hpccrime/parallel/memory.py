"""How much memory a job may use, and how much it has used."""

import ctypes
import os
import resource
import socket
import sys
from contextlib import suppress
from pathlib import Path

import psutil

from hpccrime.parallel.collective import Comm, together


def machine_bytes() -> int:
    """This machine's memory, or less under a container's or SLURM's limit."""
    limits = [int(psutil.virtual_memory().total)]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        path = Path("/sys/fs/cgroup", name)
        with suppress(OSError, ValueError):  # Without a limit it is missing, or says "max".
            limits.append(int(path.read_text()))
    megabytes = int(os.environ.get("SLURM_MEM_PER_NODE", 0)) or int(
        os.environ.get("SLURM_MEM_PER_CPU", 0)
    ) * int(os.environ.get("SLURM_CPUS_ON_NODE", 0))
    if megabytes:
        limits.append(megabytes * 2**20)
    return min(limits)


def job_bytes(comm: Comm) -> int:
    """The memory of all the machines that `comm` spans."""
    with together(comm):
        mine = (socket.gethostname(), machine_bytes())
    return sum(dict(comm.allgather(mine)).values())


def return_freed_memory() -> None:
    """glibc keeps what was freed between blocks in use, and it still counts against the job."""
    with suppress(OSError, AttributeError):  # Other C libraries have no such function.
        ctypes.CDLL(None).malloc_trim(0)


def peak_bytes() -> int:
    """The most memory that this process has held."""
    # On Linux, getrusage also counts what the parent held when it started this process.
    with suppress(OSError, IndexError):
        return 1024 * int(Path("/proc/self/status").read_bytes().partition(b"VmHWM:")[2].split()[0])
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
