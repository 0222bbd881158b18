"""The paper's discretization in space: continuous Lagrange elements."""

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.pde.kernels import Block, Load, assembly_kernel
from hpccrime.pde.pattern import Pattern
from hpccrime.pde.space import Space


class Galerkin:
    """Assembles the contributions of one rank's cells. It never communicates."""

    def __init__(self, space: Space, pattern: Pattern, eta: Floats) -> None:
        self._space = space
        self._slots = pattern.slots
        self._eta = eta

    def load(self, load: Load, s: Floats, rho: Floats, A: Floats, B: Floats, out: Floats) -> None:
        space, fields = self._space, (s, rho, A, B, self._eta)
        assembly_kernel(space.element, load.name)(
            space.cells, space.metric, space.cells, out, 0.0, fields
        )

    def matrix(
        self, block: Block, c: float, rho: Floats, A: Floats, d: Floats, out: Floats
    ) -> None:
        space, fields = self._space, (rho, A, self._eta, d)
        assembly_kernel(space.element, block.name)(
            space.cells, space.metric, self._slots, out, c, fields
        )


def node_integrals(space: Space, *, squared: bool = False) -> Floats:
    """∫φᵢ over one rank's cells, or with `squared` ∫φᵢ², scaled to sum to the area."""
    weights, phi, _, _ = space.element.tables()
    shares = weights @ (phi**2 if squared else phi)
    shares *= weights.sum() / shares.sum()
    return np.bincount(
        space.cells.ravel(), np.outer(space.metric[:, 0], shares).ravel(), space.local
    )
