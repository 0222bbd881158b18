"""The paper's model as a fit steps it: a `Simulation`, with recorded burglaries as B's source."""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hpccrime import stack
from hpccrime.arrays import Floats, Ints
from hpccrime.case.loading import load_case
from hpccrime.fitting.cell_mesh import CellMesh
from hpccrime.fitting.parameters import Values, mean_crime, metres_per_unit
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


class PaperDynamics:
    """The `Dynamics` of burglars who search until they strike, and then leave for good."""

    def __init__(self, mesh: CellMesh, values: Values, background: Floats, days: float) -> None:
        self._mesh, self._values, self._background = mesh, values, background
        state = mesh.steady_state(values, background)
        self._daily = DailySimulation(mesh, values, state, days / values["fading"])
        self._simulation = self._daily.simulation

    def adopt(self, background: Floats) -> None:
        self._daily.given |= vars(self._mesh.steady_state(self._values, background))
        # A new estimate of the background risk c is no real change in the city, so move the
        # burglar density ρ straight to its new steady level: ρ ∝ c^⅔.
        growth = (background / self._background)[self._mesh.nodes] ** (2 / 3)
        self._simulation.set_field("rho", self._simulation.field("rho") * growth)
        self._background = background

    def step(self, counts: Floats | None = None, recorded_share: float = 0.0) -> None:
        if counts is not None:
            mesh, background = self._mesh, self._background
            # Dividing by the counts expected nearby makes B's source proportional to the background
            # risk on average.
            due = mesh.neighbour_shares @ (background * mesh.cells.areas)
            source = mesh.neighbour_shares @ counts / due * background
            self._daily.given["recorded"] = source * mean_crime(self._values)
        self._daily.given["is_recorded"] = np.array(recorded_share)
        self._daily.step()

    def crime(self) -> Floats:
        rate = self._background.copy()
        rate[self._mesh.nodes] = self._simulation.field("crime_rate") / mean_crime(self._values)
        return rate

    def state(self) -> dict[str, Floats]:
        return {name: self._simulation.field(name) for name in ("A", "rho")}

    def restore(self, state: dict[str, Floats]) -> None:
        for name, values in state.items():
            self._simulation.set_field(name, values)

    def close(self) -> None:
        self._simulation.close()
