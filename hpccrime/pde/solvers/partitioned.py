"""The paper's partitioned scheme: solve for each field in turn with the others fixed, and repeat.

Each solve is for the field's increment, with its residual as the right side, and as the matrix that
residual's derivative by the field. docs/model.md writes this out for A and ρ.
"""

from typing import Any

from hpccrime.case.schema import Solver
from hpccrime.pde.solvers.anderson import Anderson
from hpccrime.pde.solvers.convergence import Convergence, Target
from hpccrime.pde.solvers.linear import Method
from hpccrime.pde.solvers.operators import Operators
from hpccrime.pde.system import System
from hpccrime.terms import Term

#: A linear solve ends when it has gained the first factor, or its error is the second times the
#: tolerance. What it leaves, the next iteration takes up; a single pass has no next one.
_LOOSE, _PLAIN, _SINGLE = (0.1, 0.03), (1e-5, 1e-4), (1e-12, 1e-4)


class Partitioned:
    def __init__(
        self, system: System, solver: Solver, methods: list[Method], vary: list[Term]
    ) -> None:
        self._system = system
        self._single_pass = solver.coupling == "single-pass"
        self._operators = Operators(system, solver, methods, vary)
        self._anderson = Anderson(system)
        self.snapshots = self._operators.snapshots
        self.forget, self.rebuild = self._operators.forget, self._operators.rebuild
        self.close = self._operators.close

    def solve(self, target: Target, *, accelerate: bool) -> int:
        """Iterate from the current guess. Gives the number of iterations, or raises StepFailed."""
        convergence = Convergence(self._system, target, consistent=not accelerate)
        system, changes = self._system, self._operators.corrections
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
            for field in system.definition.table.sweep:
                if field in system.pointwise:
                    system.totals.find_level()
                    system.correct_at_nodes(field, changes[field])
                    continue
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
                with self._system.phases("acceleration"):
                    self._anderson.mix(changes)

    def _correct(self, field: int, target: Target, *, loosely: bool) -> float:
        """Gives the error that the linear solve may have left, as a multiple of the tolerance."""
        solver = self._operators.solvers[field]
        system, change = self._system, self._operators.corrections[field]
        understatement = solver.method.understatement(1 / system.c)
        # What the solver measures for a smooth error that is as large as the tolerance.
        mass = system.c * system.area / system.space.layout.total
        allowed = target.allowed[field] * (mass if solver.measures_residual else 1 / understatement)
        rtol, atol = _LOOSE if loosely else _SINGLE if self._single_pass else _PLAIN
        atol *= not solver.method.field.is_added  # However small that is, it must move.
        residual = system.residual(field)
        with system.phases("linear solves"):
            left_over = solver.solve(
                residual.vec, change.vec, rtol / understatement**0.5, atol * allowed
            )
        system.unknowns[field].owned += change.owned
        system.changed(field)
        # A V-cycle takes the same share of every error, so there the increment tells all.
        is_telling = solver.measures_residual and not solver.method.interpolations
        return float(left_over / allowed) if is_telling else 0.0

    @property
    def linear_iterations(self) -> int:
        return sum(solver.iterations for solver in self._operators.solvers)

    def has_read(self, option: str) -> bool:
        """Whether PETSc has looked at one of `solver.petsc` on this rank."""
        return any(solver.has_read(option) for solver in self._operators.solvers)

    def facts(self) -> dict[str, Any]:
        solvers = self._operators.in_use.values()
        stiffest = max(reversed(solvers), key=lambda solver: solver.method.diffusion)
        return {
            "preconditioner": stiffest.preconditioner(),
            "preconditioner_set_ups": self._operators.rebuilds,
            "linear_solvers": {
                solver.name: {
                    "preconditioner": solver.preconditioner(),
                    "iterations_mean": solver.iterations / max(solver.solves, 1),
                }
                for solver in solvers
            },
        }
