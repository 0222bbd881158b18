"""Keeps two jobs out of one directory, without letting a dead job block its successor.

The kernel drops a file lock when its holder dies. But some cluster file systems lock only within
one machine, or not at all, and NFSv3 keeps the lock of a dead host until that host is back. So the
holder also writes its host name into the lock file and keeps touching the file. A job on another
host goes by this heartbeat.
"""

import errno
import fcntl
import logging
import os
import socket
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from hpccrime.errors import InputError
from hpccrime.parallel import launch, slurm
from hpccrime.storage import marks

NAME = "run.lock"
#: These words follow a directory's name in every refusal that another job's lock causes.
IN_USE = "is in use by another job"
HEARTBEAT_SECONDS = 5.0
#: A job on another host counts as dead if it has not touched its lock file for this long.
_SILENT_SECONDS = 6 * HEARTBEAT_SECONDS
#: How long to retry the file lock, since a killed job's ranks need a moment to die.
_PATIENCE_SECONDS = 2.0
#: How long a requeued SLURM job waits for the ranks of its previous attempt to exit.
_PREDECESSOR_SECONDS = 3600.0
#: Touches the lock file until the holder dies and so closes this script's stdin. It runs as a
#: process, not a thread, because PETSc lets no Python thread run during a long factorisation.
_HEARTBEAT_SCRIPT = """
import contextlib, os, select, sys
file, holder, seconds = os.open(sys.argv[1], os.O_WRONLY), int(sys.argv[2]), float(sys.argv[3])
while not select.select([0], [], [], seconds)[0] and os.getppid() == holder:
    with contextlib.suppress(OSError):
        os.utime(file)
"""


def _try_lock(descriptor: int, kind: int) -> bool | None:
    """Try to take the file lock. Return whether that worked, or None if locks are not supported."""
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
    return True


def _holder(path: Path) -> list[str]:
    """Return the lock holder's host, process id and any SLURM "job.restarts"; [] if released."""
    return path.read_text(errors="replace").split()


def _has_live_holder(path: Path, is_free: bool | None) -> bool:
    """Return whether a live job holds the lock. `is_free` is flock's answer, if it gave one."""
    holder = _holder(path)  # Opening the file also makes NFS refresh its modification time.
    if not holder or (is_free is not None and holder[0] == socket.gethostname()):
        return is_free is False
    return time.time() - path.stat().st_mtime < _SILENT_SECONDS


def is_held(directory: Path) -> bool:
    if not os.path.isfile(directory / NAME):
        return False
    try:
        with (directory / NAME).open("rb") as stream:
            is_free = _try_lock(stream.fileno(), fcntl.LOCK_SH)
        return _has_live_holder(directory / NAME, is_free)
    except OSError:
        return False


class Lock:
    """Locks a directory when created. Raises InputError if a live job holds the lock."""

    def __init__(self, directory: Path) -> None:
        self._path = directory.absolute() / NAME
        if self._path.is_symlink() or (self._path.exists() and not marks.is_lock(self._path)):
            raise InputError(
                f"{directory / NAME} was not written by a run, and a run would write into it. "
                "Move it away, or choose another directory."
            )
        if not (self._acquire() or self._outwait_predecessor()):
            holder = " process ".join(_holder(self._path)[:2])
            raise InputError(
                f"{directory} {IN_USE} ({holder or 'unknown'}). "
                "Wait for it, stop it, or choose another directory."
            )
        self._me = f"{socket.gethostname()} {os.getpid()} {slurm.attempt() or ''}".split()
        # If the disk is too full to record who holds the lock, rely on flock alone.
        with suppress(OSError):
            os.ftruncate(self._descriptor, 0)
            os.write(self._descriptor, f"{' '.join(self._me)}\n".encode())
            os.fsync(self._descriptor)  # Otherwise NFS shows other hosts an empty file for a while.
        self._heartbeat = launch.start_helper(
            "-c", _HEARTBEAT_SCRIPT, self._path, os.getpid(), HEARTBEAT_SECONDS
        )
        self._released = threading.Event()
        self._guard = threading.Thread(target=self._watch_for_a_successor, daemon=True)
        self._guard.start()

    def _outwait_predecessor(self) -> bool:
        holder = _holder(self._path)
        if len(holder) < 3 or not slurm.is_requeued_from(holder[2]):
            return not holder and self._acquire()
        logging.getLogger("hpccrime").info("waiting for this job's last ranks on %s", holder[0])
        deadline = time.monotonic() + _PREDECESSOR_SECONDS
        while time.monotonic() < deadline:
            if self._acquire():
                return True
        return False

    def _acquire(self) -> bool:
        self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while (is_free := _try_lock(self._descriptor, fcntl.LOCK_EX)) is False:
            if time.monotonic() > deadline:
                break
            time.sleep(0.05)
        is_abandoned = self._outwait_heartbeat(is_free) and self._is_current()
        if is_abandoned and is_free is not False:
            return True
        os.close(self._descriptor)
        if not is_abandoned:
            return False
        logging.getLogger("hpccrime").warning(
            "the job on %s has stopped answering, so its lock is taken over", _holder(self._path)[0]
        )
        self._path.unlink()  # NFS keeps the dead host's lock on this file, so make a new one.
        return self._acquire()

    def _outwait_heartbeat(self, is_free: bool | None) -> bool:
        """Return whether the lock is abandoned, waiting to see if its holder touches the file."""
        if is_free is False and _holder(self._path)[:1] in ([], [socket.gethostname()]):
            return False
        # The hosts' clocks may differ, so a live holder's lock file can look old. While flock says
        # that it is held, watch it for at least two of the holder's periodic touches.
        least = time.monotonic() + (2 * HEARTBEAT_SECONDS if is_free is False else 0)
        first_seen = self._path.stat().st_mtime_ns
        while _has_live_holder(self._path, is_free) or time.monotonic() < least:
            if self._path.stat().st_mtime_ns != first_seen:
                return False
            time.sleep(0.1)
        return True

    def _is_current(self) -> bool:
        try:
            mine = os.fstat(self._descriptor)
        except OSError:  # On NFS, the descriptor goes stale if another host removed the file.
            return False
        return os.path.samestat(self._path.stat(), mine)

    def _watch_for_a_successor(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with suppress(OSError):
                self._end_if_taken_over()

    def _end_if_taken_over(self) -> None:
        """Exit at once if another job took the lock while this one was suspended or cut off."""
        holder = _holder(self._path)
        if holder != self._me and (holder or not self._is_current()):
            try:
                print(
                    f"{self._path.parent} was taken over by another job while this one did not "
                    "answer. This one ends without saving, so as not to harm the other's results.",
                    file=sys.stderr,
                    flush=True,
                )
            finally:
                os._exit(1)

    def release(self) -> None:
        self._released.set()
        self._guard.join()
        self._heartbeat.kill()
        self._heartbeat.communicate()
        with suppress(OSError):
            os.ftruncate(self._descriptor, 0)
        os.close(self._descriptor)
