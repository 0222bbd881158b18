"""Says which time scheme is likely to be fastest for a case, without running it."""

from typing import NamedTuple

import numpy as np

from hpccrime.case.schema import Case
from hpccrime.case.schemes import obstacle_to_chebyshev
from hpccrime.geometry import scanning
from hpccrime.geometry.domain import Geometry
from hpccrime.geometry.mesh import Mesh

#: Above this spectral radius, `bdf2` with multigrid is the faster (docs/performance.md).
_IMPLICIT_WINS_ABOVE = 5e5
#: Explicit steps slow their stiffest tenth of the nodes, by up to this factor.
_MOST_SLOWING = 2.5


class Advice(NamedTuple):
    scheme: str
    reason: str


def _spectral_radius(mesh: Mesh) -> float:
    """Estimate it for diffusivity 1, from each node's entry on the Laplacian's diagonal."""
    corners, areas = (mesh.points[:] @ [1, 1j])[mesh.cells[:]], mesh.areas()[:, None]
    ahead, behind = (np.roll(corners, turn, axis=1) - corners for turn in (1, -1))
    if mesh.corners == 3:
        entries = np.abs(ahead - behind) ** 2 / (4 * areas)
    else:
        entries = (np.abs(ahead) ** 2 + np.abs(behind) ** 2) / (3 * areas)
    diagonal = np.bincount(mesh.cells[:].ravel(), entries.ravel()) / mesh.weights()
    return 2 * float(max(np.quantile(diagonal, 0.9), diagonal.max() / _MOST_SLOWING))


def suitable_scheme(case: Case, geometry: Geometry) -> Advice:
    if obstacle := obstacle_to_chebyshev(case):
        return Advice("bdf2", f'"chebyshev" cannot be used, as {obstacle.reason}')
    coarse = max(_spectral_radius(part) for _, part in scanning.parts(geometry.base))
    if coarse * geometry.pieces**2 > _IMPLICIT_WINS_ABOVE:
        return Advice("bdf2", 'the finest cells would cost "chebyshev" too many stages')
    is_fitted = case.solver.discretization == "fitted"
    price = "" if is_fitted else ', but it needs the less accurate discretization "fitted"'
    return Advice("chebyshev", f"no cell is so small that implicit steps would pay{price}")
