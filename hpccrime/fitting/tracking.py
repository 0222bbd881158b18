"""Follows a city from day to day: the PDE, with recorded burglaries in place of ρA in B's source.

Given the path of A, burglars move independently and stay Poisson, so ρA is the agent model's exact
rate given the past (Lloyd, Santitissadeekorn and Short, 2016).
"""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from hpccrime import stack
from hpccrime.arrays import Floats, Ints
from hpccrime.case.loading import load_case
from hpccrime.equations.burglary import burglary
from hpccrime.equations.variant import Variant
from hpccrime.fitting.background import WEEK
from hpccrime.fitting.cell_mesh import CellMesh
from hpccrime.fitting.city import City
from hpccrime.fitting.parameters import Values, metres_per_unit
from hpccrime.fitting.records import Records
from hpccrime.fitting.steady import Steady, mean_crime
from hpccrime.simulation.by_hand import Simulation

#: B does not depend on ρ while it is driven, so one pass solves a step.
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
#: Days over which the city's total is averaged, to tell a season from a cluster.
_LEVEL_DAYS = 60.0


def driven(u: Any, grad: Any, p: Any) -> dict[str, Any]:
    model = burglary(u, grad, p)
    surprise = p.is_recorded * (p.recorded - model["crime_rate"])
    return model | {"B": replace(model["B"], source=model["B"].source + surprise)}


class DailySimulation:
    """A `Simulation` on the network, whose parameters are maps that may be replaced."""

    def __init__(self, network: CellMesh, values: Values, state: Steady, step: float) -> None:
        self._network, self._unit, self._step = network, metres_per_unit(values), step
        self._steps = 0
        #: The points that the simulation last asked about, and their cells.
        self._asked: tuple[Floats, Floats] = (np.empty(0), np.empty(0))
        self._cells: Ints = np.empty(0, int)
        self.given: dict[str, Floats] = vars(state) | dict.fromkeys(
            ("recorded", "is_recorded"), np.zeros(())
        )
        varying = ("static_attractiveness", "generation", "recorded", "is_recorded")
        with tempfile.TemporaryDirectory() as folder:
            network.write(mesh := Path(folder, "cells.xdmf"), self._unit)
            case = {
                "domain": {"mesh": mesh},
                "parameters": {"eta": values["eta"], **{k: self._reader(k) for k in varying}},
                "initial": {
                    name: self.given[name][network.nodes]
                    for name in ("dynamic_attractiveness", "density")
                },
                "time": {"end": step, "step": step},
                "solver": _SOLVER,
            }
            variant = Variant(driven, parameters={"recorded": 0, "is_recorded": 0})
            self.simulation = Simulation(
                load_case(case, variant=variant), comm=stack.mpi().COMM_SELF
            )

    def _reader(self, name: str) -> Callable[[Floats, Floats, float], Floats]:
        def read(x: Floats, y: Floats, t: float) -> Floats:
            if not (values := self.given[name]).ndim:
                return values
            if not (np.array_equal(x, self._asked[0]) and np.array_equal(y, self._asked[1])):
                self._asked = x, y
                self._cells = self._network.cells.holding(np.column_stack([x, y]) * self._unit)
            return values[self._cells]

        return read

    def step(self) -> None:
        self._steps += 1
        self.simulation.advance(self._steps * self._step)


class Tracker:
    """Stands at the dawn of `day`, and has seen every day before it.

    It starts from the steady state, and goes a day at a time, or with `stride` a week.
    """

    def __init__(self, city: City, values: Values, day: int, stride: int = 1) -> None:
        self._city, self._values, self.day, self._stride = city, values, day, stride
        self._cells, self._nodes = city.network.cells, city.network.nodes
        self._weeks = city.backgrounds(values)
        for _ in range(day // WEEK + 1):
            #: The crime rate over the city's mean, without the last weeks' near repeats.
            self.background = next(self._weeks)
        self._levels = _levels(city.records)
        self._solver = None
        if values["strength"]:
            self._spread = city.network.spreader(values["reach"])
            self._solver = DailySimulation(
                city.network, values, self._renewed(), stride / values["fading"]
            )

    def _renewed(self) -> Steady:
        self._due = self._city.network.scatter @ (self.background * self._cells.areas)
        return Steady.of(self._values, self.background, self._spread(self.background))

    def shares(self) -> Floats:
        """The share of today's burglaries that each cell is expected to get."""
        rate = self.background.copy()
        if self._solver:
            crime = self._solver.simulation.field("crime_rate")
            # The linear solves leave an error, which is all there is in the emptiest cells.
            rate[self._nodes] = np.maximum(
                crime / mean_crime(self._values), 1e-3 * rate[self._nodes]
            )
        rate *= self._cells.areas
        shares: Floats = rate / rate.sum()
        return shares

    def observe(self) -> None:
        """Take in today's burglaries, and go on to tomorrow."""
        day, cells, records = self.day, self._cells, self._city.records
        self.day += self._stride
        earlier = self.background
        if self.day % WEEK == 0:
            self.background = next(self._weeks)
        if not (solver := self._solver):
            return
        if self.background is not earlier:
            solver.given |= vars(self._renewed())
            # The city has not changed, only what is known of it: burglars were there all along.
            growth = (self.background / earlier)[self._nodes] ** (2 / 3)
            solver.simulation.set_field("rho", solver.simulation.field("rho") * growth)
        a_burglary = mean_crime(self._values) * cells.areas.sum() / self._levels[self.day - 1]
        seen, scatter = int((~records.is_missing[day : self.day]).sum()), self._city.network.scatter
        # As a multiple of what was due nearby, so that on average it is the background.
        surprise = (scatter @ records.counts(day, self.day, len(cells))) / self._due
        solver.given["recorded"] = surprise * self.background * (a_burglary / max(seen, 1))
        solver.given["is_recorded"] = np.array(seen / self._stride)
        solver.step()

    def ahead(self, days: int) -> Iterator[Floats]:
        """`shares` for today and the days after, by the ordinary PDE. The state is put back."""
        yield (today := self.shares())
        if not (solver := self._solver) or days == 1:
            yield from [today] * (days - 1)
            return
        solver.given["is_recorded"] = np.zeros(())
        with _restoring(solver.simulation):
            for _ in range(days - 1):
                solver.step()
                yield self.shares()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._solver:
            self._solver.simulation.close()


@contextmanager
def _restoring(simulation: Simulation) -> Iterator[None]:
    saved = {name: simulation.field(name) for name in ("A", "rho")}
    yield
    for name, values in saved.items():
        simulation.set_field(name, values)


def _levels(records: Records) -> Floats:
    """The city's burglaries a day, lately, at the end of each day."""
    from scipy.signal import lfilter

    is_seen = ~records.is_missing
    counts, days = (
        lfilter([1.0], [1.0, -np.exp(-1 / _LEVEL_DAYS)], each)
        for each in (records.totals * is_seen, is_seen)
    )
    levels: Floats = (counts + 1) / (days + 1e-9)
    return levels
