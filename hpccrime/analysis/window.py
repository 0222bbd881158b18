"""A run at one saved time or between two: the part of it that is exported or compared."""

from dataclasses import dataclass
from typing import Any

from hpccrime.analysis.units import burglaries_per_crime, calendar
from hpccrime.arrays import Floats
from hpccrime.errors import InputError
from hpccrime.storage.results import Results


@dataclass(frozen=True)
class Window:
    """A run between the saved times `start` and `end`, which are equal for a single instant."""

    run: Results
    start: float
    end: float

    def crime(self) -> Floats:
        """Return the crime rate integrated over each node's area and the window, in model units."""
        return self.run.weights * self._crime_since(self.start)

    def columns(self) -> dict[str, Floats]:
        """Return an export's columns by node: mean fields, area and crime per area, all in model
        units, and the number of burglaries if the case has real units."""
        run = self.run
        values = {name: run.average(name, self.start, self.end) for name in run.table.names}
        # If the window is a single instant, total the crime from the run's first saved time.
        crime = self._crime_since(self.start if self.start < self.end else float(run.times[0]))
        values |= {"crime_integral": crime, "area": run.weights}
        if (factor := burglaries_per_crime(run)) is not None:
            values["burglaries"] = factor * crime * run.weights
        return values

    def time_tags(self) -> dict[str, Any]:
        return {"time": self.end, **calendar(self.run.case, self.end)}

    def _crime_since(self, time: float) -> Floats:
        return self.run.field("crime_integral", self.end) - self.run.field("crime_integral", time)


def select_window(run: Results, time: float | None, average_from: float | None) -> Window:
    """Return the window from `average_from`, if given, to `time` or else the last saved time."""
    end = run.saved_time(time)
    start = end if average_from is None else run.saved_time(average_from)
    if start > end:
        raise InputError(
            f"--average-from {start:g} is after the time {end:g}. Give an earlier one."
        )
    return Window(run, start, end)
