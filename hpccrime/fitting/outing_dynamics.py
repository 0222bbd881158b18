"""Burglars who give up and come back, as a fit steps them: by backward Euler on the cells.

These are the equations of `[burglars]`, in days and metres, with each field divided by its steady
value where crime is at the city's mean. With a = aˢᵗ + strength·B, and a₀ the a at rest,

    fading·∂B/∂t = reach²∇²B − B + s
      rest·∂R/∂t = s − R
    outing·∂ρ/∂t = journey²∇·(∇ρ − 2ρ∇a/a) − ((1 − e)a + e·a₀)ρ + (1 − q)a₀³ + qR

e is the share of outings that are given up, and q the share that are returns. The source s is the
recorded burglaries, or ρa on days without records. Each equation is linear in its own field.
"""

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.fitting.cell_mesh import CellMesh
from hpccrime.fitting.parameters import Values
from hpccrime.models.burglary.steady_state import LEAST_STATIC

#: The linear solver's relative residuals. Tighter ones change a city's log likelihood by under 0.1.
_TOLERANCE_OF_B, _TOLERANCE_OF_RHO = 1e-4, 2e-3


class OutingDynamics:
    """The `Dynamics` of burglars who give up and come back."""

    def __init__(self, mesh: CellMesh, values: Values, background: Floats, days: float) -> None:
        self._mesh, self._values, self._days = mesh, values, days
        self._areas_nearby = mesh.neighbour_shares @ mesh.cells.areas
        self._steady_B = background
        self.adopt(background)
        self._B, self._a, self._R = self._steady_B, self._steady_a, background
        self._rho = self._a**2

    def _nearby(self, counts: Floats) -> Floats:
        return self._mesh.shared_with_neighbours(counts) / self._areas_nearby

    def adopt(self, background: Floats) -> None:
        # B̄ gets its source as B does, so that records which match the map leave B at rest.
        source = self._nearby(background * self._mesh.cells.areas)
        self._steady_B = self._mesh.stencil.solve(
            self._values["reach"], 1.0, source, self._steady_B, _TOLERANCE_OF_B
        )
        dynamic = self._values["strength"] * self._steady_B
        self._steady_a = np.maximum(np.cbrt(background), dynamic / (1 - LEAST_STATIC))
        self._static = self._steady_a - dynamic
        self._giving_up = self._values["giving_up_share"] * self._steady_a
        self._newcomers = (1 - self._values["returning_share"]) * self._steady_a**2 * self._steady_a

    def step(self, counts: Floats | None = None, recorded_share: float = 0.0) -> None:
        values, solve = self._values, self._mesh.stencil.solve
        if counts is None or recorded_share < 1:
            expected = (1 - recorded_share) * self.crime() * self._mesh.cells.areas
            counts = expected if counts is None else expected + recorded_share * counts
        source = self._nearby(counts)
        fading, rest, outing = (values[key] / self._days for key in ("fading", "rest", "lifetime"))
        self._B = solve(
            values["reach"], 1 + fading, source + fading * self._B, self._B, _TOLERANCE_OF_B
        )
        self._R = (source + rest * self._R) / (1 + rest)
        a = self._static + values["strength"] * self._B
        e, q = values["giving_up_share"], values["returning_share"]
        loss = outing + (1 - e) * a + self._giving_up
        arrivals = outing * self._rho + self._newcomers + q * self._R
        guess = self._rho * (a / self._a) ** 2
        self._rho, self._a = (
            solve(values["journey"], loss, arrivals, guess, _TOLERANCE_OF_RHO, a),
            a,
        )

    def crime(self) -> Floats:
        return self._rho * self._a

    def state(self) -> dict[str, Floats]:
        return {"A": self._a, "rho": self._rho, "B": self._B, "resting": self._R}

    def restore(self, state: dict[str, Floats]) -> None:
        self._a, self._rho, self._B, self._R = (state[k] for k in ("A", "rho", "B", "resting"))

    def close(self) -> None:
        """Do nothing: these dynamics hold only arrays."""
