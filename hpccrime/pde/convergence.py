"""When an iteration has converged, and when it has failed."""

from dataclasses import dataclass

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.jit import kernel
from hpccrime.model import StepFailed
from hpccrime.parallel.collective import gather_rows
from hpccrime.pde.equations import Equations
from hpccrime.pde.space import Vector

#: The lumped and the exact L² norm are always within this factor of each other.
_NORMS_DIFFER = 3.5


@dataclass(frozen=True)
class Target:
    """What one step is solved to. Arrays hold a value for A and one for ρ.

    `allowed` is the tolerance as a Euclidean norm of nodal errors.
    """

    tolerance: Floats
    allowed: Floats
    max_iterations: int


@kernel
def _sums(weights: Floats, dA: Floats, d_rho: Floats, A: Floats, rho: Floats) -> Floats:
    change_A = change_rho = size_A = size_rho = not_positive = 0.0
    for i in range(len(weights)):
        change_A += weights[i] * dA[i] ** 2
        change_rho += weights[i] * d_rho[i] ** 2
        size_A += weights[i] * (A[i] - dA[i]) ** 2
        size_rho += weights[i] * (rho[i] - d_rho[i]) ** 2
        not_positive += 1.0 if A[i] <= 0 else 0.0
    return np.array([change_A, change_rho, size_A, size_rho, not_positive])


def relative(squares: Floats, sizes: Floats) -> Floats:
    return np.sqrt(squares / np.maximum(sizes, 1e-200))


class Convergence:
    """Watches the relative L² increments of one step.

    The lumped mass gives the norm at no cost, and never understates an increment of linear
    elements. `consistent` decides by the exact norm, as the paper does.
    """

    def __init__(self, equations: Equations, target: Target, *, consistent: bool) -> None:
        self._equations = equations
        self._target = target
        self._ones = np.ones(equations.space.local) if consistent else None
        #: Each iteration's larger increment, as a multiple of its tolerance.
        self.excesses: list[float] = []

    def reached(self, changes: tuple[Vector, Vector], left_over: float = 0.0) -> bool:
        """Call once `changes` have been added to the unknowns. Raises StepFailed if hopeless.

        `left_over` is what loose solves left, so that they cannot fake convergence.
        """
        excesses = self.excesses
        excess = (self.increments(changes) / self._target.tolerance).max()
        if self._ones is not None and 1 / _NORMS_DIFFER < excess < _NORMS_DIFFER:
            excess = (self.increments(changes, exactly=True) / self._target.tolerance).max()
        excesses.append(float(excess))
        if excesses[-1] < 1 and left_over < 1:
            return True
        if len(excesses) >= self._target.max_iterations:
            raise StepFailed(f"no convergence in {len(excesses)} iterations")
        if len(excesses) > 3 and excesses[-1] > max(1, min(max(excesses[:3]), 30 * min(excesses))):
            raise StepFailed("the increments grow")
        return False

    def increments(self, changes: tuple[Vector, Vector], *, exactly: bool = False) -> Floats:
        """Raises StepFailed if the new guess is no valid state."""
        now = self._equations
        sums = _sums(now.weights, changes[0].array, changes[1].array, now.A, now.rho)
        if exactly and self._ones is not None:
            for change in changes:
                change.update_ghosts()
            dA, d_rho = (change.array for change in changes)
            for k, values in enumerate((dA, d_rho, now.A - dA, now.rho - d_rho)):
                sums[k] = now.product(values, self._ones).owned @ values[: now.space.owned]
        with now.phases("reductions"):
            sums = gather_rows(now.space.comm, sums).sum(axis=0)
        if sums[4]:
            raise StepFailed("A is no longer positive")
        if not np.isfinite(sums).all():
            raise StepFailed("a value is not finite")
        return relative(sums[:2], sums[2:4])
