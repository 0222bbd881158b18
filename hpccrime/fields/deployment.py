"""Where the police stand when they begin, on a mesh or on a lattice."""

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.case.police_schema import Police
from hpccrime.cautions import caution
from hpccrime.equations.police import LEAST_CRIME, LEAST_KNOWN
from hpccrime.equations.table import KNOWN_CRIME, POLICE
from hpccrime.parallel.collective import Comm, gather_rows
from hpccrime.parallel.sums import exact_sums, level_for

#: Police at hotspots leave at least this share of the crime, before they are scaled to the budget.
_LEAST_LEFT = 1e-12


def preference(crime: Floats) -> Floats:
    """The optimal police are what this has above a level."""
    return np.log(np.maximum(crime, LEAST_CRIME))


def deployed(
    police: Police,
    given: dict[str, Floats],
    A: Floats,
    crime: Floats,
    weights: Floats | None,
    comm: Comm,
) -> Floats:
    """π, from `police.density` and from A and ρA without police. Collective.

    `weights` are the areas of the first nodes, which are this rank's own, or None for a lattice.
    """
    density = np.broadcast_to(given["density"], A.shape)
    own = slice(None if weights is None else len(weights))

    def total(values: Floats) -> float:
        if weights is None:
            return float(exact_sums(comm, values)[0])
        return float(comm.allreduce(weights @ values[own]))

    if police.strategy == "optimal":
        heights = preference(crime)
        return np.maximum(heights - level_for(comm, heights[own], weights, total(density)), 0)
    if police.strategy != "hotspots":
        return density
    # −ln d, for d = ½[1 − tanh(κ(A − A_c))].
    wanted = np.logaddexp(0, 2 * police.steepness * (A - police.hot_above))
    wanted = np.clip(wanted, 1e-300, -np.log(_LEAST_LEFT))
    highest = gather_rows(comm, np.max([A, wanted], axis=1, initial=0)).max(axis=0)
    if highest[0] < police.hot_above and comm.rank == 0:
        caution(
            f"police.threshold = {police.hot_above:g} is above the largest A, {highest[0]:.3g}, so "
            "the police find no hotspot, and go by A alone. Lower it, and raise police.sharpness."
        )
    wanted /= highest[1]
    return wanted * (total(density) / total(wanted))


def first_fields(given: dict[str, Floats], pi: Floats, crime: Floats) -> dict[str, Floats]:
    """By name. `crime` is ρA, and H is the crime rate unless it is given."""
    known = given.get(KNOWN_CRIME.name, crime * np.exp(-pi))
    return {POLICE.name: pi, KNOWN_CRIME.name: np.maximum(known, LEAST_KNOWN)}
