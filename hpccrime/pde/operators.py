"""The two linear systems, and when their matrices and preconditioners are made anew.

Residuals are always exact, so an outdated matrix slows the iteration but cannot change where it
ends. Each is kept until the fields have drifted from the ones that it was made for. Those fields go
into checkpoints, so that a restart rebuilds the very same matrices.
"""

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.case.schema import Solver
from hpccrime.jit import kernel
from hpccrime.parallel.collective import gather_rows
from hpccrime.pde.equations import Equations, Field
from hpccrime.pde.kernels import Block
from hpccrime.pde.linear import SOLVER_NAMES, LinearSystem, Method
from hpccrime.pde.space import Vector

MATRIX_DRIFT = 0.05
PRECONDITIONER_DRIFT = {"ilu": 0.3, "hypre": 0.5, "lu": 0.5}
_BLOCKS = (Block.B_BY_B, Block.RHO_BY_RHO)


@kernel
def _largest_change(rho: Floats, A: Floats, old: Floats, c: float) -> float:
    change = 0.0
    for i in range(len(A)):
        here = max(abs(rho[i] - old[0, i]) / c, abs(A[i] - old[1, i]) / min(abs(A[i]), old[1, i]))
        change = here if here > change else change
    return change


class Snapshot:
    """ρ, the perceived A and c at some moment. With c = 0 it is empty."""

    def __init__(self, local: int) -> None:
        self.fields = np.zeros((2, local))
        self.c = 0.0

    def take(self, equations: Equations) -> None:
        self.fields[0], self.fields[1], self.c = equations.rho, equations.perceived, equations.c

    def drift(self, equations: Equations) -> float:
        """How far, relatively, this rank's rows of the matrices have moved since."""
        if not self.c:
            return np.inf
        change = _largest_change(equations.rho, equations.perceived, self.fields, equations.c)
        return max(float(change), abs(np.log(equations.c / self.c)) / 2)


class Operators:
    def __init__(self, equations: Equations, solver: Solver, methods: list[Method]) -> None:
        self._equations = equations
        space = equations.space
        self.systems = [
            LinearSystem(name, equations.pattern.create_matrix(), method, solver.petsc, space.comm)
            for name, method in zip(SOLVER_NAMES, methods, strict=False)
        ]
        self.corrections = (Vector(space), Vector(space))
        self.snapshots = {"matrix": Snapshot(space.local), "preconditioner": Snapshot(space.local)}
        self._slow_drift = PRECONDITIONER_DRIFT.get(methods[Field.RHO].preconditioner, MATRIX_DRIFT)
        self.rebuilds = 0

    def refresh(self, *, matrices: bool = True) -> None:
        """Renew what has drifted too far. Without `matrices`, the caller will `assemble` them."""
        matrix, preconditioner = self.snapshots.values()
        mine = [matrix.drift(self._equations), preconditioner.drift(self._equations)]
        drifts = gather_rows(self._equations.space.comm, mine).max(axis=0)
        if drifts[1] > self._slow_drift:
            matrix.take(self._equations)
            preconditioner.take(self._equations)
            self._build(preconditioner, precondition=True)
        elif matrices and drifts[0] > MATRIX_DRIFT:
            matrix.take(self._equations)
            self._build(matrix, precondition=False)

    def assemble(self, field: Field) -> None:
        """Make one matrix exact for the current guess."""
        now = self._equations
        now.assemble(_BLOCKS[field], self.systems[field].matrix, now.c, now.rho, now.perceived)
        self.snapshots["matrix"].c = 0.0

    def forget(self) -> None:
        for snapshot in self.snapshots.values():
            snapshot.c = 0.0

    def rebuild(self) -> None:
        """Make everything from the snapshots, as after a restart."""
        matrix, preconditioner = self.snapshots.values()
        if preconditioner.c:
            self._build(preconditioner, precondition=True)
        if matrix.c:
            self._build(matrix, precondition=False)

    def _build(self, snapshot: Snapshot, *, precondition: bool) -> None:
        for block, system in zip(_BLOCKS, self.systems, strict=True):
            self._equations.assemble(block, system.matrix, snapshot.c, *snapshot.fields)
            if precondition:
                with self._equations.phases("preconditioner"):
                    system.rebuild_preconditioner(
                        (self.corrections[0].vec, self.corrections[1].vec)
                    )
        self.rebuilds += precondition

    def close(self) -> None:
        for system, correction in zip(self.systems, self.corrections, strict=True):
            system.close()
            correction.vec.destroy()
