"""Writes and reads `history.csv`, which has the statistics of one time step in each row."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.equations.table import FieldTable

_OF_THE_STEP = ("step", "time", "dt", "iterations", "linear_iterations", "halvings")


def cut_after(path: Path, last: int) -> tuple[bool, int]:
    """Drop a CSV file's rows after step `last`. Return (has a header, last step kept or -1)."""
    kept = -1
    with path.open("a+b") as stream:
        stream.seek(0)
        end = len(header) if (header := stream.readline()).endswith(b"\n") else 0
        for line in stream:
            step = line.partition(b",")[0]
            if not line.endswith(b"\n") or (step.isdigit() and int(step) > last):
                break
            end += len(line)
            kept = int(step) if step.isdigit() else kept
        stream.truncate(end)
    return bool(end), kept


class HistoryFile:
    """Appends rows to `history.csv`, after dropping any rows later than step `last`."""

    def __init__(self, path: Path, last: int, table: FieldTable) -> None:
        self._path = path
        #: `last_kept` is the step of the last row that the file already had, or -1.
        has_header, self.last_kept = cut_after(path, last)
        self._rows: list[Sequence[object]] = (
            [] if has_header else [[*_OF_THE_STEP, *table.statistics]]
        )

    def add(self, *values: float) -> None:
        self._rows.append(values)  # Formatting many rows at once is quicker than one in each step.

    def flush(self, *, durable: bool = False) -> None:
        rows, self._rows = self._rows, []
        with self._path.open("a") as stream:
            stream.write("".join(",".join(map(str, row)) + "\n" for row in rows))
            if durable:
                stream.flush()
                os.fsync(stream.fileno())


def read_history(path: Path, table: FieldTable) -> dict[str, Floats]:
    lines = path.read_text(errors="replace").split("\n")[1:-1] if path.exists() else []
    rows, columns = [], [*_OF_THE_STEP, *table.statistics]
    for line in lines:
        with suppress(ValueError):
            rows.append([float(value) for value, _ in zip(line.split(","), columns, strict=True)])
    return dict(zip(columns, np.reshape(rows, (-1, len(columns))).T, strict=True))
