"""Ends a rank that has stopped making progress, and says where it stood.

Each rank reports to a process of its own, `sentinel.py`, through a pipe. So nothing here needs MPI,
the network or the rank's cooperation: a rank that spins in a library, or is frozen, is ended too.
Until `start` is called, the reports go nowhere.
"""

import atexit
import faulthandler
import json
import os
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import Enum
from pathlib import Path

from hpccrime.parallel import launch


class Stage(Enum):
    """What a rank is doing, and how many times the patience that may take at the least."""

    MPI = "starting MPI", 5
    INPUT = "reading the input", 20
    MODEL = "building the model", 10
    FIRST_STEP = "the first step", 10
    STEP = "a step", 1
    SAVING = "saving", 5
    REPORT = "the report", 20
    EXIT = "exiting", 1


class _Line:
    """To this rank's sentinel."""

    def __init__(self, patience: float) -> None:
        stacks, self.stacks = os.pipe()
        script = Path(__file__).with_name("sentinel.py")
        about = (os.getpid(), launch.launched_rank(), patience, stacks)
        try:
            self._sentinel = launch.start_helper(script, *about, pass_fds=[stacks])
        finally:
            os.close(stacks)
        assert self._sentinel.stdin
        # A copy that only the end of this process closes: MPI can hang after Python has ended.
        self._pipe = os.dup(self._sentinel.stdin.fileno())
        os.set_blocking(self._pipe, False)
        self.stage, self.sent = Stage.MPI, 0.0

    def send(self, **news: object) -> None:
        self.sent = time.monotonic()
        with suppress(OSError):  # A run goes on without its sentinel.
            os.write(self._pipe, json.dumps(news).encode() + b"\n")


_line: _Line | None = None
_BEAT_SECONDS = 0.1


def start(patience: float) -> None:
    """Call it before MPI starts: some networks do not survive a fork."""
    global _line
    if _line:  # For another run, whose steps may be slower than the last one's.
        enter(Stage.MPI)
        return _line.send(anew=True)
    _line = _Line(patience)
    answer_signal()
    enter(Stage.MPI)
    atexit.register(enter, Stage.EXIT)


def answer_signal() -> None:
    """Give the sentinel this rank's stack when it asks, even from inside a library's call."""
    if _line:
        faulthandler.unregister(signal.SIGURG)
        faulthandler.register(signal.SIGURG, _line.stacks)


def enter(stage: Stage) -> None:
    """Report progress: the last stage is over, and this one begins. Cheap enough for every step."""
    if _line and (stage is not _line.stage or time.monotonic() - _line.sent > _BEAT_SECONDS):
        _line.stage = stage
        _line.send(stage=stage.value)


@contextmanager
def during(stage: Stage) -> Iterator[None]:
    outer = _line.stage if _line else stage
    enter(stage)
    try:
        yield
    finally:
        enter(outer)


def log_to(path: Path) -> None:
    """From now on the sentinel also writes to the end of this file."""
    if _line:
        _line.send(log=os.path.abspath(path))
