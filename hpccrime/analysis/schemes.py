"""Says which time scheme is likely to be fastest for a case, without running it."""

from itertools import chain
from typing import NamedTuple

import numpy as np

from hpccrime.case.schema import Case
from hpccrime.case.schemes import obstacle_to_chebyshev
from hpccrime.case.supplied import model_of
from hpccrime.equations.table import DAMPING
from hpccrime.fields.coefficients import Sampler
from hpccrime.geometry import scanning
from hpccrime.geometry.domain import Geometry
from hpccrime.geometry.mesh import Mesh
from hpccrime.terms import derivative, evaluate, leaves, named, unwrapped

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


def _fastest_rates(case: Case, sampler: Sampler) -> list[float]:
    """Return the largest diffusivity and the largest rate of decay of any field at the start."""
    model = model_of(case)
    definition, given = model.definition(), sampler.coefficients() | dict(model.own_parameters)
    known = {named(name): values for name, values in given.items()}
    known |= zip(definition.unknowns, sampler.initial_state(), strict=False)
    rates = [
        (definition.flux_factor(each, u), derivative(unwrapped(each.source), u))
        for each, u in zip(definition.equations, definition.unknowns, strict=True)
    ]
    # Fields that the model itself will set, such as the police, are taken to be 1.
    known = dict.fromkeys(leaves(*chain(*rates)), 1.0) | known
    with np.errstate(all="ignore"):
        found = (evaluate(terms, known) for terms in zip(*rates, strict=True))
        return [max(np.max(-v, initial=0, where=np.isfinite(v)) for v in each) for each in found]


def suitable_scheme(case: Case, geometry: Geometry, sampler: Sampler) -> Advice:
    """`sampler` evaluates the case at some of the nodes."""
    if obstacle := obstacle_to_chebyshev(case):
        return Advice("bdf2", f'"chebyshev" cannot be used, as {obstacle.reason}')
    diffusivity, decay = _fastest_rates(case, sampler)
    # Across the edge of a deterrence, burglars flow e^strength times as fast in places.
    edges = [abs(each.strength) for each in case.intervention if each.parameter == DAMPING]
    diffusivity *= max(1, np.exp(min(max(edges, default=0), 50)) / 4)
    coarse = max(_spectral_radius(part) for _, part in scanning.parts(geometry.base))
    if (radius := diffusivity * coarse * geometry.pieces**2) + decay > _IMPLICIT_WINS_ABOVE:
        cause = "the finest cells or sharpest edges" if radius > decay else "a very quick decay"
        return Advice("bdf2", f'{cause} would cost "chebyshev" too many stages')
    is_fitted = case.solver.discretization == "fitted"
    price = "" if is_fitted else ', but it needs the less accurate discretization "fitted"'
    return Advice("chebyshev", f"the case is not so stiff that implicit steps would pay{price}")
