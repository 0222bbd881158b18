"""A model's equations on a mesh: the present values of all fields, and residuals and matrices."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.equations.balance import LEVEL, Equation
from hpccrime.equations.definition import Definition
from hpccrime.equations.linearised import chain, linear_part
from hpccrime.fields.coefficients import Coefficients
from hpccrime.jit.generated import fill
from hpccrime.pde.assembly.fitted import Fitted
from hpccrime.pde.assembly.galerkin import Galerkin, Known, node_integrals
from hpccrime.pde.assembly.kernels import NEW_WEIGHT
from hpccrime.pde.assembly.pattern import Matrix, Pattern
from hpccrime.pde.assembly.space import Space, Vector
from hpccrime.stepper import Phases
from hpccrime.terms import REBUILD, ZERO, Term, derivative, evaluate, leaves, named, unwrapped

_PAST, _LINEAR = named("the past"), named("the linear part")


class System:
    """Assembles each equation with ∂u/∂t replaced by c(u − past). The time scheme sets c and past.

    A `field` argument is an index into the table of fields. `known` maps symbols to their values.
    """

    def __init__(
        self, space: Space, definition: Definition, *, fitted: bool, phases: Phases
    ) -> None:
        self.space, self.definition, self.phases = space, definition, phases
        self.pattern = pattern = Pattern(space, with_edges=fitted)
        symbols = definition.unknowns
        self._assembly = Fitted(space, pattern, symbols) if fitted else Galerkin(space, pattern)
        self.unknowns = [Vector(space) for _ in symbols]
        self.arrays: list[Floats] = [vector.array for vector in self.unknowns]
        #: Only the scheme writes to `past`, so it may put an array of its own in its place.
        self.past = np.zeros((len(symbols), space.local))
        self.equations: list[Equation] = []
        # The linear terms of a source are summed at the nodes, so that assembly reads one array.
        self._linear, self._loads = [], []
        #: Newton's update, as a formula, of each field beyond A and ρ that is solved node by node.
        self.pointwise: dict[int, Term] = {}
        for field, equation in enumerate(definition.equations):
            u, (linear, rest) = equation.unknown, linear_part(equation.source)
            inertia = 0 if equation.preference is not None else 1
            self.equations.append(
                replace(equation, source=equation.source - inertia * NEW_WEIGHT * u)
            )
            self._linear.append(linear := inertia * NEW_WEIGHT * (_PAST - u) + linear)
            self._loads.append(replace(equation, source=_LINEAR + rest))
            if not equation.flux and rest is ZERO and definition.table.state[field].is_added:
                self.pointwise[field] = -linear / derivative(unwrapped(linear), u)
        allocated = [
            each.preference for each in definition.equations if each.preference is not None
        ]
        rates = (rate for u in symbols for _, rate in chain(definition.leaves, u))
        needed = leaves(*definition.fields, *definition.leaves, *rates, *allocated)
        self._nodal = {w: np.zeros(space.local) for w in needed if w.operation == "nodal"}
        self.known: dict[Term, Any] = dict(zip(symbols, self.arrays, strict=True)) | self._nodal
        self.known |= {NEW_WEIGHT: 0.0, _LINEAR: np.zeros(space.local)}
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

    @property
    def c(self) -> float:
        return float(self.known[NEW_WEIGHT])

    @c.setter
    def c(self, value: float) -> None:
        self.known[NEW_WEIGHT] = float(value)

    def set_parameters(self, given: Coefficients) -> None:
        for name, values in given.items():
            if named(name) not in self.known:
                self.known[named(name)] = np.empty(self.space.local)
            self.known[named(name)][:] = values
        self.all_changed()
        self._assembly.update_cached(self._loads, set(map(named, given)), self.known)

    def changed(self, field: int) -> None:
        """Update an unknown's ghosts and dependent formulas, after its owned values changed."""
        with self.phases("halo"):
            self.unknowns[field].update_ghosts()
        fill(self.moving[field], self.known)

    def all_changed(self) -> None:
        """Recompute all formulas stored at the nodes. The unknowns' ghosts must be up to date."""
        fill(self._formulas, self.known)

    def correct_at_nodes(self, field: int, change: Vector) -> None:
        """Apply Newton's correction to a `pointwise` field, and also write it into `change`."""
        self.known[_PAST] = self.past[field]
        with self.phases("assembly"):
            fill({self.pointwise[field]: change.array}, self.known, (NEW_WEIGHT,))
            self.arrays[field] += change.array
        self.changed(field)

    def set_level(self, level: float) -> None:
        self.known[LEVEL][:] = level
        fill({t: a for t, a in self._formulas.items() if LEVEL in leaves(t)}, self.known)

    def residual(self, field: int) -> Vector:
        """Return the weak form of source − ∇·flux − ∂u/∂t, in a vector that later calls reuse."""
        self.known[_PAST] = self.past[field]
        with self.phases("assembly"):
            fill({self._linear[field]: self.known[_LINEAR]}, self.known, (NEW_WEIGHT,))
        return self.load(self._loads[field])

    def rate_of_change(self, field: int) -> Floats:
        """Return ∂u/∂t at own nodes, by a lumped mass, for explicit schemes. Sets c to 0."""
        self.c = 0.0
        return self.residual(field).owned / self.weights

    def load(self, equation: Equation) -> Vector:
        with self.phases("assembly"):
            self._assembly.load(equation, self.known, self._load.array)
        return self._summed()

    def mass_times(self, values: Floats) -> Vector:
        self.known[_LINEAR][:] = values
        return self.load(Equation(_LINEAR))

    def assemble(self, field: int, by: int, matrix: Matrix, earlier: Known | None = None) -> None:
        """Assemble minus the derivative of a field's residual with respect to the unknown `by`.

        `earlier` replaces the values of some symbols, to rebuild a matrix from a snapshot.
        """
        known, unknown = {**self.known, **(earlier or {})}, self.definition.unknowns[by]
        with self.phases("assembly"):
            self._assembly.matrix(self.equations[field], unknown, known, matrix.values)
            self.pattern.complete(matrix)

    def close(self) -> None:
        for vector in (*self.unknowns, self._load):
            vector.vec.destroy()

    def _summed(self, contributions: Floats | None = None) -> Vector:
        if contributions is not None:
            self._load.array[:] = contributions
        with self.phases("halo"):
            self._load.sum_to_owners()
        return self._load
