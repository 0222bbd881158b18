"""The partitioned (block Gauss–Seidel) iteration: solve for each field in turn, and repeat.

Each linear solve finds a field's increment from its residual and that residual's derivative with
respect to the field. docs/model.md writes this out for A and ρ.
"""

from typing import Any

from hpccrime.case.schema import Solver
from hpccrime.pde.conservation import ConservedTotals
from hpccrime.pde.solvers.anderson import Anderson
from hpccrime.pde.solvers.convergence import Convergence, Target
from hpccrime.pde.solvers.correction import Correction
from hpccrime.pde.solvers.linear import Method
from hpccrime.pde.solvers.operators import Operators
from hpccrime.pde.system import System
from hpccrime.terms import Term

#: Each pair is GMRES's relative tolerance, and its absolute one as a share of the step's tolerance.
#: The next iteration corrects an inexact solve, but a single pass has no next iteration.
_LOOSE, _PLAIN, _SINGLE = (0.1, 0.03), (1e-5, 1e-4), (1e-12, 1e-4)


class Partitioned:
    def __init__(
        self,
        system: System,
        totals: ConservedTotals,
        solver: Solver,
        methods: list[Method],
        changing: list[Term],
    ) -> None:
        self._system, self._totals = system, totals
        self._single_pass = solver.coupling == "single-pass"
        self._operators = Operators(system, solver, methods, changing)
        self._anderson = Anderson(system)
        changes = self._operators.corrections
        self._corrections = {k: Correction(system, k, changes[k]) for k in self._operators.in_use}
        self._order = system.definition.table.solving_order
        self.snapshots, self.watch = self._operators.snapshots, self._operators.watch
        self.discard_matrices = self._operators.discard
        self.rebuild_matrices, self.close = self._operators.rebuild, self._operators.close
        solvers = reversed(self._operators.in_use.values())
        #: The name of the preconditioner of the stiffest field.
        self.preconditioner = max(solvers, key=lambda each: each.method.diffusion).preconditioner()

    def solve(self, target: Target, *, accelerate: bool) -> int:
        """Iterate from the current guess. Return the number of iterations, or raise StepFailed."""
        convergence = Convergence(self._system, target, consistent=not accelerate)
        system, changes = self._system, self._operators.corrections
        if accelerate:
            self._operators.refresh()
        self._anderson.reset()
        while True:
            # Skip reassembly after an increment that is below the linear solves' own error.
            has_moved = (
                not convergence.excesses
                or convergence.excesses[-1] * max(target.tolerance) > _PLAIN[0]
            )
            left_over, measured = 0.0, {}
            for field in self._order:
                if field in system.pointwise:
                    self._totals.find_level()
                    system.correct_at_nodes(field, changes[field])
                    continue
                if has_moved and not accelerate:
                    self._operators.refresh(matrices=False)
                    self._operators.assemble(field)
                left_over = max(left_over, self._solve_for(field, target, loosely=accelerate))
                if not self._operators.solvers[field].gave_zero:
                    measured[field] = self._corrections[field].apply()
            if self._single_pass:
                convergence.excess(changes, measured)
                return 1
            if convergence.reached(changes, measured, left_over):
                return len(convergence.excesses)
            self.watch.rest = 0  # The fields change faster than the predictor expected.
            if accelerate:
                with self._system.phases("acceleration"):
                    self._anderson.mix(changes)

    def _solve_for(self, field: int, target: Target, *, loosely: bool) -> float:
        """Solve for one field's increment. Return the error that GMRES left, as a multiple of
        the step's tolerance, or 0 if the increment's size already reveals it."""
        solver = self._operators.solvers[field]
        system, change = self._system, self._operators.corrections[field]
        understatement = solver.method.understatement(1 / system.c)
        # `mass` turns a smooth error into its residual. `allowed` is the residual norm that GMRES
        # would see if such an error just met the step's tolerance.
        mass = system.c * system.area / system.space.layout.total
        allowed = target.allowed[field] * (mass if solver.measures_residual else 1 / understatement)
        rtol, atol = _LOOSE if loosely else _SINGLE if self._single_pass else _PLAIN
        # A field other than A and ρ may be tiny, so GMRES gets no absolute tolerance for it.
        if solver.method.field.is_added:
            atol = 0.0
        residual = system.residual(field)
        with system.phases("linear solves"):
            left_over = solver.solve(
                residual.vec, change.vec, rtol / understatement**0.5, atol * allowed
            )
        # Multigrid reduces all errors alike, so its increment already shows the remaining error.
        may_hide_error = solver.measures_residual and not solver.method.interpolations
        return float(left_over / allowed) if may_hide_error else 0.0

    @property
    def linear_iterations(self) -> int:
        return sum(solver.iterations for solver in self._operators.solvers)

    def has_read(self, option: str) -> bool:
        return any(solver.has_read(option) for solver in self._operators.solvers)

    def facts(self) -> dict[str, Any]:
        solvers = self._operators.in_use.values()
        return {
            "preconditioner_set_ups": self._operators.rebuilds,
            "linear_solvers": {
                solver.name: {
                    "preconditioner": solver.preconditioner(),
                    "iterations_mean": solver.iterations / max(solver.solves, 1),
                }
                for solver in solvers
            },
        }
