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
from hpccrime.pde.linear import Method
from hpccrime.pde.operators import Operators

#: A linear solve ends when it has gained the first factor, or its error is the second times the
#: tolerance. What it leaves, the next iteration takes up; a single pass has no next one.
_LOOSE, _PLAIN, _SINGLE = (0.1, 0.03), (1e-5, 1e-4), (1e-12, 1e-4)


class Partitioned:
    def __init__(self, equations: Equations, solver: Solver, methods: list[Method]) -> None:
        self._equations = equations
        self._methods = methods
        self._single_pass = solver.coupling == "single-pass"
        self._operators = Operators(equations, solver, methods)
        self._anderson = Anderson(equations)
        self.snapshots = self._operators.snapshots
        self.forget, self.rebuild = self._operators.forget, self._operators.rebuild
        self.close = self._operators.close

    def solve(self, target: Target, *, accelerate: bool) -> int:
        """Iterate from the current guess. Gives the number of iterations, or raises StepFailed."""
        convergence = Convergence(self._equations, target, consistent=not accelerate)
        changes = self._operators.corrections
        if accelerate:
            self._operators.refresh()
        self._anderson.reset()
        while True:
            # After so small an increment, new matrices would change less than the solves leave.
            has_moved = (
                not convergence.excesses
                or convergence.excesses[-1] * target.tolerance.max() > _PLAIN[0]
            )
            left_over = 0.0
            for field in Field:
                if has_moved and not accelerate:
                    self._operators.refresh(matrices=False)
                    self._operators.assemble(field)
                left_over = max(left_over, self._correct(field, target, loosely=accelerate))
            if self._single_pass:
                convergence.increments(changes)
                return 1
            if convergence.reached(changes, left_over):
                return len(convergence.excesses)
            if accelerate:
                with self._equations.phases("acceleration"):
                    self._anderson.mix(changes)

    def _correct(self, field: Field, target: Target, *, loosely: bool) -> float:
        """Gives the error that the linear solve may have left, as a multiple of the tolerance."""
        system = self._operators.systems[field]
        equations, change = self._equations, self._operators.corrections[field]
        doubt = self._methods[field].doubt(1 / equations.c)
        # What the solver measures for a smooth error that is as large as the tolerance.
        mass = equations.c * equations.area / equations.space.layout.total
        allowed = target.allowed[field] * (mass if system.measures_residual else 1 / doubt)
        rtol, atol = _LOOSE if loosely else _SINGLE if self._single_pass else _PLAIN
        residual = equations.residual(field)
        with equations.phases("linear solves"):
            left_over = system.solve(residual.vec, change.vec, rtol / doubt**0.5, atol * allowed)
        equations.unknowns[field].owned += change.owned
        equations.changed(field)
        return float(left_over / allowed) if system.measures_residual else 0.0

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
