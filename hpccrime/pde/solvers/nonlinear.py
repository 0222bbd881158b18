"""Chooses the coupling, preconditioners and tolerances with which implicit steps are solved."""

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.case.petsc import harmless
from hpccrime.case.schema import Case
from hpccrime.case.supplied import varying
from hpccrime.parallel.collective import gather_rows
from hpccrime.pde.conservation import ConservedTotals
from hpccrime.pde.solvers import linear
from hpccrime.pde.solvers.convergence import Target
from hpccrime.pde.solvers.monolithic import Monolithic
from hpccrime.pde.solvers.partitioned import Partitioned
from hpccrime.pde.system import System
from hpccrime.stepper import StepFailed
from hpccrime.terms import evaluate, named

#: The tolerance's floor, as a fraction of `time.accuracy`: a tighter solve would gain nothing.
_SHARE_OF_ACCURACY = 0.03


class NonlinearSolver:
    def __init__(self, case: Case, system: System, totals: ConservedTotals) -> None:
        self._case, self._system, self._totals = case, system, totals
        self.may_coarsen, self.has_solved = True, False
        self.coupling = self._new_coupling()
        asked, state = dict(case.solver.tolerance), system.definition.table.state
        tolerances = [asked.get(each.solver, min(asked.values())) for each in state]
        self.tolerance = np.maximum(tolerances, _SHARE_OF_ACCURACY * (case.time.accuracy or 0))
        self._unread = list(harmless(case.solver.petsc))

    def _new_coupling(self) -> Partitioned | Monolithic:
        system, solver = self._system, self._case.solver
        space, definition = system.space, system.definition
        with np.errstate(all="ignore"):
            factors = (definition.flux_factor(each, each.unknown) for each in system.equations)
            values = evaluate(factors, system.known)
        mine = [np.max(-each, initial=0, where=np.isfinite(each)) for each in values]
        diffusions = gather_rows(space.comm, mine).max(axis=0) * space.layout.total / system.area
        fields = dict(zip(definition.table.state, diffusions.tolist(), strict=True))
        dt = self._case.time.step
        methods = linear.choose_methods(fields, solver, dt, space, may_coarsen=self.may_coarsen)
        if solver.coupling == "monolithic":
            return Monolithic(system, self._totals, solver, methods)
        changing = [*definition.unknowns, *map(named, varying(self._case))]
        return Partitioned(system, self._totals, solver, methods, changing)

    def target(self, sizes: Floats, allowed_error: float) -> Target:
        """Return a step's tolerances, given each field's squared L² norm and the allowed error."""
        tolerance = np.minimum(self.tolerance, _SHARE_OF_ACCURACY * allowed_error)
        typical = np.sqrt(sizes / self._system.area * self._system.space.layout.total)
        slack = float((self.tolerance / tolerance).min())
        return Target(tolerance, tolerance * typical, self._case.solver.max_iterations, slack)

    def recover_from(self, failure: StepFailed) -> None:
        if isinstance(failure, linear.SolveFailed):
            self.give_up_multigrid()
        self.coupling.discard_matrices()

    def give_up_multigrid(self) -> None:
        """Choose `auto` preconditioners again without multigrid, which strong drift can break."""
        is_auto = self._case.solver.preconditioner == "auto"
        if self.may_coarsen and is_auto and self._system.space.lineage:
            self.may_coarsen = False
            self.coupling.close()
            self.coupling = self._new_coupling()

    def unused_options(self) -> list[str]:
        """Return the options of `solver.petsc` that PETSc has not read on any rank. Collective."""
        if not self._unread or not self.has_solved:  # Some options are read only during a solve.
            return []
        mine = [float(self.coupling.has_read(name)) for name in self._unread]
        is_read = gather_rows(self._system.space.comm, mine).any(axis=0)
        self._unread = [name for k, name in enumerate(self._unread) if not is_read[k]]
        return self._unread
