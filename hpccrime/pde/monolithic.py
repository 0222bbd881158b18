"""Newton's method on both fields together, by PETSc's SNES.

GMRES is preconditioned by a multiplicative field split, whose blocks are the two matrices of the
partitioned scheme. What is left, the effect of ρ on A, is of order Δt on any mesh.
"""

from typing import Any

from petsc4py import PETSc

from hpccrime.case.schema import Solver
from hpccrime.model import StepFailed
from hpccrime.pde import linear
from hpccrime.pde.convergence import Convergence, Target
from hpccrime.pde.equations import Equations, Field
from hpccrime.pde.kernels import Block
from hpccrime.pde.operators import Snapshot
from hpccrime.pde.space import Vector

_GAIN = 1e-4


class Monolithic:
    """Has the methods of `Partitioned`. It keeps nothing from one step to the next."""

    def __init__(self, equations: Equations, solver: Solver, methods: list[linear.Method]) -> None:
        self._equations = equations
        self.snapshots: dict[str, Snapshot] = {}
        self.linear_iterations = self._solves = 0
        space = equations.space
        self._blocks = [equations.pattern.create_matrix() for _ in Block]
        self._mats = [block.mat for block in self._blocks]
        self._jacobian = PETSc.Mat().createNest([self._mats[:2], self._mats[2:]], comm=space.comm)
        self._changes = (Vector(space), Vector(space))
        # Nested like the matrix, which would otherwise make new views of them in every product.
        self._parts = [PETSc.Vec().createMPI((space.owned, None), comm=space.comm) for _ in Field]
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
        names = linear.SOLVER_NAMES[:2]
        self._pc.setFieldSplitIS(*zip(names, self._jacobian.getNestISs()[0], strict=True))
        ours: linear.Options = {
            "snes_linesearch_type": "basic",
            "snes_max_it": solver.max_iterations + 1,
            "ksp_type": "gmres",
            "ksp_max_it": 500,
            "pc_fieldsplit_type": "multiplicative",
        }
        users = linear.options_for("newton", solver.petsc)
        for name, method in zip(names, methods, strict=True):
            block = {"ksp_type": "preonly"} | linear.preconditioner_options(
                method.preconditioner, space.comm
            )
            block |= linear.options_for(
                name, {k: v for k, v in solver.petsc.items() if k.startswith(name)}
            )
            ours |= {f"fieldsplit_{name}_{key}": value for key, value in block.items()}
        self._configuration = linear.Configuration(self._snes, ours, users)
        self._snes.setConvergenceTest(self._judge)

    def solve(self, target: Target, *, accelerate: bool) -> int:
        equations = self._equations
        self._convergence = Convergence(equations, target, consistent=not accelerate)
        self._failure: StepFailed | None = None
        for part, vector in zip(self._parts, equations.unknowns, strict=True):
            part.setArray(vector.owned)
        self._configuration.tolerances(self._ksp, _GAIN, 1e-4 * float(target.allowed.min()))
        try:
            with equations.phases("linear solves"):
                self._snes.solve(None, self._guess)
        except PETSc.Error as error:
            if self._configuration.users:
                raise linear.refusal(error) from None
            raise
        self.linear_iterations += self._snes.getLinearSolveIterations()
        self._solves += self._snes.getIterationNumber()
        if self._snes.getConvergedReason() < 0:
            if self._failure is None:
                linear.require_converged(self._ksp, "Newton step")
            raise self._failure or StepFailed("a value is not finite")
        return len(self._convergence.excesses)

    def _evaluate(self, _snes: Any, guess: Any, residual: Any) -> None:
        equations = self._equations
        for field, part in zip(Field, guess.getNestSubVecs(), strict=True):
            values = part.array_r
            self._changes[field].owned[:] = values - equations.unknowns[field].owned
            equations.unknowns[field].owned[:] = values
            equations.changed(field)
        for field, part in zip(Field, residual.getNestSubVecs(), strict=True):
            part.setArray(-equations.residual(field).owned)

    def _differentiate(self, snes: Any, _guess: Any, jacobian: Any, _same: Any) -> None:
        now = self._equations
        for block, matrix in zip(Block, self._blocks, strict=True):
            now.assemble(block, matrix, now.c, now.rho, now.perceived)
        jacobian.assemble()
        self._pc.setReusePreconditioner(snes.getIterationNumber() > 0)

    def _judge(self, _snes: Any, iteration: int, _norms: Any) -> int:
        """The same test on the increments as in the partitioned scheme."""
        reasons = PETSc.SNES.ConvergedReason
        try:
            if iteration and self._convergence.reached(self._changes):
                return int(reasons.CONVERGED_SNORM_RELATIVE)
        except StepFailed as failure:
            self._failure = failure
            return int(reasons.DIVERGED_MAX_IT)
        return int(reasons.ITERATING)

    def forget(self) -> None:
        pass

    rebuild = forget

    def facts(self) -> dict[str, Any]:
        prefix = "fieldsplit_density_" if self._pc.getType() == "fieldsplit" else ""
        ran = linear.preconditioner_name(self._configuration.options, prefix)
        mean = self.linear_iterations / max(self._solves, 1)
        newton = {"preconditioner": self._pc.getType(), "iterations_mean": mean}
        return {"preconditioner": ran, "linear_solvers": {"newton": newton}}

    def close(self) -> None:
        self._configuration.close()
        vectors = (
            self._guess,
            self._residual,
            *self._parts,
            *(change.vec for change in self._changes),
        )
        for each in (self._pc, self._ksp, self._snes, self._jacobian, *self._mats, *vectors):
            each.destroy()
