"""Reasons to stop early: a signal, a STOP file, or the end of the time allowed."""

import os
import signal
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hpccrime.parallel import launch

_received: list[str] = []


def _note(number: int, _frame: object) -> None:
    if number == signal.SIGINT and "SIGINT" in _received:
        raise KeyboardInterrupt
    _received.append(signal.Signals(number).name)


def listen() -> None:
    """From now on a stop signal is only noted. A second Ctrl-C interrupts at once."""
    for number in launch.STOP_SIGNALS:
        signal.signal(number, _note)


@contextmanager
def listening() -> Iterator[None]:
    """`listen`, and give a calling program its own handlers back afterwards."""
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


def received_signal() -> str | None:
    return _received[0] if _received else None


def slurm_seconds_left() -> float | None:
    """Until SLURM ends this job; None outside SLURM, or without a limit."""
    if "SLURM_JOB_ID" not in os.environ:
        return None
    command = ["squeue", "--noheader", "--jobs", os.environ["SLURM_JOB_ID"], "--format", "%A %L"]
    try:
        answer = subprocess.run(command, capture_output=True, text=True, timeout=20).stdout
        # For the last task of an array, squeue lists all the tasks.
        left = dict(line.split() for line in answer.splitlines())[os.environ["SLURM_JOB_ID"]]
        days, _, clock = left.rpartition("-")
        parts = reversed([int(part) for part in clock.split(":")])
        return float(86400 * int(days or 0) + sum(part * 60**k for k, part in enumerate(parts)))
    except (OSError, subprocess.TimeoutExpired, ValueError, KeyError):
        end = os.environ.get("SLURM_JOB_END_TIME", "")
        return int(end) - time.time() if end.isdecimal() else None


class Watch:
    """What rank 0 looks out for between steps."""

    def __init__(self, stop_file: Path, deadline: float | None) -> None:
        """`deadline` is on `time.monotonic()`."""
        self._stop_file = stop_file
        self._deadlines = {} if deadline is None else {"wall time": deadline}
        if (left := slurm_seconds_left()) is not None:
            self._deadlines["SLURM's time limit"] = time.monotonic() + left - min(60.0, left / 5)
        self._looked = -1.0

    def reason(self, seconds_needed: float) -> str | None:
        """`seconds_needed` is the time for one more step and for saving."""
        now = time.monotonic()
        for name, deadline in self._deadlines.items():
            if now + seconds_needed >= deadline:
                return name
        # Asking a shared file system after every step would slow everybody down.
        if now - self._looked < 0.25:
            return None
        self._looked = now
        return "the STOP file" if self._stop_file.exists() else launch.forwarded_signal()
