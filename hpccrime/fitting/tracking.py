"""Steps the PDE through a city's records, with recorded burglaries in place of ρA as a source.

Given the path of A, burglars move independently and stay Poisson, so ρA is the agent model's exact
rate given the past (Lloyd, Santitissadeekorn and Short, 2016).
"""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.fitting.background import weekly_backgrounds
from hpccrime.fitting.cell_mesh import CellMesh
from hpccrime.fitting.city import City
from hpccrime.fitting.outing_dynamics import OutingDynamics
from hpccrime.fitting.paper_dynamics import PaperDynamics
from hpccrime.fitting.parameters import Peaks, Values, has_outings
from hpccrime.fitting.records import WEEK, fading_sums, first_scored

#: The city's daily total is averaged over this many days, to follow seasons but not clusters.
_LEVEL_DAYS = 60.0
_WARM_UP_WEEKS = 12


class Dynamics(Protocol):
    """A model's fields on a city's cells. They start at rest, on a background of mean 1."""

    def adopt(self, background: Floats) -> None:
        """Set the parameters to those whose steady state is a new estimate of the background."""

    def step(self, counts: Floats | None = None, recorded_share: float = 0.0) -> None:
        """Take a step, of which `recorded_share` has records. `counts` holds those by cell, scaled
        so that the city's usual total is its area in km²."""

    def crime(self) -> Floats:
        """Return the crime rate by cell, on the background's scale."""

    def state(self) -> dict[str, Floats]: ...

    def restore(self, state: dict[str, Floats]) -> None: ...

    def close(self) -> None: ...


def dynamics(mesh: CellMesh, values: Values, background: Floats, days: float) -> Dynamics:
    """Return the dynamics of the model that `values` belong to, with steps of `days` days."""
    kind = OutingDynamics if has_outings(values) else PaperDynamics
    return kind(mesh, values, background, days)


class Tracker:
    """The model's state at the start of `day`, given all earlier records. A step is `stride` days.

    It starts from a steady state, some weeks before the day `first_scored(fitted_days)`. It gives
    the mean of the maps of `values` and of the posterior's `other_peaks`, each with its weight.
    """

    def __init__(
        self, city: City, values: Values, fitted_days: int, stride: int = 1, other_peaks: Peaks = ()
    ) -> None:
        self._city, self._stride, self._cells, records = city, stride, city.cells, city.records
        unscored_weeks = first_scored(fitted_days) // WEEK
        self.day = WEEK * max(unscored_weeks // 2, unscored_weeks - _WARM_UP_WEEKS)
        self._weeks = weekly_backgrounds(city, values, self.day // WEEK)
        self.background = next(self._weeks)
        counts = fading_sums(records.recorded_totals, _LEVEL_DAYS)
        #: The city's recent burglaries per day, at the end of each day.
        self._levels = (counts + 1) / (fading_sums(records.is_recorded, _LEVEL_DAYS) + 1e-9)
        peaks = [(1 - sum(weight for weight, _ in other_peaks), values), *other_peaks]
        #: The weight of each peak's dynamics. Without contagion there are none.
        self._models = {
            dynamics(city.mesh, each, self.background, stride): weight
            for weight, each in peaks
            if each["strength"]
        }

    def shares(self) -> Floats:
        """Return each cell's expected share of the current day's burglaries."""
        rate = self.background
        if self._models:
            crime = sum(weight * model.crime() for model, weight in self._models.items())
            # In the emptiest cells the linear solver's error exceeds the rate, so set a floor.
            rate = np.maximum(crime, 1e-3 * rate)
        counts = rate * self._cells.areas
        return counts / counts.sum()

    def advance_to(self, day: int) -> None:
        while self.day < day:
            self._step()

    def _step(self) -> None:
        day, cells, records = self.day, self._cells, self._city.records
        self.day += self._stride
        if self.day % WEEK == 0:
            self.background = next(self._weeks)
            for model in self._models:
                model.adopt(self.background)
        for model in self._models:
            seen = int(records.is_recorded[day : self.day].sum())
            scale = cells.areas.sum() / self._levels[self.day - 1] / max(seen, 1)
            model.step(records.counts(day, self.day, len(cells)) * scale, seen / self._stride)

    def shares_ahead(self, days: int) -> Iterator[Floats]:
        """Yield each cell's share of the burglaries on each of `days` days from today, simulated
        without further records. Then restore today's state."""
        yield (today := self.shares())
        if not self._models or days == 1:
            yield from [today] * (days - 1)
            return
        saved = {model: model.state() for model in self._models}
        for _ in range(days - 1):
            for model in self._models:
                model.step()
            yield self.shares()
        for model, state in saved.items():
            model.restore(state)

    def close(self) -> None:
        for model in self._models:
            model.close()
