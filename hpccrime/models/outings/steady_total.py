"""The total crime that a city has at rest, found without running it.

Summed over the city, the fluxes cancel, and a steady state has two balances:

    ∫B = ∫S            ∫g + ∫nS = ∫S + ∫μρ

B and ρ keep the shapes of their initial maps, and these balances give their sizes. That is exact
if the initial state is steady or the city is uniform. Without giving up and returning, it is ∫g.
"""

from collections.abc import Iterable

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.models.burglary.theory import Values
from hpccrime.models.outings.keys import GIVING_UP, RETURNING
from hpccrime.models.outings.theory import smaller_root

#: This is added to an initial map, so that one which is 0 everywhere counts as an even one.
_TRACE = 1e-30


def steady_total(generation: float, parts: Iterable[tuple[Floats, Values, list[Floats]]]) -> float:
    """Return ∫S at rest, given ∫g. If crime grows without bound, return ∫S at time 0.

    Each of `parts` has the areas of some nodes, their parameters, and their initial B and ρ.
    """
    totals = np.zeros(6)
    for areas, values, initial in parts:
        B, rho = (np.maximum(each, 0) + _TRACE for each in initial[:2])
        static, kept = values["static_attractiveness"], 1 - values[RETURNING]
        ended = rho * (kept * static + values[GIVING_UP])
        densities = (B, rho * static, rho * B, ended, kept * rho * B, rho)
        totals += [np.sum(areas * each) for each in densities]
    dynamic, from_static, from_B, ended_anyway, ended_by_B, burglars = totals
    # With B scaled by λ = S/∫B: S/∫g = (from_static + λ·from_B) / (ended_anyway + λ·ended_by_B).
    a, b = ended_by_B / dynamic, ended_anyway - generation * from_B / dynamic
    total = float(smaller_root(a / burglars, b / burglars, generation * from_static / burglars))
    return float(from_static + from_B) if np.isnan(total) else total
