"""Kills a rank that has stopped making progress, and reports where in the code it was.

Each rank reports to a process of its own, `sentinel.py`, through a pipe. So nothing here needs MPI,
the network or the rank's cooperation: a rank that spins in a library, or is frozen, is killed too.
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
    """A stage of a run: its name, and its least time limit as a multiple of the base timeout."""

    MPI = "starting MPI", 5
    INPUT = "reading the input", 20
    MODEL = "building the model", 10
    FIRST_STEP = "the first step", 10
    STEP = "a step", 1
    SAVING = "saving", 5
    REPORT = "the report", 20
    EXIT = "exiting", 1


class _SentinelLink:
    def __init__(self, patience: float) -> None:
        stacks, self.stacks = os.pipe()
        script = Path(__file__).with_name("sentinel.py")
        about = (os.getpid(), launch.launched_rank(), patience, stacks)
        try:
            self._sentinel = launch.start_helper(script, *about, pass_fds=[stacks])
        finally:
            os.close(stacks)
        assert self._sentinel.stdin
        # Keep a duplicate open until the process exits, since MPI can hang after Python has ended.
        self._pipe = os.dup(self._sentinel.stdin.fileno())
        os.set_blocking(self._pipe, False)
        self.stage, self.sent = Stage.MPI, 0.0

    def send(self, **news: object) -> None:
        self.sent = time.monotonic()
        with suppress(OSError):  # If the sentinel has died, the run goes on unwatched.
            os.write(self._pipe, json.dumps(news).encode() + b"\n")


_link: _SentinelLink | None = None
_BEAT_SECONDS = 0.1


def start(patience: float) -> None:
    """Start this rank's watchdog, before MPI starts: some MPI networks do not survive a fork."""
    global _link
    if _link:  # A new run in the same process: forget how long the last run's stages took.
        enter(Stage.MPI)
        return _link.send(anew=True)
    _link = _SentinelLink(patience)
    answer_signal()
    enter(Stage.MPI)
    atexit.register(enter, Stage.EXIT)


def answer_signal() -> None:
    """Make SIGURG send this rank's stack to its watchdog, even from inside a compiled library."""
    if _link:
        faulthandler.unregister(signal.SIGURG)
        faulthandler.register(signal.SIGURG, _link.stacks)


def enter(stage: Stage) -> None:
    """Tell the watchdog that this rank has progressed to `stage`. Cheap enough for every step."""
    if _link and (stage is not _link.stage or time.monotonic() - _link.sent > _BEAT_SECONDS):
        _link.stage = stage
        _link.send(stage=stage.value)


@contextmanager
def during(stage: Stage) -> Iterator[None]:
    outer = _link.stage if _link else stage
    enter(stage)
    try:
        yield
    finally:
        enter(outer)


def log_to(path: Path) -> None:
    """Make the watchdog append its messages to the log file `path`, as well as to stderr."""
    if _link:
        _link.send(log=os.path.abspath(path))
