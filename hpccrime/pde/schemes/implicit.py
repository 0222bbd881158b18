"""The base class of implicit time schemes: predict the new fields, solve for them, store them."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.parallel.collective import summed
from hpccrime.pde.schemes.base import Scheme
from hpccrime.pde.schemes.history import LEVELS, History
from hpccrime.pde.solvers.convergence import LEAST_SQUARE
from hpccrime.pde.solvers.nonlinear import NonlinearSolver
from hpccrime.pde.system import System
from hpccrime.stepper import State, Step, StepFailed


class ImplicitScheme(Scheme):
    """A scheme that writes ∂u/∂t ≈ c(u − past), and solves a nonlinear system in every step."""

    #: How many past solutions the scheme and its error estimate need. The predictor may keep more.
    levels: int
    system: System

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        system, solver = self.system, self.case.solver
        self._solver = NonlinearSolver(self.case, system, self.totals)
        self._accelerate = solver.acceleration and solver.coupling != "single-pass"
        levels = LEVELS if self._accelerate else self.levels
        self.history = History(system.past.shape, system.weights, levels)
        self._predictor_order = 0

    @abstractmethod
    def set_time_derivative(self, dt: float) -> None:
        """Set the system's `c` and `past` for a step of length `dt`, from the history."""

    @abstractmethod
    def record(self, dt: float, own_crime: float, more: list[float]) -> list[float]:
        """Return `tally.measure(own_crime, more)`, and add the step to the time integrals."""

    def allowed_error(self, dt: float) -> float:
        """Return any bound on the next step's relative error that calls for a tighter solve."""
        return np.inf

    def allowed_growth(self, dt: float) -> float:
        """Return the factor by which the next step may grow, or raise StepRejected."""
        return 1.0

    def step(self, time: float, dt: float, use_parameters_at: Callable[[float], None]) -> Step:
        use_parameters_at(time + dt)
        self.set_time_derivative(dt)
        try:
            iterations, linear_iterations = self._solver.solve(dt, lambda: self._iterate(dt))
            with self.system.phases("bookkeeping"):
                self.totals.allocate()
                self.totals.remove_drift()
                growth = self.allowed_growth(dt)
                self._accept(dt, iterations)
        except StepFailed:
            self._solver.coupling.discard_matrices()
            raise
        self._solver.count_step()
        easy = iterations <= max(2, self.case.solver.max_iterations / 3)
        return Step(iterations, linear_iterations, easy, growth)

    def _iterate(self, dt: float) -> int:
        coupling = self._solver.coupling
        target = self._solver.target(self.tally.sizes, self.allowed_error(dt))
        if self._accelerate:
            try:
                self._predict(dt, self._predictor_order)
                return coupling.solve(target, accelerate=True)
            except StepFailed:
                # The predictor may have overshot, so retry without it and without acceleration.
                coupling.discard_matrices()
        self._predict(dt, order=0)
        return coupling.solve(target, accelerate=False)

    def _predict(self, dt: float, order: int) -> None:
        with self.system.phases("acceleration"):
            self.history.extrapolate(dt, order, self.system.arrays)
            self.system.all_changed()
            self.totals.allocate()

    def _accept(self, dt: float, iterations: int) -> None:
        system, own_crime = self.system, self.tally.evaluate_crime()
        if self.case.variant and not np.isfinite(summed(system.space.comm, [own_crime])[0]):
            raise StepFailed("the crime rate is not finite")
        # While the predictor is good enough for one iteration, only the next higher order is tried.
        levels = max(self.levels, self._predictor_order + 2) if iterations == 1 else LEVELS
        misses = self.record(dt, own_crime, self.history.push(dt, system.arrays, levels))
        self._predictor_order = self._best_order(misses)

    def _best_order(self, misses: list[float]) -> int:
        """Return the order of extrapolation that would have done best in the step just taken."""
        sizes, tolerances = self.tally.sizes.tolist(), self._solver.tolerance
        known = len(misses) // len(sizes)
        worst = [0.0] * known
        for field, size in enumerate(sizes):
            if field not in self.totals.allocated:
                scale = 1 / max(size, LEAST_SQUARE) ** 0.5 / tolerances[field]
                for order in range(known):
                    if (excess := misses[field * known + order] ** 0.5 * scale) > worst[order]:
                        worst[order] = excess
        return worst.index(min(worst))

    def restart(self) -> None:
        self.history.restart(self.system.arrays)
        self._predictor_order = 0
        self._solver.coupling.discard_matrices()

    def restore_last_accepted_step(self) -> None:
        self.history.extrapolate(0.0, 0, self.system.arrays)

    def stored(self) -> dict[str, Floats]:
        definition, arrays = self.system.definition, {}
        for k, row in enumerate(self.history.rows[: self.history.known]):
            for entry, values in zip(definition.table.state, row, strict=True):
                arrays[f"{entry.unknown}_difference_{k}" if k else entry.unknown] = values
        for name, snapshot in self._solver.coupling.snapshots.items():
            if snapshot.c:
                arrays |= {f"{name}_{definition.name_of(w)}": u for w, u in snapshot.fields.items()}
        return arrays

    def numbers(self) -> dict[str, Any]:
        return self._solver.numbers() | {
            "steps": self.history.steps,
            "order": self._predictor_order,
            "crime_slope": self.tally.crime_rate,
            "drift_watch": dict(vars(self._solver.coupling.watch)),
            "snapshots": {name: each.c for name, each in self._solver.coupling.snapshots.items()},
        }

    def prepare_restore(self, state: State) -> None:
        numbers, history = state.numbers, self.history
        self._solver.restore(numbers)
        if "snapshots" not in numbers:  # An explicit scheme stores no earlier steps or matrices.
            numbers = {"steps": [], "order": 0, "snapshots": {}}
        history.steps = numbers["steps"][: len(history.rows) - 1]
        self._predictor_order = min(numbers["order"], history.known - 1)
        for name, snapshot in self._solver.coupling.snapshots.items():
            snapshot.c = numbers["snapshots"].get(name, 0.0)
        watch, saved = self._solver.coupling.watch, numbers.get("drift_watch", {})
        watch.age, watch.rest = saved.get("age", 0), saved.get("rest", 0)
        # If the checkpoint lacks the fields that the matrices were built from, assemble afresh.
        if not self.stored().keys() <= state.arrays.keys():
            self._solver.coupling.discard_matrices()

    def finish_restore(self) -> None:
        self._solver.coupling.rebuild_matrices()

    def facts(self) -> dict[str, Any]:
        return self._solver.facts()

    def close(self) -> None:
        self._solver.coupling.close()
