"""Reasons to stop early: a signal, a STOP file, or the end of the time allowed."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hpccrime.errors import caution
from hpccrime.parallel import launch, slurm
from hpccrime.storage import files

_received: list[str] = []


def _note(number: int, _frame: object) -> None:
    if number == signal.SIGINT and "SIGINT" in _received:
        raise KeyboardInterrupt
    _received.append(signal.Signals(number).name)


def listen() -> None:
    """Install handlers that only record stop signals, for the time loop. A second Ctrl-C raises."""
    for number in launch.STOP_SIGNALS:
        signal.signal(number, _note)


@contextmanager
def listening() -> Iterator[None]:
    """Record stop signals within the block, and restore the calling program's handlers after it."""
    before = [signal.getsignal(number) for number in launch.STOP_SIGNALS]
    if threading.current_thread() is not threading.main_thread() or _note in before:
        yield
        return
    listen()
    try:
        yield
    finally:
        _received.clear()
        for number, handler in zip(launch.STOP_SIGNALS, before, strict=True):
            signal.signal(number, handler or signal.SIG_DFL)


@contextmanager
def deferring_ctrl_c() -> Iterator[list[str]]:
    """Record Ctrl-C in the yielded list instead of raising, unless the caller has a handler."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield []
        return
    signal.signal(signal.SIGINT, _note)
    try:
        yield _received
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _received.clear()


def received_signal() -> str | None:
    return _received[0] if _received else None


class StopConditions:
    """Checks for reasons to stop, on rank 0: a deadline, the STOP file or a forwarded signal."""

    def __init__(self, stop_file: Path, old_stop: object, deadline: float | None) -> None:
        """`old_stop` is the inode and modification time of an earlier job's STOP file, to ignore.
        `deadline` is the `time.monotonic()` at which --wall-time runs out."""
        self._stop_file, self._old_stop = stop_file, old_stop
        self._deadlines = {} if deadline is None else {"wall time": deadline}
        if (limit := slurm.deadline()) is None:
            caution(
                "squeue does not say when this job ends, so the run cannot save before that. "
                "Give --wall-time"
            )
        else:
            self._deadlines["SLURM's time limit"] = limit
        self._looked = -1.0

    def reason(self, seconds_needed: float) -> str | None:
        """Return why the run must stop, or None. It stops `seconds_needed` before a deadline."""
        wall_clock = time.monotonic()
        for name, deadline in self._deadlines.items():
            if wall_clock + seconds_needed >= deadline:
                return name
        # Check the files four times a second at most, to spare a shared file system.
        if wall_clock - self._looked < 0.25:
            return None
        self._looked = wall_clock
        if files.stamp(self._stop_file) not in (None, self._old_stop):
            return "the STOP file"
        return launch.forwarded_signal()
