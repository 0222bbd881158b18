"""Holds each field's linear system, and decides when to rebuild its matrix and preconditioner.

Residuals are always exact, so an outdated matrix slows the iteration, but gives the same solution.
A matrix is kept until the fields have changed too much ("drifted") since it was assembled.
Snapshots of those fields go into checkpoints, so that a restart rebuilds identical matrices.
"""

from dataclasses import dataclass

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.case.schema import Solver
from hpccrime.equations.climbing import moves
from hpccrime.equations.linearised import responses
from hpccrime.jit import kernel
from hpccrime.jit.scalars import from_sortable_int, to_sortable_int
from hpccrime.parallel.collective import largest
from hpccrime.pde.assembly.kernels import NEW_WEIGHT
from hpccrime.pde.assembly.space import Vector
from hpccrime.pde.solvers.linear import LinearSystem, Method
from hpccrime.pde.system import System
from hpccrime.terms import Term, leaves

#: The relative change of the fields after which a matrix, or a preconditioner, is rebuilt.
MATRIX_DRIFT = 0.05
PRECONDITIONER_DRIFT = {"ilu": 0.3, "hypre": 0.5, "multigrid": 0.5, "lu": 0.5}
#: With more than two fields to solve for, rebuilding their matrices and preconditioners costs
#: more, so the fields may change this many times as much before that is done.
_PATIENCE_WITH_MANY = 3.0
#: The floor on the denominator in the relative change of an unknown that may pass through 0.
_LEAST_SIZE = 0.1
#: The drift is not measured while it would stay within its limits even at this many times its mean
#: speed so far, but it is measured again after at most `_LONGEST_REST` steps.
_SPEED_MARGIN, _LONGEST_REST = 3, 8


@kernel
def _largest_change(new: Floats, old: Floats, least: float, is_relative: bool) -> float:
    rank = 0
    for i in range(len(new)):
        size = max(min(abs(new[i]), abs(old[i])), least) if is_relative else least
        rank = max(rank, to_sortable_int(abs((new[i] - old[i]) / size)))
    return from_sortable_int(rank)


class Snapshot:
    """The fields and the factor c ≈ 1/Δt from which a matrix was built. c = 0 means none yet."""

    def __init__(self, system: System, changing: list[Term]) -> None:
        self._system, self.c = system, 0.0
        solved = (e for k, e in enumerate(system.equations) if k not in system.pointwise)
        parts = [each for e in solved for each in responses(e, e.unknown)]
        read = leaves(*(term for each in parts for term in each.terms))
        self.fields = {w: np.zeros(system.space.local) for w in read if moves(w, changing)}
        flux = (t for r in parts for t in (r.spreading, *r.change.terms[1:]))
        self._in_flux = set(leaves(*flux))
        state = zip(system.definition.unknowns, system.definition.table.state, strict=True)
        self._least = {unknown: _LEAST_SIZE for unknown, entry in state if not entry.positive}

    def take(self) -> None:
        self.c = self._system.c
        for leaf, values in self.fields.items():
            values[:] = self._system.known[leaf]

    def drift(self) -> float:
        """Return the largest relative change on this rank since the snapshot was taken."""
        if not self.c:
            return np.inf
        c, known = self._system.c, self._system.known
        changes = [abs(np.log(c / self.c)) / 2]
        for leaf, old in self.fields.items():
            # A field found only in sources adds to c ≈ 1/Δt in the matrix: divide its change by c.
            in_flux = leaf in self._in_flux
            least = self._least.get(leaf, 0.0) if in_flux else c
            changes.append(_largest_change(known[leaf], old, least, in_flux))
        return float(max(changes))


@dataclass
class DriftWatch:
    """The matrices' `age` in steps, and for how many more steps their drift is not measured."""

    age: int = 0
    rest: int = 0


class Operators:
    def __init__(
        self, system: System, solver: Solver, methods: list[Method], changing: list[Term]
    ) -> None:
        self._system, space = system, system.space
        self.solvers = [
            LinearSystem(system.pattern.create_matrix(), method, solver.petsc, space.comm)
            for method in methods
        ]
        self.in_use = {k: each for k, each in enumerate(self.solvers) if k not in system.pointwise}
        self.corrections = [Vector(space) for _ in methods]
        self.snapshots = {name: Snapshot(system, changing) for name in ("matrix", "preconditioner")}
        self._slow_drift = max(PRECONDITIONER_DRIFT[each.preconditioner] for each in methods)
        self._patience = _PATIENCE_WITH_MANY if len(self.in_use) > 2 else 1.0
        self.rebuilds, self.watch = 0, DriftWatch()
        # A parameter that varies in time may jump, so its past speed says nothing.
        self._longest_rest = _LONGEST_REST * (set(changing) <= set(system.definition.unknowns))

    def refresh(self, *, matrices: bool = True) -> None:
        matrix, preconditioner = self.snapshots.values()
        watch = self.watch
        watch.age += 1
        if watch.rest and matrix.c == self._system.c:
            watch.rest -= 1
            return
        mine = [each.drift() / self._patience for each in (matrix, preconditioner)]
        matrix_drift, slow_drift = largest(self._system.space.comm, mine).tolist()
        watch.rest = 0
        if slow_drift > self._slow_drift:
            matrix.take()
            preconditioner.take()
            watch.age = 0
            self._build(preconditioner, precondition=True)
        elif matrices and matrix_drift > MATRIX_DRIFT:
            matrix.take()
            watch.age = 0
            self._build(matrix, precondition=False)
        elif matrices and matrix_drift >= 0 and slow_drift >= 0:  # Neither is NaN.
            room = min(MATRIX_DRIFT - matrix_drift, self._slow_drift - slow_drift)
            speed = max(_SPEED_MARGIN * matrix_drift / watch.age, 1e-12)
            watch.rest = int(min(room / speed, watch.age, self._longest_rest))

    def assemble(self, field: int) -> None:
        self._system.assemble(field, field, self.solvers[field].matrix)
        self.snapshots["matrix"].c = 0.0

    def discard(self) -> None:
        for snapshot in self.snapshots.values():
            snapshot.c = 0.0

    def rebuild(self) -> None:
        """Rebuild the preconditioners and matrices from the snapshots of a checkpoint."""
        matrix, preconditioner = self.snapshots.values()
        if preconditioner.c:
            self._build(preconditioner, precondition=True)
        if matrix.c:
            self._build(matrix, precondition=False)

    def _build(self, snapshot: Snapshot, *, precondition: bool) -> None:
        for field, solver in self.in_use.items():
            self._system.assemble(
                field, field, solver.matrix, {**snapshot.fields, NEW_WEIGHT: snapshot.c}
            )
            if precondition:
                with self._system.phases("preconditioner"):
                    solver.rebuild_preconditioner(*(each.vec for each in self.corrections[:2]))
        self.rebuilds += precondition

    def close(self) -> None:
        for solver, correction in zip(self.solvers, self.corrections, strict=True):
            solver.close()
            correction.vec.destroy()
