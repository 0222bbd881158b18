"""Anderson acceleration of a fixed point (Walker and Ni, SIAM J. Numer. Anal. 49, 2011)."""

import numpy as np

from hpccrime.parallel.collective import gather_rows
from hpccrime.pde.equations import Equations, Field
from hpccrime.pde.space import Vector

DEPTH = 4


class Anderson:
    """Replaces the guess by the mix of recent ones whose increments cancel best."""

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._guesses = np.zeros((2, DEPTH, equations.space.owned))
        self._increments = np.zeros((DEPTH, 2 * equations.space.owned))
        self._scale = np.sqrt(equations.weights)
        self._products = np.zeros((DEPTH, DEPTH))
        self._count = 0

    def reset(self) -> None:
        self._count = 0

    def mix(self, changes: tuple[Vector, Vector]) -> None:
        """Call once `changes` have been added to the unknowns."""
        equations = self._equations
        newest, used = self._count % DEPTH, min(self._count + 1, DEPTH)
        self._count += 1
        for field in Field:
            self._guesses[field, newest] = equations.unknowns[field].owned
            out = self._increments[newest].reshape(2, -1)[field]
            np.multiply(changes[field].owned, self._scale, out=out)
        mine = self._increments[:used] @ self._increments[newest]
        products = gather_rows(equations.space.comm, mine).sum(axis=0)
        self._products[newest, :used] = self._products[:used, newest] = products
        if used == 1:
            return
        sizes = np.sqrt(self._products.diagonal()[:used])
        cosines = self._products[:used, :used] / np.outer(sizes, sizes)
        shares = np.linalg.solve(cosines + 1e-8 * np.eye(used), 1 / sizes) / sizes
        for field in Field:
            guesses = self._guesses[field, :used]
            np.dot(shares / shares.sum(), guesses, out=equations.unknowns[field].owned)
            equations.changed(field)
