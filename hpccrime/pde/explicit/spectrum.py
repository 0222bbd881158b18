"""How fast a mesh's Laplacian can change a field, and which few nodes make it that fast."""

from typing import Any

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from hpccrime.arrays import Floats
from hpccrime.parallel.collective import largest, summed
from hpccrime.pde.assembly.space import Space
from hpccrime.pde.explicit.graph import Graph
from hpccrime.pde.explicit.halo import Halo

#: At most this share of the nodes is slowed.
_FEW = 0.1
#: No node is slowed by more than this factor. Beyond 2.8, the steps would be unstable.
_MOST_SLOWING = 2.5
#: Nodes are slowed only if that lowers the largest of their rates by this factor.
_LEAST_GAIN = 1.2
#: These Lanczos iterations find the largest eigenvalue to within 2%.
_ITERATIONS = 24


class Spectrum:
    """Bounds on the Laplacian's eigenvalues, and factors on its rows that lower them.

    Attributes:
        excess: How far an eigenvalue that belongs to each own node may exceed the diagonal there.
        slowing: A factor of at most 1 on each node's row, or None if the mesh has no small cells.
        slowed_excess: The `excess` after that factor.
    """

    def __init__(self, space: Space, masses: Floats, graph: Graph) -> None:
        self._space, self._masses, matrix = space, masses, graph.laplacian
        diagonal = -matrix.diagonal()
        discs = np.add.reduceat(np.abs(matrix.data), matrix.indptr[:-1]) if len(masses) else masses
        halo = Halo(space, graph.halo, [0])

        def excess(factors: Any) -> Floats:
            """Take the lesser of Gershgorin's bound and the whole mesh's largest eigenvalue."""
            radius = self._spectral_radius(matrix, halo, factors)
            return np.asarray(np.minimum(factors * discs, radius) - factors * diagonal)

        self.excess, self.slowing = excess(1.0), self._slowing(diagonal)
        self.slowed_excess = self.excess if self.slowing is None else excess(self.slowing)
        halo.close()

    def _slowing(self, diagonal: Floats) -> Floats | None:
        comm = self._space.comm
        top = largest(comm, [float(diagonal.max(initial=0))])[0]
        caps = top / np.geomspace(_LEAST_GAIN, _MOST_SLOWING, 32)
        above = summed(comm, len(diagonal) - np.searchsorted(np.sort(diagonal), caps))
        allowed = caps[above <= _FEW * self._space.layout.total]
        return np.minimum(1, allowed[-1] / diagonal) if len(allowed) else None

    def _spectral_radius(self, matrix: Any, halo: Halo, factors: Any) -> float:
        """Run Lanczos's method on the matrix with scaled rows, from a start that ignores ranks."""
        space, weights = self._space, self._masses / factors
        table = np.zeros((1, matrix.shape[1]))
        present, earlier = table[0, : space.owned], np.zeros(space.owned)
        image = np.cos(space.layout.ids.astype(float) ** 1.5)
        alphas, betas = list[float](), list[float]()
        for _ in range(min(_ITERATIONS, space.layout.total)):
            betas.append(np.sqrt(summed(space.comm, [weights * image @ image])[0]))
            if alphas and betas[-1] < 1e-6 * abs(alphas[0]):
                break
            earlier[:], present[:] = present, image / betas[-1]
            halo.send(table)
            halo.receive(table)
            image = factors * (matrix @ table[0]) - betas[-1] * earlier
            alphas.append(summed(space.comm, [weights * image @ present])[0])
            image -= alphas[-1] * present
        return -float(eigvalsh_tridiagonal(alphas, betas[1 : len(alphas)])[0])
