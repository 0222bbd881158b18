"""The standard Galerkin discretization in space, with continuous Lagrange elements."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpccrime.arrays import Floats, Ints
from hpccrime.equations.balance import Equation
from hpccrime.equations.linearised import Response, responses
from hpccrime.pde.assembly.kernels import NEW_WEIGHT, assembly_kernel
from hpccrime.pde.assembly.pattern import Pattern
from hpccrime.pde.assembly.space import Space
from hpccrime.terms import Term

#: Maps each input of a formula (an unknown or a parameter) to its values at this rank's nodes.
Known = Mapping[Term, Any]


class Galerkin:
    """Assembles what one rank's cells contribute to vectors and matrices. It makes no MPI call."""

    def __init__(self, space: Space, pattern: Pattern) -> None:
        self._space, self._slots = space, pattern.slots

    def load(self, equation: Equation, known: Known, out: Floats) -> None:
        self._add(equation, self._space.cells, known, out)

    def matrix(self, equation: Equation, unknown: Term, known: Known, out: Floats) -> None:
        """Assemble into `out` the Jacobian block −∂(the equation's load vector)/∂`unknown`."""
        self._add(responses(equation, unknown), self._slots, known, out)

    def update_cached(self, equations: list[Equation], changed: set[Term], known: Known) -> None:
        """Recompute what is cached from the `changed` parameters. This class caches nothing."""

    def _add(
        self, what: Equation | tuple[Response, ...], targets: Ints, known: Known, out: Floats
    ) -> None:
        if not what:
            return out.fill(0.0)
        space, (assemble, inputs) = self._space, assembly_kernel(self._space.element, what)
        fields = tuple(known[leaf] for leaf in inputs)
        assemble(space.cells, space.metric, targets, out, known[NEW_WEIGHT], fields)


def node_integrals(space: Space, *, squared: bool = False) -> Floats:
    """Return each ∫φᵢ on this rank's cells; with `squared`, ∫φᵢ² rescaled to the same total."""
    weights, phi, _, _ = space.element.tables()
    shares = weights @ (phi**2 if squared else phi)
    shares *= weights.sum() / shares.sum()
    return np.bincount(
        space.cells.ravel(), np.outer(space.metric[:, 0], shares).ravel(), space.local
    )
