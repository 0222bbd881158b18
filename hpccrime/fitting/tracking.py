"""Steps the PDE through a city's records, with recorded burglaries in place of ρA in B's source.

Given the path of A, burglars move independently and stay Poisson, so ρA is the agent model's exact
rate given the past (Lloyd, Santitissadeekorn and Short, 2016).
"""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hpccrime import stack
from hpccrime.arrays import Floats, Ints
from hpccrime.case.loading import load_case
from hpccrime.fitting.background import weekly_backgrounds
from hpccrime.fitting.cell_mesh import CellMesh
from hpccrime.fitting.city import City
from hpccrime.fitting.parameters import Values, mean_crime, metres_per_unit
from hpccrime.fitting.records import WEEK, fading_sums, first_scored
from hpccrime.models.burglary.equations import burglary
from hpccrime.models.burglary.steady_state import SteadyState
from hpccrime.models.variant import Variant
from hpccrime.simulation.by_hand import Simulation

#: With recorded burglaries as its source, B does not depend on ρ, so a step needs no iteration.
_SOLVER = {
    "discretization": "fitted",
    "coupling": "single-pass",
    "tolerance": 1e-3,
    "petsc": {
        "ksp_rtol": 1e-4,
        "ksp_type": "bcgs",
        "density_pc_factor_levels": 1,
        "attractiveness_pc_type": "jacobi",
    },
}
#: The city's daily total is averaged over this many days, to follow seasons but not clusters.
_LEVEL_DAYS = 60.0
_WARM_UP_WEEKS = 12


def driven(u: Any, grad: Any, p: Any) -> dict[str, Any]:
    model = burglary(u, grad, p)
    surprise = p.is_recorded * (p.recorded - model["crime_rate"])
    return model | {"B": replace(model["B"], source=model["B"].source + surprise)}


class DailySimulation:
    """A `Simulation` on a `CellMesh`. Each step reads its parameters from the dict `given`."""

    def __init__(self, mesh: CellMesh, values: Values, state: SteadyState, step: float) -> None:
        self._mesh, self._unit, self._step = mesh, metres_per_unit(values), step
        self._steps = 0
        self._asked: tuple[Floats, Floats] = (np.empty(0), np.empty(0))
        self._cells: Ints = np.empty(0, int)
        self.given: dict[str, Floats] = vars(state) | dict.fromkeys(
            ("recorded", "is_recorded"), np.zeros(())
        )
        varying = ("static_attractiveness", "generation", "recorded", "is_recorded")
        parameters = {name: partial(self._given_at, name) for name in varying}
        initial = {k: self.given[k][mesh.nodes] for k in ("dynamic_attractiveness", "density")}
        with tempfile.TemporaryDirectory() as folder:
            mesh.write(path := Path(folder, "cells.xdmf"), self._unit)
            case = {
                "domain": {"mesh": path},
                "parameters": {"eta": values["eta"], **parameters},
                "initial": initial,
                "time": {"end": step, "step": step},
                "solver": _SOLVER,
            }
            variant = Variant(driven, parameters={"recorded": 0, "is_recorded": 0})
            comm = stack.mpi().COMM_SELF
            self.simulation = Simulation(load_case(case, variant=variant), comm=comm)

    def _given_at(self, name: str, x: Floats, y: Floats, t: float) -> Floats:
        if not (values := self.given[name]).ndim:
            return values
        if not (np.array_equal(x, self._asked[0]) and np.array_equal(y, self._asked[1])):
            self._asked = x, y
            self._cells = self._mesh.cells.holding(np.column_stack([x, y]) * self._unit)
        return values[self._cells]

    def step(self) -> None:
        self._steps += 1
        self.simulation.advance(self._steps * self._step)


class Tracker:
    """The model's state at the start of `day`, given all earlier records. A step is `stride` days.

    It starts from a steady state, some weeks before the day `first_scored(fitted_days)`.
    """

    def __init__(self, city: City, values: Values, fitted_days: int, stride: int = 1) -> None:
        self._city, self._values, self._stride = city, values, stride
        self._cells, self._nodes, records = city.cells, city.mesh.nodes, city.records
        unscored_weeks = first_scored(fitted_days) // WEEK
        self.day = WEEK * max(unscored_weeks // 2, unscored_weeks - _WARM_UP_WEEKS)
        self._weeks = weekly_backgrounds(city, values)
        for _ in range(self.day // WEEK + 1):
            self.background = next(self._weeks)
        counts = fading_sums(records.recorded_totals, _LEVEL_DAYS)
        #: The city's recent burglaries per day, at the end of each day.
        self._levels = (counts + 1) / (fading_sums(records.is_recorded, _LEVEL_DAYS) + 1e-9)
        self._daily = None
        if values["strength"]:
            step = stride / values["fading"]
            self._daily = DailySimulation(city.mesh, values, self._adopt_background(), step)

    def _adopt_background(self) -> SteadyState:
        self._due = self._city.mesh.neighbour_shares @ (self.background * self._cells.areas)
        return self._city.mesh.steady_state(self._values, self.background)

    def shares(self) -> Floats:
        """Return each cell's expected share of the current day's burglaries."""
        rate = self.background.copy()
        if self._daily:
            crime = self._daily.simulation.field("crime_rate")
            # In the emptiest cells the linear solver's error exceeds the rate, so set a floor.
            floor = 1e-3 * rate[self._nodes]
            rate[self._nodes] = np.maximum(crime / mean_crime(self._values), floor)
        rate *= self._cells.areas
        return rate / rate.sum()

    def advance_to(self, day: int) -> None:
        while self.day < day:
            self._step()

    def _step(self) -> None:
        day, cells, records = self.day, self._cells, self._city.records
        self.day += self._stride
        earlier = self.background
        if self.day % WEEK == 0:
            self.background = next(self._weeks)
        if not (daily := self._daily):
            return
        if self.background is not earlier:
            daily.given |= vars(self._adopt_background())
            # A new estimate of the background risk c is no real change in the city, so move the
            # burglar density ρ straight to its new steady level: ρ ∝ c^⅔.
            growth = (self.background / earlier)[self._nodes] ** (2 / 3)
            daily.simulation.set_field("rho", daily.simulation.field("rho") * growth)
        per_burglary = mean_crime(self._values) * cells.areas.sum() / self._levels[self.day - 1]
        seen = int(records.is_recorded[day : self.day].sum())
        counts = self._city.mesh.neighbour_shares @ records.counts(day, self.day, len(cells))
        # Recorded burglaries are the source of the attractiveness B. Dividing them by the counts
        # expected nearby makes that source proportional to the background risk on average.
        source = counts / self._due * self.background
        daily.given["recorded"] = source * (per_burglary / max(seen, 1))
        daily.given["is_recorded"] = np.array(seen / self._stride)
        daily.step()

    def shares_ahead(self, days: int) -> Iterator[Floats]:
        """Yield each cell's share of the burglaries on each of `days` days from today, simulated
        without further records. Then restore today's state."""
        yield (today := self.shares())
        if not (daily := self._daily) or days == 1:
            yield from [today] * (days - 1)
            return
        daily.given["is_recorded"] = np.zeros(())
        saved = {name: daily.simulation.field(name) for name in ("A", "rho")}
        for _ in range(days - 1):
            daily.step()
            yield self.shares()
        for name, values in saved.items():
            daily.simulation.set_field(name, values)

    def close(self) -> None:
        if self._daily:
            self._daily.simulation.close()
