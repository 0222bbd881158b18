"""`history.csv`: one row a step."""

import os
from pathlib import Path

import numpy as np

from hpccrime.arrays import Floats

COLUMNS = (
    *("step", "time", "dt", "iterations", "linear_iterations", "halvings"),
    *("A_min", "A_max", "A_mean", "rho_min", "rho_max", "rho_mean", "crime_integral"),
)


class HistoryFile:
    """Appends rows after the one of step `last`, and drops any that follow it."""

    def __init__(self, path: Path, last: int) -> None:
        self._path = path
        self._rows: list[str] = []
        #: The step of the last row that was already there.
        self.last_kept = -1
        with path.open("a+b") as stream:
            stream.seek(0)
            end = len(header) if (header := stream.readline()).endswith(b"\n") else 0
            for line in stream:
                step = line.partition(b",")[0]
                if not line.endswith(b"\n") or (step.isdigit() and int(step) > last):
                    break
                end += len(line)
                self.last_kept = int(step) if step.isdigit() else self.last_kept
            stream.truncate(end)
        if not end:
            self._rows.append(",".join(COLUMNS))

    def add(self, *values: float) -> None:
        self._rows.append(",".join(map(repr, values)))

    def flush(self, *, durable: bool = False) -> None:
        rows, self._rows = self._rows, []
        with self._path.open("a") as stream:
            stream.write("".join(f"{row}\n" for row in rows))
            if durable:
                stream.flush()
                os.fsync(stream.fileno())


def read_history(path: Path) -> dict[str, Floats]:
    """The columns by name. A row that is cut short or damaged is left out."""
    lines = path.read_text(errors="replace").split("\n")[1:-1] if path.exists() else []
    rows = []
    for line in lines:
        try:
            rows.append([float(value) for value, _ in zip(line.split(","), COLUMNS, strict=True)])
        except ValueError:
            continue
    return dict(zip(COLUMNS, np.reshape(rows, (-1, len(COLUMNS))).T, strict=True))
