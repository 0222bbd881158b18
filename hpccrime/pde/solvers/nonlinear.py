"""Chooses the coupling, preconditioners and tolerances with which implicit steps are solved."""

from bisect import bisect
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from operator import mul, truediv
from typing import Any

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.case.petsc import harmless
from hpccrime.case.schema import Case
from hpccrime.case.supplied import varying
from hpccrime.equations.table import FieldEntry
from hpccrime.parallel.collective import largest
from hpccrime.pde.conservation import ConservedTotals
from hpccrime.pde.solvers import linear, multigrid
from hpccrime.pde.solvers.convergence import Target
from hpccrime.pde.solvers.monolithic import Monolithic
from hpccrime.pde.solvers.partitioned import Partitioned
from hpccrime.pde.system import System
from hpccrime.stepper import StepFailed
from hpccrime.terms import evaluate, named

#: The tolerance's floor, as a fraction of `time.accuracy`: a tighter solve would gain nothing.
_SHARE_OF_ACCURACY = 0.03
#: A growing step leaves ILU for hypre only once ILU takes more linear iterations than this for each
#: nonlinear one. Among sharp hotspots it takes fewer, and hypre then costs twice as much.
_SLOW_ILU = 14


def tolerances_of(case: Case, fields: Iterable[FieldEntry]) -> Floats:
    asked = dict(case.solver.tolerance)
    tolerances = [asked.get(each.solver, min(asked.values())) for each in fields]
    return np.maximum(tolerances, _SHARE_OF_ACCURACY * (case.time.accuracy or 0))


class NonlinearSolver:
    def __init__(self, case: Case, system: System, totals: ConservedTotals) -> None:
        self._case, self._system, self._totals = case, system, totals
        space, definition = system.space, system.definition
        with np.errstate(all="ignore"):
            factors = (definition.flux_factor(each, each.unknown) for each in system.equations)
            values = evaluate(factors, system.known)
        mine = [np.max(-each, initial=0, where=np.isfinite(each)) for each in values]
        diffusions = largest(space.comm, mine) * space.layout.total / system.area
        self._diffusions = dict(zip(definition.table.state, diffusions.tolist(), strict=True))
        self._plan = linear.Plan(case.time.step, may_take_hypre=self._is_stiff(case.time.step))
        self._has_solved, self._was_slow = False, False
        self.coupling = self._new_coupling()
        self.tolerance: list[float] = tolerances_of(case, definition.table.state).tolist()
        self._unread = list(harmless(case.solver.petsc))
        self._steps_by_preconditioner = Counter[str]()

    def _is_stiff(self, dt: float) -> bool:
        return max(self._diffusions.values()) * dt > linear.HYPRE_PAYS_ABOVE

    def _new_coupling(self) -> Partitioned | Monolithic:
        system, solver = self._system, self._case.solver
        methods = linear.choose_methods(self._diffusions, solver, self._plan, system.space)
        self._uses_multigrid = any(each.interpolations for each in methods)
        coarse_sizes = (each.interpolations[-1].size[1] for each in methods if each.interpolations)
        self._may_sweep = not multigrid.is_best_factored(
            max(coarse_sizes, default=0), system.space.comm.size
        )
        if solver.coupling == "monolithic":
            return Monolithic(system, self._totals, solver, methods)
        changing = [*system.definition.unknowns, *map(named, varying(self._case))]
        return Partitioned(system, self._totals, solver, methods, changing)

    def _change_plan(self, **changes: Any) -> None:
        """Change the plan, and make a new coupling if its preconditioners may then differ."""

        def outline(plan: linear.Plan) -> tuple[Any, ...]:
            stiffnesses = [each * plan.planned_step for each in self._diffusions.values()]
            ranges = [bisect(linear.TURNING_POINTS, each) for each in stiffnesses]
            if self._may_sweep:  # The sweeps on the coarsest mesh follow the step.
                ranges += map(multigrid.sweeps_for, stiffnesses)
            return plan.may_take_hypre, plan.may_coarsen, plan.must_factor, ranges

        earlier, self._plan = self._plan, replace(self._plan, **changes)
        if outline(self._plan) != outline(earlier):
            self.unused_options()  # Note the options that the old coupling has read.
            self.coupling.close()
            self.coupling, self._has_solved = self._new_coupling(), False

    def solve(self, dt: float, iterate: Callable[[], int]) -> tuple[int, int]:
        """Call `iterate`, which solves a step of length `dt` with `coupling`, after choosing the
        preconditioners for that step. Return the numbers of nonlinear and linear iterations."""
        solver, space = self._case.solver, self._system.space
        # The range is wide, so that a step which wavers does not change the choice each time.
        if self._case.time.accuracy and not 1 / 4 < dt / self._plan.planned_step < 2:
            self._change_plan(planned_step=dt)
        if self._was_slow and self._is_stiff(self._plan.planned_step):
            self._change_plan(may_take_hypre=True)
        try:
            return self._counted(iterate)
        except linear.SolveFailed:
            if self._uses_multigrid and solver.preconditioner == "auto":
                self._change_plan(may_coarsen=False)  # Strong drift can break multigrid.
                raise
            may_factor = any(linear.may_factor(each, solver, space) for each in self._diffusions)
            if self._plan.must_factor or not may_factor:
                raise
        self._change_plan(must_factor=True)
        try:
            return self._counted(iterate)
        except StepFailed:  # The preconditioner was not the cause, so do not pay for LU.
            self._change_plan(must_factor=False)
            raise

    def _counted(self, iterate: Callable[[], int]) -> tuple[int, int]:
        before = self.coupling.linear_iterations
        iterations = iterate()
        spent = self.coupling.linear_iterations - before
        self._has_solved, self._was_slow = True, spent > _SLOW_ILU * iterations
        return iterations, spent

    def count_step(self) -> None:
        self._steps_by_preconditioner[self.coupling.preconditioner] += 1

    def target(self, sizes: Floats, allowed_error: float) -> Target:
        """Return a step's tolerances, given each field's squared L² norm and the allowed error."""
        tolerance = [min(each, _SHARE_OF_ACCURACY * allowed_error) for each in self.tolerance]
        nodes_per_area = self._system.space.layout.total / self._system.area
        typical = [(size * nodes_per_area) ** 0.5 for size in sizes.tolist()]
        allowed, slack = (
            list(map(mul, tolerance, typical)),
            min(map(truediv, self.tolerance, tolerance)),
        )
        return Target(tolerance, allowed, self._case.solver.max_iterations, slack)

    def numbers(self) -> dict[str, Any]:
        steps = dict(self._steps_by_preconditioner)
        return asdict(self._plan) | {"was_slow": self._was_slow, "steps_by_preconditioner": steps}

    def restore(self, numbers: dict[str, Any]) -> None:
        stored = {name: numbers[name] for name in asdict(self._plan) if name in numbers}
        if not self._case.time.accuracy:  # The run may be resumed with another `time.step`.
            stored = {k: v for k, v in stored.items() if k in ("may_coarsen", "must_factor")}
        self._change_plan(**stored)
        self._was_slow = numbers.get("was_slow", False)
        self._steps_by_preconditioner = Counter(numbers.get("steps_by_preconditioner", {}))

    def facts(self) -> dict[str, Any]:
        return self.coupling.facts() | {
            "preconditioner": self.coupling.preconditioner,
            "steps_by_preconditioner": dict(self._steps_by_preconditioner),
            "unused_options": self.unused_options(),
        }

    def unused_options(self) -> list[str]:
        """Return the options of `solver.petsc` that PETSc has not read on any rank. Collective."""
        if not self._unread or not self._has_solved:  # Some options are read only during a solve.
            return []
        mine = [float(self.coupling.has_read(name)) for name in self._unread]
        is_read = largest(self._system.space.comm, mine)
        self._unread = [name for k, name in enumerate(self._unread) if not is_read[k]]
        return self._unread
