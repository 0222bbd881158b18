"""The paper's discretization in space: continuous Lagrange elements."""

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

#: The values of the leaves at a rank's nodes.
Known = Mapping[Term, Any]


class Galerkin:
    """Assembles the contributions of one rank's cells. It never communicates."""

    def __init__(self, space: Space, pattern: Pattern) -> None:
        self._space, self._slots = space, pattern.slots

    def load(self, equation: Equation, known: Known, out: Floats) -> None:
        self._add(equation, self._space.cells, known, out)

    def matrix(self, equation: Equation, unknown: Term, known: Known, out: Floats) -> None:
        """By how much the load falls as the unknown rises."""
        self._add(responses(equation, unknown), self._slots, known, out)

    def renew(self, equations: list[Equation], changed: set[Term], known: Known) -> None:
        """Make anew what is kept of the parameters that have changed."""

    def _add(
        self, what: Equation | tuple[Response, ...], targets: Ints, known: Known, out: Floats
    ) -> None:
        if not what:
            return out.fill(0.0)
        space, (assemble, inputs) = self._space, assembly_kernel(self._space.element, what)
        fields = tuple(known[leaf] for leaf in inputs)
        assemble(space.cells, space.metric, targets, out, known[NEW_WEIGHT], fields)


def node_integrals(space: Space, *, squared: bool = False) -> Floats:
    """∫φᵢ over one rank's cells, or with `squared` ∫φᵢ², scaled to sum to the area."""
    weights, phi, _, _ = space.element.tables()
    shares = weights @ (phi**2 if squared else phi)
    shares *= weights.sum() / shares.sum()
    return np.bincount(
        space.cells.ravel(), np.outer(space.metric[:, 0], shares).ravel(), space.local
    )
