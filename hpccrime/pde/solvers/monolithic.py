"""Newton's method on all fields together, by PETSc's SNES.

GMRES is preconditioned by a multiplicative field split, whose blocks are the matrices of the
partitioned coupling. That split omits only the effect of later fields on earlier ones, which is of
order Δt if they are coupled through sources alone.
"""

from itertools import product
from typing import Any

from petsc4py import PETSc

from hpccrime.case.petsc import options_for, refusal
from hpccrime.case.schema import Solver
from hpccrime.equations.linearised import chain
from hpccrime.pde.assembly.space import Vector
from hpccrime.pde.conservation import ConservedTotals
from hpccrime.pde.solvers import linear
from hpccrime.pde.solvers.convergence import Convergence, Target
from hpccrime.pde.solvers.operators import DriftWatch, Snapshot
from hpccrime.pde.system import System
from hpccrime.stepper import StepFailed

_LINEAR_RTOL = 1e-4


class Monolithic:
    """Solves a step for all fields at once. It has the same methods as `Partitioned`."""

    def __init__(
        self, system: System, totals: ConservedTotals, solver: Solver, methods: list[linear.Method]
    ) -> None:
        self._system, self._totals, space = system, totals, system.space
        self.snapshots: dict[str, Snapshot] = {}
        self.watch = DriftWatch()
        self.linear_iterations = self._solves = 0
        fields, unknowns = range(len(methods)), system.definition.unknowns
        self._blocks = {
            (field, by): system.pattern.create_matrix()
            for field, by in product(fields, fields)
            if chain(system.equations[field].terms, unknowns[by])
        }
        self._mats = {place: block.mat for place, block in self._blocks.items()}
        nest = [[self._mats.get((field, by)) for by in fields] for field in fields]
        self._jacobian = PETSc.Mat().createNest(nest, comm=space.comm)
        self._changes = [Vector(space) for _ in fields]
        # The vectors are nested like the matrix, or PETSc would split them in every product.
        self._parts = [PETSc.Vec().createMPI((space.owned, None), comm=space.comm) for _ in fields]
        self._guess = PETSc.Vec().createNest(
            self._parts, self._jacobian.getNestISs()[0], space.comm
        )
        self._residual = self._guess.duplicate()
        self._snes = PETSc.SNES().create(space.comm)
        self._snes.setFunction(self._evaluate, self._residual)
        self._snes.setJacobian(self._differentiate, self._jacobian)
        self._ksp = self._snes.getKSP()
        self._pc = self._ksp.getPC()
        self._pc.setType("fieldsplit")
        self._names = names = tuple(method.name for method in methods)
        stiffest = max(reversed(methods), key=lambda method: method.diffusion).name
        ours: linear.Options = {
            "snes_linesearch_type": "basic",
            "snes_max_it": solver.max_iterations + 1,
            "ksp_type": "gmres",
            "ksp_max_it": 500,
            "pc_fieldsplit_type": "multiplicative",
        }
        users = options_for("newton", solver.petsc)
        for name, method in zip(names, methods, strict=True):
            block = {"ksp_type": "preonly"} | method.options
            block |= options_for(
                name, {k: v for k, v in solver.petsc.items() if k.lower().startswith(name)}
            )
            ours |= {f"fieldsplit_{name}_{key}": value for key, value in block.items()}
        self._configuration = linear.Configuration(self._snes, ours, users)
        # This must follow the configuration, because each block copies its options prefix now.
        self._pc.setFieldSplitIS(*zip(names, self._jacobian.getNestISs()[0], strict=True))
        self._interpolations = [each for method in methods for each in method.interpolations]
        for method, block_solver in zip(
            methods, self._pc.getFieldSplitSubKSP() if self._interpolations else (), strict=False
        ):
            block_solver.setFromOptions()
            method.attach_levels(block_solver.getPC())
        self._snes.setConvergenceTest(self._test_convergence)
        prefix = f"fieldsplit_{stiffest}_" if self._pc.getType() == "fieldsplit" else ""
        self.preconditioner = linear.preconditioner_name(self._configuration.options, prefix)

    def solve(self, target: Target, *, accelerate: bool) -> int:
        system = self._system
        self._convergence = Convergence(system, target, consistent=not accelerate)
        self._failure: StepFailed | None = None
        for part, vector in zip(self._parts, system.unknowns, strict=True):
            part.setArray(vector.owned)
        atol = 1e-4 * min(target.allowed) * (not system.definition.table.state[-1].is_added)
        self._configuration.tolerances(self._ksp, _LINEAR_RTOL, atol)
        try:
            with system.phases("linear solves"):
                self._snes.solve(None, self._guess)
        except PETSc.Error as error:
            if self._configuration.users:
                raise refusal(error) from None
            raise
        self.linear_iterations += self._snes.getLinearSolveIterations()
        self._solves += self._snes.getIterationNumber()
        if self._snes.getConvergedReason() < 0:
            if self._failure is None:
                linear.require_converged(self._ksp, "Newton step")
            raise self._failure or StepFailed("a value is not finite")
        return len(self._convergence.excesses)

    def _evaluate(self, _snes: Any, guess: Any, residual: Any) -> None:
        system = self._system
        for field, part in enumerate(guess.getNestSubVecs()):
            values = part.array_r
            self._changes[field].owned[:] = values - system.unknowns[field].owned
            system.unknowns[field].owned[:] = values
            system.changed(field)
        self._totals.find_level()
        for field, part in enumerate(residual.getNestSubVecs()):
            part.setArray(-system.residual(field).owned)

    def _differentiate(self, snes: Any, _guess: Any, jacobian: Any, _same: Any) -> None:
        for (field, by), matrix in self._blocks.items():
            self._system.assemble(field, by, matrix)
        jacobian.assemble()
        self._pc.setReusePreconditioner(snes.getIterationNumber() > 0)

    def _test_convergence(self, _snes: Any, iteration: int, _norms: Any) -> int:
        """Tell SNES whether to stop, by the test on increments that `Partitioned` uses too."""
        reasons = PETSc.SNES.ConvergedReason
        try:
            if iteration and self._convergence.reached(self._changes, {}):
                return int(reasons.CONVERGED_SNORM_RELATIVE)
        except StepFailed as failure:
            self._failure = failure
            return int(reasons.DIVERGED_MAX_IT)
        return int(reasons.ITERATING)

    def discard_matrices(self) -> None:
        """Do nothing, since Newton's method assembles its matrices in every iteration."""

    rebuild_matrices = discard_matrices

    def has_read(self, option: str) -> bool:
        is_for_block = option.startswith(self._names)
        return self._configuration.was_read(
            f"fieldsplit_{option}" if is_for_block else option.removeprefix("newton_")
        )

    def facts(self) -> dict[str, Any]:
        mean = self.linear_iterations / max(self._solves, 1)
        newton = {"preconditioner": self._pc.getType(), "iterations_mean": mean}
        return {"linear_solvers": {"newton": newton}}

    def close(self) -> None:
        self._configuration.close()
        vectors = (self._guess, self._residual, *self._parts, *(c.vec for c in self._changes))
        matrices = (self._jacobian, *self._mats.values(), *self._interpolations)
        for each in (self._pc, self._ksp, self._snes, *matrices, *vectors):
            each.destroy()
