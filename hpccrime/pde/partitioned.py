"""The paper's partitioned scheme: solve for A with ρ fixed, then for ρ with that A, and repeat.

    [(1 + 1/Δt) M + K_η − N(ρᵏ)] Aᵏ⁺¹ = (M + K_η) Aˢᵗ + M Aⁿ/Δt
    [M/Δt + K − D(Aᵏ⁺¹) + N(Aᵏ⁺¹)] ρᵏ⁺¹ = M g + M ρⁿ/Δt

Each line is solved for its increment, with its residual as the right side.
"""

from typing import Any

from hpccrime.case.schema import Solver
from hpccrime.pde.anderson import Anderson
from hpccrime.pde.convergence import Convergence, Target
from hpccrime.pde.equations import Equations, Field
from hpccrime.pde.operators import Operators

#: A linear solve gains this factor: in the plain scheme, and when the outer iteration follows up.
_TIGHT, _LOOSE = 1e-10, 0.1
#: The stiffness up to which ILU's residual is a fair measure of the error.
_ILU_SEES_ERRORS_BELOW = 5.0


class Partitioned:
    def __init__(
        self, equations: Equations, solver: Solver, preconditioners: list[str], stiffness: list[float]
    ) -> None:
        self._equations = equations
        self._stiffness = stiffness
        self._single_pass = solver.coupling == "single-pass"
        self._operators = Operators(equations, solver, preconditioners)
        self._multilevel = [name in ("hypre", "lu") for name in preconditioners]
        self._anderson = Anderson(equations)
        self.snapshots = self._operators.snapshots
        self.forget, self.rebuild = self._operators.forget, self._operators.rebuild
        self.close = self._operators.close

    def solve(self, target: Target, *, accelerate: bool) -> int:
        """Iterate from the current guess. Gives the number of iterations, or raises StepFailed."""
        convergence = Convergence(self._equations, target, consistent=not accelerate)
        changes = self._operators.corrections
        self._operators.refresh(matrices=accelerate)
        self._anderson.reset()
        while True:
            for field in Field:
                self._correct(field, target, loosely=accelerate)
            if self._single_pass:
                convergence.increments(changes)
                return 1
            if convergence.reached(changes):
                return len(convergence.excesses)
            if accelerate:
                with self._equations.phases("acceleration"):
                    self._anderson.mix(changes)

    def _correct(self, field: Field, target: Target, *, loosely: bool) -> None:
        equations, change = self._equations, self._operators.corrections[field]
        if not loosely:
            self._operators.assemble(field)
        # One-level preconditioners understate smooth errors, the more so the stiffer the system.
        doubt = max(1.0, self._stiffness[field] / equations.c / _ILU_SEES_ERRORS_BELOW)
        doubt = 1.0 if self._multilevel[field] else doubt
        rtol = _LOOSE / doubt**0.5 if loosely else _TIGHT
        atol = target.negligible[field] / doubt * (1 if loosely else 0.1)
        residual = equations.residual(field)
        with equations.phases("linear solves"):
            self._operators.systems[field].solve(residual.vec, change.vec, rtol, atol)
        equations.unknowns[field].owned += change.owned
        equations.changed(field)

    @property
    def linear_iterations(self) -> int:
        return sum(system.iterations for system in self._operators.systems)

    def facts(self) -> dict[str, Any]:
        systems = self._operators.systems
        return {
            "preconditioner": systems[Field.RHO].preconditioner(),
            "preconditioner_set_ups": self._operators.rebuilds,
            "linear_solvers": {
                system.name: {
                    "preconditioner": system.preconditioner(),
                    "iterations_mean": system.iterations / max(system.solves, 1),
                }
                for system in systems
            },
        }
