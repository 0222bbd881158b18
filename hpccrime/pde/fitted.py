"""The exponentially fitted discretization, which keeps ρ positive.

Since ∇ρ − 2ρ∇A/A = A²∇(ρ/A²), the flux along an edge is −Kᵢⱼ(ρᵢAⱼ/Aᵢ − ρⱼAᵢ/Aⱼ), with K the
stiffness matrix. With a lumped mass the ρ system is then an M-matrix wherever Kᵢⱼ ≤ 0 off the
diagonal, as on Delaunay triangles and near-square quadrilaterals.
"""

import numpy as np

from hpccrime.arrays import Floats, Ints
from hpccrime.jit import kernel
from hpccrime.pde.galerkin import Galerkin, node_integrals
from hpccrime.pde.kernels import Block, Load
from hpccrime.pde.pattern import Pattern
from hpccrime.pde.space import Space


@kernel
def _load(
    rows: Ints, columns: Ints, mass: Floats, K: Floats, K_eta: Floats, load: int,
    s: Floats, rho: Floats, A: Floats, B: Floats, out: Floats,
) -> None:  # fmt: skip
    for i in range(len(out)):
        crime, inflow = rho[i] * A[i], 0.0
        if load == 0:
            for k in range(rows[i], rows[i + 1]):
                inflow += K_eta[k] * (B[i] - B[columns[k]])
            out[i] = mass[i] * (s[i] + crime) + inflow
        elif load == 1:
            for k in range(rows[i], rows[i + 1]):
                j = columns[k]
                inflow += K[k] * (rho[i] * A[j] ** 2 - rho[j] * A[i] ** 2) / (A[i] * A[j])
            out[i] = mass[i] * (s[i] - crime) + inflow
        else:
            out[i] = mass[i] * crime


@kernel
def _matrix(
    rows: Ints, columns: Ints, mass: Floats, K: Floats, K_eta: Floats, block: int,
    c: float, rho: Floats, A: Floats, d: Floats, places: Ints, out: Floats,
) -> None:  # fmt: skip
    out[:] = 0.0
    for i in range(len(mass)):
        reaction = (c + 1 - rho[i] * d[i], -A[i], rho[i] * d[i], c + A[i])[block]
        diagonal, own = mass[i] * reaction, rows[i]
        for k in range(rows[i], rows[i + 1]):
            j = columns[k]
            ratio = A[j] / A[i]
            if j == i:
                own = k
            elif block == 0:
                out[places[k]] = K_eta[k]
                diagonal -= K_eta[k]
            elif block == 2:
                both_ways = K[k] * (rho[i] * ratio + rho[j] / ratio)
                out[places[k]] = -both_ways * d[j] / A[j]
                diagonal += both_ways * d[i] / A[i]
            elif block == 3:
                out[places[k]] = K[k] / ratio
                diagonal -= K[k] * ratio
        out[places[own]] = diagonal


class Fitted:
    """Has the methods of `Galerkin`."""

    def __init__(self, space: Space, pattern: Pattern, eta: Floats) -> None:
        rows, columns, self._places = pattern.edges
        zeros, ones = np.zeros(space.local), np.ones(space.local)

        def stiffness(weight: Floats) -> Floats:
            values = np.empty(pattern.size)
            Galerkin(space, pattern, weight).matrix(Block.B_BY_B, -1.0, zeros, ones, ones, values)
            return values[self._places]

        self._fixed = (rows, columns, node_integrals(space), stiffness(ones), stiffness(eta))

    def load(self, load: Load, s: Floats, rho: Floats, A: Floats, B: Floats, out: Floats) -> None:
        _load(*self._fixed, int(load), s, rho, A, B, out)

    def matrix(
        self, block: Block, c: float, rho: Floats, A: Floats, d: Floats, out: Floats
    ) -> None:
        _matrix(*self._fixed, int(block), c, rho, A, d, self._places, out)
