"""What commands print: results on stdout, and progress and log lines on stderr."""

import json
import logging
import os
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from hpccrime.report.facts import cell_text, duration

if TYPE_CHECKING:
    from hpccrime.driver.clock import Progress

_LINE_SECONDS = 30.0


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2))


def print_table(rows: Sequence[Sequence[object]]) -> None:
    cells = [[cell_text(value, "-") for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def print_facts(facts: Mapping[str, object]) -> None:
    print_table(list(facts.items()))


class Display(logging.Handler):
    """Prints the log and a run's progress: a bar in a terminal, or else a line now and then."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self._width = int(os.environ.get("HPCCRIME_TERMINAL", 0)) or None
        self._is_terminal = bool(self._width) or sys.stderr.isatty()
        self._bar: Any = None
        self._shown = time.monotonic()
        self._first: tuple[float, float] | None = None

    def emit(self, record: logging.LogRecord) -> None:
        line = ("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()
        with suppress(OSError):  # A closed pipe or terminal must not end the run.
            if self._bar:
                plain = {"markup": False, "highlight": False, "emoji": False, "soft_wrap": True}
                self._bar.console.print(line, **plain)
            else:
                print(line, file=sys.stderr, flush=True)

    def __call__(self, progress: "Progress", end: float) -> None:
        with suppress(OSError):
            self._show_progress(progress, end)

    def _show_progress(self, progress: "Progress", end: float) -> None:
        wall_clock = time.monotonic()
        self._first = self._first or (wall_clock, progress.time)
        is_last = self._is_terminal and progress.time >= end
        if wall_clock - self._shown < (0.2 if self._is_terminal else _LINE_SECONDS) and not is_last:
            return
        self._shown = wall_clock
        state = f"t = {progress.time:.5g} of {end:g}, step {progress.steps:,}"
        if self._is_terminal:
            self._bar = self._bar or self._new_bar(end)
            (task,) = self._bar.task_ids
            self._bar.update(task, completed=progress.time, description=state, refresh=True)
        elif done := progress.time - self._first[1]:
            left = (wall_clock - self._first[0]) * (end - progress.time) / done
            print(f"{state}, about {duration(left)} left", file=sys.stderr, flush=True)

    def _new_bar(self, end: float) -> Any:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TimeRemainingColumn

        columns = (BarColumn(), "{task.description},", TimeRemainingColumn(), "left")
        console = Console(stderr=True, force_terminal=True, width=self._width)
        bar = Progress(
            *columns, console=console, auto_refresh=False, transient=True, redirect_stdout=False
        )
        bar.add_task("", total=end)
        bar.start()
        return bar

    def close(self) -> None:
        if self._bar:
            with suppress(OSError):
                self._bar.stop()
        self._bar = None
        super().close()


@contextmanager
def displaying(*, speaks: bool = True) -> Iterator[Display]:
    """Show the log while the block runs. A rank passes `speaks=False` to leave that to rank 0."""
    logger, display = logging.getLogger("hpccrime"), Display()
    display.setLevel(logging.INFO if speaks else logging.CRITICAL)
    logger.setLevel(logging.INFO)
    logger.addHandler(display)
    try:
        yield display
    finally:
        logger.removeHandler(display)
        display.close()
