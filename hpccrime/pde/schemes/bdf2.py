"""The second-order backward differentiation formula, with variable steps and error control."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.jit import kernel
from hpccrime.parallel.collective import gather_rows
from hpccrime.pde.schemes.implicit import ImplicitScheme
from hpccrime.pde.solvers.convergence import relative
from hpccrime.stepper import State, StepRejected


@kernel
def _integrate(value: Floats, dt: float, w: float, slope: Floats, integral: Floats) -> None:
    for i in range(len(slope)):
        slope[i] = (value[i] + w * slope[i]) * (1 / (1 + w))
        integral[i] += dt * slope[i]


class Bdf2(ImplicitScheme):
    """∂u/∂t ≈ (1 + w)(u − uⁿ)/Δt − w(uⁿ − uⁿ⁻¹)/Δtⁿ, where w = Δt/(Δt + Δtⁿ).

    The first step after a restart has no uⁿ⁻¹, so it takes w = 0, which is backward Euler.
    """

    levels = 3

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        #: The mean rate at which each time integral, and the total crime, grew in the last step.
        self._slopes, self._crime_slope = np.zeros_like(self.tally.integrals), 0.0
        self._slope_names = [f"{each}_slope" for each in self.system.definition.table.integrals]

    def derivative_weights(self, dt: float) -> list[float]:
        steps = self.history.steps
        self._w = dt / (dt + steps[0]) if steps else 0.0
        return [(1 + self._w) / dt, self._w] if steps else [1 / dt]

    def integrate(self, dt: float) -> None:
        tally, w = self.tally, self._w
        for value, slope, integral in zip(tally.shown, self._slopes, tally.integrals, strict=True):
            _integrate(value, dt, w, slope, integral)
        self._crime_slope = (tally.crime_rate + w * self._crime_slope) / (1 + w)
        tally.crime += dt * self._crime_slope

    def allowed_growth(self, dt: float) -> float:
        if not (accuracy := self.case.time.accuracy):
            return 1.0
        order = min(self.history.known - 1, 2)
        excess = max(self._estimate_step_error(dt, order) / accuracy, 1e-9)
        factor: float = 0.9 * excess ** (-1 / (order + 1))
        if excess > 1:
            raise StepRejected(factor)
        return factor

    def _estimate_step_error(self, dt: float, order: int) -> float:
        """Estimate the step's relative error from the gap between its result and a predictor."""
        system, history = self.system, self.history
        missed = system.past  # The step is solved, so this array can be reused.
        history.extrapolate(dt, order, list(missed))
        for row, unknown in zip(missed, system.arrays, strict=True):
            row -= unknown
        squares = np.square(missed, out=missed)[:, : system.space.owned] @ system.weights
        squares[self.totals.allocated] = 0  # Ignore `Allocation` fields, which have no ∂u/∂t.
        errors = relative(gather_rows(system.space.comm, squares).sum(axis=0), self.tally.sizes)
        # BDF2's error is this fraction of the gap to a quadratic predictor; else take the full gap.
        share = 1 / (system.c * history.spans(dt)[2]) if order == 2 else 1.0
        return float(errors.max() * share)

    def stored(self) -> dict[str, Floats]:
        slopes = zip(self._slope_names, self._slopes, strict=True) if self.history.steps else ()
        return dict(slopes) | super().stored()

    def numbers(self) -> dict[str, Any]:
        return super().numbers() | {"crime_slope": self._crime_slope}

    def prepare_restore(self, state: State) -> None:
        self._crime_slope = state.numbers["crime_slope"]
        if self._slope_names[0] not in state.arrays:  # Another scheme wrote the checkpoint.
            state = replace(state, numbers=state.numbers | {"steps": []})
        super().prepare_restore(state)
