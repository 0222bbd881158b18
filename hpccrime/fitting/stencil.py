"""Diffusion between neighbouring cells, and a solver for implicit steps of it.

A fit takes some 100,000 such steps on a few thousand cells. At that size a general solver spends
most of its time on assembly and on calls, which this one avoids: only its diagonal ever changes.
"""

import numpy as np

from hpccrime.arrays import Array, Floats
from hpccrime.errors import RunFailed
from hpccrime.fitting.cells import Cells
from hpccrime.jit import inlined, kernel

_MOST_ITERATIONS = 20_000


@inlined
def _neighbours_sum(neighbours: Array, links: Floats, x: Floats, i: int) -> float:
    total = 0.0
    for side in range(4):
        total += links[i, side] * x[neighbours[i, side]]
    return total


@kernel
def _around(neighbours: Array, links: Floats, x: Floats) -> Floats:
    out = np.empty_like(x)
    for i in range(len(x)):
        out[i] = _neighbours_sum(neighbours, links, x, i)
    return out


@kernel
def _conjugate_gradients(
    neighbours: Array, links: Floats, diagonal: Floats, load: Floats, x: Floats, tolerance: float
) -> bool:
    """Improve `x` in place, with Jacobi's preconditioner. Return whether it has converged."""
    inverse = 1 / diagonal
    residual = load - diagonal * x + _around(neighbours, links, x)
    direction, image = inverse * residual, np.empty_like(x)
    size = (residual * direction).sum()
    # Even a good guess is improved tenfold, or a field that changes slowly would stand still.
    goal = min(tolerance**2 * (load * load * inverse).sum(), size / 100)
    for _ in range(_MOST_ITERATIONS):
        if size <= goal:
            return True
        curvature = smaller = 0.0
        for i in range(len(x)):
            image[i] = diagonal[i] * direction[i] - _neighbours_sum(neighbours, links, direction, i)
            curvature += image[i] * direction[i]
        step = size / curvature
        for i in range(len(x)):
            x[i] += step * direction[i]
            residual[i] -= step * image[i]
            smaller += residual[i] * residual[i] * inverse[i]
        kept, size = smaller / size, smaller
        for i in range(len(x)):
            direction[i] = inverse[i] * residual[i] + kept * direction[i]
    return False


class Stencil:
    """Finite volumes on the parts of cells that lie in the city. Nothing crosses its outline."""

    def __init__(self, cells: Cells) -> None:
        numbers = np.pad(cells.image(np.arange(len(cells), dtype=float), -1), 1, constant_values=-1)
        row, column = np.add(np.divmod(cells.ids, cells.grid.shape[1]), 1)
        beside = numbers[row[:, None] + [-1, 0, 0, 1], column[:, None] + [0, -1, 1, 0]]
        self._neighbours = beside.clip(0).astype(np.uint32)
        self._masses = cells.areas * 1e6
        widths = np.maximum(self._masses[:, None], self._masses[self._neighbours]) / cells.size**2
        self._links = widths * (beside >= 0)
        self._all_links = self._links.sum(axis=1)

    def solve(
        self,
        length: float,
        loss: Floats | float,
        source: Floats,
        guess: Floats,
        tolerance: float,
        pull: Floats | None = None,
    ) -> Floats:
        """Return the u of loss·u − length²∇·(∇u − 2u∇a/a) = source, where a is `pull` or else 1.

        The flux is that of the "fitted" discretization, which is symmetric in the unknown u/a.
        """
        masses, links = self._masses / length**2, (self._neighbours, self._links)
        a = 1.0 if pull is None else pull
        outflow = self._all_links if pull is None else _around(*links, pull) / pull
        x = guess / a
        if not _conjugate_gradients(
            *links, masses * loss + outflow, masses * source / a, x, tolerance
        ):
            raise RunFailed("the solver failed in the fit. Try a larger --size.")
        return x * a
