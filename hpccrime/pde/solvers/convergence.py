"""Decides when the iteration of an implicit step has converged, and when it has failed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.equations.table import FieldEntry
from hpccrime.jit import kernel
from hpccrime.parallel.collective import summed
from hpccrime.pde.assembly.space import Vector
from hpccrime.pde.system import System
from hpccrime.stepper import StepFailed

#: The lumped and the exact L² norm are always within this factor of each other.
_NORMS_DIFFER = 3.5
#: The floor on the root-mean-square size that divides the errors of a field which may be 0.
LEAST_SIZE = 1e-4
#: The floor on any squared norm that is divided by.
LEAST_SQUARE = 1e-200
#: Rounding may keep the relative increments of a stiff system from falling below this.
_ROUNDING = 1e-11

#: Over a rank's own nodes: the squared norms of a field's change and of the field before it, and
#: the number of nodes at which the field is not positive.
ChangeSums = tuple[float, float, float]


class NotPositive(StepFailed):
    def __init__(self, field: FieldEntry) -> None:
        super().__init__(f"{field.symbol} is no longer positive")
        self.field = field


@dataclass(frozen=True)
class Target:
    """The tolerances of one step, with a value for each field.

    `tolerance` is relative. `allowed` is the same bound as a Euclidean norm of nodal errors.
    An iteration that runs out, or that rounding stalls, may end at `slack` times the tolerance.
    """

    tolerance: list[float]
    allowed: list[float]
    max_iterations: int
    slack: float


@kernel
def _sums(weights: Floats, change: Floats, u: Floats) -> ChangeSums:
    squares = size = not_positive = 0.0
    for i in range(len(weights)):
        squares += weights[i] * change[i] ** 2
        size += weights[i] * (u[i] - change[i]) ** 2
        not_positive += 1.0 if u[i] <= 0 else 0.0
    return squares, size, not_positive


def relative(squares: Floats, sizes: Floats) -> Floats:
    return np.sqrt(squares / np.maximum(sizes, LEAST_SQUARE))


class Convergence:
    """Tests the relative L² increments of one step's nonlinear iteration against the tolerance.

    The norm with a lumped mass is nearly free, and never understates an increment of linear
    elements. With `consistent`, the exact norm is used for increments near the tolerance.
    """

    def __init__(self, system: System, target: Target, *, consistent: bool) -> None:
        self._system, self._target, self._consistent = system, target, consistent
        #: Each iteration's largest increment, as a multiple of its tolerance.
        self.excesses: list[float] = []

    def reached(
        self, changes: list[Vector], measured: Mapping[int, ChangeSums], left_over: float = 0.0
    ) -> bool:
        """Return whether the `changes` just added were small enough. May raise StepFailed.

        `measured` has the sums of any fields whose correction has already given them.
        `left_over` is the error that the linear solves left, in units of the tolerance. It must be
        small too, since a loose solve gives a small change without having converged.
        """
        excesses = self.excesses
        excess = self.excess(changes, measured)
        if self._consistent and 1 / _NORMS_DIFFER < excess < _NORMS_DIFFER:
            excess = self.excess(changes, measured, exactly=True)
        excesses.append(excess)
        is_last = len(excesses) >= self._target.max_iterations
        has_stalled = len(excesses) > 3 and excesses[-1] > excesses[-4] / 2
        has_stalled &= excess * max(self._target.tolerance) < _ROUNDING
        bound = self._target.slack if is_last or has_stalled else 1
        if excesses[-1] < bound and left_over < bound:
            return True
        if is_last:
            raise StepFailed(f"no convergence in {len(excesses)} iterations")
        if len(excesses) > 3 and excesses[-1] > max(1, min(max(excesses[:3]), 30 * min(excesses))):
            raise StepFailed("the increments grow")
        return False

    def excess(
        self, changes: list[Vector], measured: Mapping[int, ChangeSums], *, exactly: bool = False
    ) -> float:
        """Return the largest relative L² change of any field, as a multiple of its tolerance.

        Raise StepFailed on NaN, ∞ or lost positivity. With `exactly`, the norms use the full mass
        matrix instead of the lumped one.
        """
        system, mine = self._system, []
        for field, (change, u) in enumerate(zip(changes, system.fields, strict=True)):
            *norms, not_positive = measured.get(field) or _sums(system.weights, change.array, u)
            if exactly:
                change.update_ghosts()
                both = (change.array, u - change.array)
                norms = [system.mass_times(v).owned @ v[: system.space.owned] for v in both]
            mine += [*norms, not_positive]
        with system.phases("reductions"):
            sums = summed(system.space.comm, mine).tolist()
        excess = 0.0
        for field, entry in enumerate(system.definition.table.state):
            squares, size, not_positive = sums[3 * field : 3 * field + 3]
            if not_positive and entry.positive:
                raise NotPositive(entry)
            may_vanish = entry.is_added and not entry.positive
            size = max(size, system.area * LEAST_SIZE**2 if may_vanish else LEAST_SQUARE)
            excess = max(excess, math.sqrt(abs(squares / size)) / self._target.tolerance[field])
        if not all(map(math.isfinite, sums)):
            raise StepFailed("a value is not finite")
        return excess
