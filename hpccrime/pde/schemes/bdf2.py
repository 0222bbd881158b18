"""The second-order backward differentiation formula, with variable steps and error control."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.jit import kernel
from hpccrime.parallel.collective import summed
from hpccrime.pde.schemes.implicit import ImplicitScheme
from hpccrime.pde.schemes.small_changes import SmallChanges
from hpccrime.pde.solvers.convergence import relative
from hpccrime.stepper import State, StepRejected

#: Steps of this length follow any instability, so only `time.accuracy` asks for shorter ones.
_SHORT_ENOUGH = 0.05
#: The next step is this share of the longest one allowed, so that it is seldom rejected.
_SAFETY = 0.9


@kernel
def _integrate(value: Floats, dt: float, w: float, slope: Floats, integral: Floats) -> None:
    for i in range(len(slope)):
        slope[i] = (value[i] + w * slope[i]) * (1 / (1 + w))
        integral[i] += dt * slope[i]


def _growth_to_reach(excess: float, order: int) -> float:
    """Return the factor on a step that would divide its error by `excess`."""
    return float(max(excess, 1e-9) ** (-1 / (order + 1)))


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
        self._small_changes = SmallChanges(self.system, self.tally, self.totals.allocated)
        #: The limits that `allowed_error` found for the step that is being taken.
        self._longest_by_theory: float | None = None
        self._allowed_error = np.inf

    def set_time_derivative(self, dt: float) -> None:
        steps, system = self.history.steps, self.system
        self._w = dt / (dt + steps[0]) if steps else 0.0
        system.c = (1 + self._w) / dt
        self.history.combine([1.0, self._w / system.c] if steps else [1.0], system.past)

    def record(self, dt: float, own_crime: float, more: list[float]) -> list[float]:
        tally, w = self.tally, self._w
        sums = tally.measure(own_crime, more)
        for value, slope, integral in zip(tally.shown, self._slopes, tally.integrals, strict=True):
            _integrate(value, dt, w, slope, integral)
        self._crime_slope = (tally.crime_rate + w * self._crime_slope) / (1 + w)
        tally.crime += dt * self._crime_slope
        return sums.tolist()

    def allowed_error(self, dt: float) -> float:
        if not self.case.time.accuracy:
            return np.inf
        self._longest_by_theory = self._small_changes.longest_step_by_theory()
        if self._longest_by_theory == np.inf:  # No wave grows, so none needs a tighter solve.
            return np.inf
        # Before the first step no rate is known, so the fields are taken to change at the rate 1.
        rates = self.history.rows[1 if self.history.steps else 0]
        self._allowed_error = self._small_changes.allowed_error(rates, dt)
        return self._allowed_error

    def allowed_growth(self, dt: float) -> float:
        if not (accuracy := self.case.time.accuracy):
            return 1.0
        order = min(self.history.known - 1, 2)
        error, uneven_error = self._estimate_step_error(dt, order)
        factor = _growth_to_reach(error / accuracy, order)
        if self._longest_by_theory is not None:
            limit = self._longest_by_theory / dt
        else:
            limit = _growth_to_reach(uneven_error / self._allowed_error, order)
            # After the first steps, this limit only keeps a step from growing. If it shortened
            # steps too, it would chase the errors that the solves of very long steps leave.
            limit = max(limit, 1 / _SAFETY) if order == 2 else limit
        shortest = min(_SHORT_ENOUGH, self.case.time.step)
        factor = min(factor, max(limit, shortest / dt / _SAFETY))
        if factor < 1:
            raise StepRejected(_SAFETY * factor)
        return _SAFETY * factor

    def _estimate_step_error(self, dt: float, order: int) -> tuple[float, float]:
        """Estimate the step's relative error from the gap between its result and a predictor.
        Return the whole error, and the part of it that varies in space."""
        system, history = self.system, self.history
        missed = system.past  # The step is solved, so this array can be reused.
        history.extrapolate(dt, order, list(missed))
        for row, unknown in zip(missed, system.arrays, strict=True):
            row -= unknown
        uneven = self._small_changes.unevenness(missed)
        squares = np.square(missed, out=missed)[:, : system.space.owned] @ system.weights
        squares[self.totals.allocated] = 0  # Ignore `Allocation` fields, which have no ∂u/∂t.
        errors = relative(summed(system.space.comm, squares), self.tally.sizes)
        # BDF2's error is this fraction of the gap to a quadratic predictor; else take the full gap.
        share = 1 / (system.c * history.spans(dt)[2]) if order == 2 else 1.0
        return float(errors.max() * share), uneven * share

    def stored(self) -> dict[str, Floats]:
        slopes = zip(self._slope_names, self._slopes, strict=True) if self.history.steps else ()
        return dict(slopes) | super().stored()

    def numbers(self) -> dict[str, Any]:
        return super().numbers() | {"crime_slope": self._crime_slope}

    def prepare_restore(self, state: State) -> None:
        self._crime_slope = state.numbers.get("crime_slope", 0.0)
        if self._slope_names[0] not in state.arrays:  # Another scheme wrote the checkpoint.
            state = replace(state, numbers=state.numbers | {"steps": []})
        super().prepare_restore(state)
