"""Keeps two jobs out of one directory, without letting a dead job block its successor.

The kernel drops a file lock when its holder dies. Some cluster file systems lock only within one
machine, or not at all, so the holder also writes its host into the file and keeps touching it.
"""

import errno
import fcntl
import logging
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

from hpccrime.errors import InputError
from hpccrime.parallel import slurm
from hpccrime.storage import marks

NAME = "run.lock"
HEARTBEAT_SECONDS = 5.0
#: A killed job's ranks need a moment to die.
_PATIENCE_SECONDS = 2.0
#: Ranks that SLURM has lost touch with live on until their watchdog ends them.
_PREDECESSOR_SECONDS = 3600.0


def _try_lock(descriptor: int, kind: int) -> bool | None:
    """Whether the lock was free; None where the file system cannot say."""
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
    return True


def _beats(path: Path, *, locks_work: bool) -> bool:
    """Whether a holder that the file lock cannot show has touched the file lately."""
    holder = path.read_text(errors="replace").split()
    if not holder or (locks_work and holder[0] == socket.gethostname()):
        return False
    return time.time() - path.stat().st_mtime < 6 * HEARTBEAT_SECONDS


def is_held(directory: Path) -> bool:
    if not os.path.isfile(directory / NAME):
        return False
    try:
        with (directory / NAME).open("rb") as stream:
            free = _try_lock(stream.fileno(), fcntl.LOCK_SH)
        return free is False or _beats(directory / NAME, locks_work=bool(free))
    except OSError:
        return False


class Lock:
    """Taken on creation. Raises InputError if a live job has it."""

    def __init__(self, directory: Path) -> None:
        self._path = directory / NAME
        if self._path.is_symlink() or (self._path.exists() and not marks.is_lock(self._path)):
            raise InputError(
                f"{self._path} was not written by a run, and a run would write into it. "
                "Move it away, or choose another directory."
            )
        self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        if not (self._acquire() or self._outwait_predecessor()):
            os.close(self._descriptor)
            holder = " process ".join(self._holder()[:2])
            raise InputError(
                f"{directory} is in use by another job ({holder or 'unknown'}). "
                "Wait for it, stop it, or choose another directory."
            )
        with suppress(OSError):  # On a full disk the file lock alone must do.
            os.ftruncate(self._descriptor, 0)
            me = f"{socket.gethostname()} {os.getpid()} {slurm.attempt() or ''}"
            os.write(self._descriptor, f"{me.strip()}\n".encode())
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._heart.start()

    def _holder(self) -> list[str]:
        """Its host, its process, and under SLURM its attempt."""
        return self._path.read_text(errors="replace").split()

    def _outwait_predecessor(self) -> bool:
        holder = self._holder()
        if len(holder) < 3 or not slurm.is_requeued_from(holder[2]):
            return not holder and self._acquire()
        logging.getLogger("hpccrime").info("waiting for this job's last ranks on %s", holder[0])
        deadline = time.monotonic() + _PREDECESSOR_SECONDS
        while time.monotonic() < deadline:
            if self._acquire():
                return True
        return False

    def _acquire(self) -> bool:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while (free := _try_lock(self._descriptor, fcntl.LOCK_EX)) is False:
            if time.monotonic() > deadline:
                return False
            time.sleep(0.05)
        first_seen = self._path.stat().st_mtime_ns
        while _beats(self._path, locks_work=bool(free)):
            if self._path.stat().st_mtime_ns != first_seen:
                return False
            time.sleep(0.1)
        return True

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with suppress(OSError):
                os.utime(self._descriptor)

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        with suppress(OSError):
            os.ftruncate(self._descriptor, 0)
        os.close(self._descriptor)
