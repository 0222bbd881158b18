"""A run's fields in the format that a file's suffix names."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpccrime.analysis.units import burglaries_per_crime, calendar
from hpccrime.arrays import Floats
from hpccrime.errors import InputError, suggestion
from hpccrime.storage import files
from hpccrime.storage.results import Results

NAMES = ("A", "rho", "crime_rate")
SUFFIXES = (".csv", ".npz", ".png", ".gif", ".tif", ".tiff", ".gpkg", ".geojson")


@dataclass(frozen=True)
class Selection:
    """A run's fields at `end`, or their mean from `start` if that is earlier."""

    run: Results
    start: float
    end: float

    def columns(self) -> dict[str, Floats]:
        """One value a node. The totals run from `start`, or from the first saved time."""
        run = self.run
        values = {name: run.average(name, self.start, self.end) for name in NAMES}
        crime = run.field("crime_integral", self.end) - run.field(
            "crime_integral", self.counted_from
        )
        values |= {"crime_integral": crime, "area": run.weights}
        if (factor := burglaries_per_crime(run)) is not None:
            values["burglaries"] = factor * crime * run.weights
        return values

    @property
    def counted_from(self) -> float:
        return self.start if self.start < self.end else float(self.run.times[0])

    def when(self) -> dict[str, Any]:
        return {"time": self.end, **calendar(self.run.case, self.end)}


def select(run: Results, time: float | None, average_from: float | None) -> Selection:
    end = run.saved_time(time)
    start = end if average_from is None else run.saved_time(average_from)
    if start > end:
        raise InputError(
            f"--average-from {start:g} is after the time {end:g}. Give an earlier one."
        )
    return Selection(run, start, end)


def export(selection: Selection, path: Path) -> None:
    suffix, run = path.suffix.lower(), selection.run
    if suffix not in SUFFIXES:
        raise InputError(f"{path} names no format that can be exported. {suggestion('', SUFFIXES)}")
    with files.replacing(path) as draft:
        draft.touch()  # Fails with a reason, which GDAL would not give.
        if suffix in (".csv", ".npz"):
            _write_table(selection, draft)
        elif suffix in (".png", ".gif"):
            from hpccrime.report import page, pictures

            if suffix == ".png":
                pictures.save(pictures.run_picture(run, selection.start, selection.end), draft)
            else:
                times = [time for time in run.times.tolist() if time <= selection.end]
                pictures.write_animation(run, page.spread_over(times, 2 * page.MOST_TIMES), draft)
        else:
            from hpccrime.report import layers

            draft.unlink()
            (layers.write_raster if suffix.startswith(".tif") else layers.write_layers)(
                selection, draft
            )


def _write_table(selection: Selection, path: Path) -> None:
    run = selection.run
    columns = {"x": run.points[:, 0], "y": run.points[:, 1], **selection.columns()}
    if run.place.frame.crs:
        columns["longitude"], columns["latitude"] = run.place.frame.to_degrees(run.points).T
    with path.open("wb") as stream:
        if path.suffix.lower() == ".csv":
            table = np.column_stack(list(columns.values()))
            np.savetxt(stream, table, "%.17g", ",", header=",".join(columns), comments="")
        else:
            arrays: dict[str, Any] = {**columns, **selection.when()}
            if run.cells is not None:
                arrays["cells"] = run.cells
            np.savez(stream, format_version=files.FORMAT_VERSION, **arrays)
