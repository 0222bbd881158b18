"""Anderson acceleration of a fixed point (Walker and Ni, SIAM J. Numer. Anal. 49, 2011)."""

import numpy as np

from hpccrime.parallel.collective import summed
from hpccrime.pde.assembly.space import Vector
from hpccrime.pde.system import System

DEPTH = 4


class Anderson:
    """Replaces an iterate by the combination of recent ones with the least combined increment."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._guesses = np.zeros((len(system.unknowns), DEPTH, system.space.owned))
        self._increments = np.zeros((DEPTH, len(system.unknowns) * system.space.owned))
        self._scale = np.sqrt(system.weights)
        self._products = np.zeros((DEPTH, DEPTH))
        self._count = 0

    def reset(self) -> None:
        self._count = 0

    def mix(self, changes: list[Vector]) -> None:
        """Record the latest increments `changes`, and set the unknowns to Anderson's iterate."""
        system = self._system
        newest, used = self._count % DEPTH, min(self._count + 1, DEPTH)
        self._count += 1
        for field, change in enumerate(changes):
            self._guesses[field, newest] = system.unknowns[field].owned
            out = self._increments[newest].reshape(len(changes), -1)[field]
            np.multiply(change.owned, self._scale, out=out)
        mine = self._increments[:used] @ self._increments[newest]
        products = summed(system.space.comm, mine)
        self._products[newest, :used] = self._products[:used, newest] = products
        sizes = np.sqrt(self._products.diagonal()[:used])
        if not sizes.all():  # An increment of 0 has no direction, so start again without it.
            self.reset()
        if self._count <= 1:
            return
        cosines = self._products[:used, :used] / np.outer(sizes, sizes)
        shares = np.linalg.solve(cosines + 1e-8 * np.eye(used), 1 / sizes) / sizes
        for field, guesses in enumerate(self._guesses[:, :used]):
            np.dot(shares / shares.sum(), guesses, out=system.unknowns[field].owned)
            system.changed(field)
