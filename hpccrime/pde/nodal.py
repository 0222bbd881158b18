"""The present values of a model's fields and parameters at a rank's nodes."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.equations.balance import LEVEL
from hpccrime.equations.definition import Definition
from hpccrime.fields.coefficients import Coefficients
from hpccrime.jit.generated import fill
from hpccrime.pde.assembly.galerkin import node_integrals
from hpccrime.pde.assembly.space import Space, Vector
from hpccrime.stepper import Phases
from hpccrime.terms import REBUILD, Term, evaluate, leaves, named, unwrapped


class NodalValues:
    """Holds the unknowns, the parameters, and the nodal inputs of the equations and of `formulas`.

    A `field` argument is an index into the table of fields. `known` maps symbols to their values.
    """

    def __init__(
        self, space: Space, definition: Definition, phases: Phases, formulas: Iterable[Term] = ()
    ) -> None:
        self.space, self.definition, self.phases = space, definition, phases
        symbols = definition.unknowns
        self.unknowns = [Vector(space) for _ in symbols]
        self.arrays: list[Floats] = [vector.array for vector in self.unknowns]
        allocated = [
            each.preference for each in definition.equations if each.preference is not None
        ]
        needed = leaves(*definition.fields, *definition.leaves, *formulas, *allocated)
        self._nodal = {w: np.zeros(space.local) for w in needed if w.operation == "nodal"}
        self.known: dict[Term, Any] = dict(zip(symbols, self.arrays, strict=True)) | self._nodal
        self._changed_parameters: set[Term] = set()
        if allocated:
            self.known[LEVEL] = np.zeros(space.local)
        self._formulas = {unwrapped(leaf): array for leaf, array in self._nodal.items()}
        #: For each unknown, the nodal formulas that depend on it, with their arrays.
        self.moving = [self._moving_with(u) for u in symbols]
        #: The output field for each unknown, such as A = Aˢᵗ + B for B.
        self.fields: list[Floats] = [self.known[each] for each in definition.fields]
        self._load = Vector(space)
        #: `integrals` has each ∫φᵢ, which may be 0. So norms use `weights`, which are positive.
        self.integrals = self.weights = self._summed(node_integrals(space)).owned.copy()
        if space.element.degree > 1:
            self.weights = self._summed(node_integrals(space, squared=True)).owned.copy()
        self.area: float = space.comm.allreduce(float(self.weights.sum()))

    def _moving_with(self, unknown: Term) -> dict[Term, Floats]:
        """Return the nodal formulas to recompute when an unknown changes, with their arrays.

        A part that does not depend on that unknown is read from its own array instead.
        """
        still = {unwrapped(w): w for w in self._nodal if unknown not in leaves(unwrapped(w))}
        kept = {leaf: leaf for leaf in leaves(*self._formulas)} | still
        moving = {t: array for t, array in self._formulas.items() if t not in still}
        return dict(zip(evaluate(moving, kept, REBUILD), moving.values(), strict=True))

    def set_parameters(self, given: Coefficients) -> None:
        for name, values in given.items():
            if named(name) not in self.known:
                self.known[named(name)] = self.space.zeros()
            self.known[named(name)][:] = values
        self._changed_parameters.update(map(named, given))
        self.all_changed()

    def take_changed_parameters(self) -> set[Term]:
        """Return the parameters that have been set since the last call."""
        changed, self._changed_parameters = self._changed_parameters, set()
        return changed

    def changed(self, field: int) -> None:
        """Update an unknown's ghosts and dependent formulas, after its owned values changed."""
        with self.phases("halo"):
            self.unknowns[field].update_ghosts()
        fill(self.moving[field], self.known)

    def all_changed(self) -> None:
        """Recompute all formulas stored at the nodes. The unknowns' ghosts must be up to date."""
        fill(self._formulas, self.known)

    def set_level(self, level: float) -> None:
        self.known[LEVEL][:] = level
        fill({t: a for t, a in self._formulas.items() if LEVEL in leaves(t)}, self.known)

    def close(self) -> None:
        for vector in (*self.unknowns, self._load):
            vector.vec.destroy()

    def _summed(self, contributions: Floats | None = None) -> Vector:
        if contributions is not None:
            self._load.array[:] = contributions
        with self.phases("halo"):
            self._load.sum_to_owners()
        return self._load
