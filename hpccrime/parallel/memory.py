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
    """Return this machine's memory in bytes, or a container's or SLURM's limit if it is lower."""
    limits = [int(psutil.virtual_memory().total)]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        path = Path("/sys/fs/cgroup", name)
        with suppress(OSError, ValueError):  # Without a limit the file is missing, or says "max".
            limits.append(int(path.read_text()))
    megabytes = int(os.environ.get("SLURM_MEM_PER_NODE", 0)) or int(
        os.environ.get("SLURM_MEM_PER_CPU", 0)
    ) * int(os.environ.get("SLURM_CPUS_ON_NODE", 0))
    if megabytes:
        limits.append(megabytes * 2**20)
    return min(limits)


def job_bytes(comm: Comm) -> int:
    with together(comm):
        mine = (socket.gethostname(), machine_bytes())
    return sum(dict(comm.allgather(mine)).values())


def return_freed_memory() -> None:
    """Make glibc return freed memory to the system, so it no longer counts against the job."""
    with suppress(OSError, AttributeError):  # Only glibc has malloc_trim.
        ctypes.CDLL(None).malloc_trim(0)


def peak_bytes() -> int:
    # Prefer /proc: on Linux, getrusage also counts the parent's memory from before the fork.
    with suppress(OSError, IndexError):
        return 1024 * int(Path("/proc/self/status").read_bytes().partition(b"VmHWM:")[2].split()[0])
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
