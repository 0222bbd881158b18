"""The part of a run that is exported."""

from dataclasses import dataclass
from typing import Any

from hpccrime.analysis.units import burglaries_per_crime, calendar
from hpccrime.arrays import Floats
from hpccrime.errors import InputError
from hpccrime.storage.results import Results


@dataclass(frozen=True)
class Selection:
    """A run's fields at `end`, or their mean from `start` if that is earlier."""

    run: Results
    start: float
    end: float

    def columns(self) -> dict[str, Floats]:
        """One value a node. The totals run from `start`, or from the first saved time."""
        run = self.run
        values = {name: run.average(name, self.start, self.end) for name in run.table.names}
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
