"""Global sums that do not depend on the number of ranks, and a threshold search that uses them."""

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.parallel.collective import Comm, summed

#: Each value is split into three integers of this many bits, which floats can sum exactly.
_BITS = 20


def exact_sums(comm: Comm, *arrays: Floats) -> Floats:
    """Sum each array over all ranks, with a result that does not depend on the order. Collective.

    Values are rounded to multiples of 2⁻⁴⁰. There may be 2³³ of them, each of magnitude up to 2²⁰.
    """
    parts = []
    for values in arrays:
        for _ in range(3):
            whole = np.rint(values)
            parts.append(float(whole.sum()))
            values = (values - whole) * 2.0**_BITS
    ones, small, smallest = summed(comm, parts).reshape(-1, 3).T
    return ones + (small + smallest / 2.0**_BITS) / 2.0**_BITS


def level_for(
    comm: Comm, heights: Floats, weights: Floats | None, total: float, guess: float = -np.inf
) -> float:
    """Return the level L at which Σ weights × max(heights − L, 0) over all ranks equals `total`.

    Newton's method on a convex and piecewise linear function ends on the root itself, whatever the
    guess (Michelot, 1986). Without `weights`, each is 1 and the sums are exact. Collective.
    """
    if total <= 0:
        return np.inf
    level, counts = guess, list[float]()
    while True:
        is_above = heights > level
        if weights is None:
            volume, area = exact_sums(comm, heights[is_above], np.array([is_above.sum()]))
        else:
            shares = weights * is_above
            mine = np.array([shares @ heights, shares.sum()])
            volume, area = summed(comm, mine)
        if not np.isfinite(volume) or (not area and level == -np.inf):
            return np.nan
        # From the second Newton iteration on, the area where the heights exceed the level can only
        # shrink. Stop when it no longer does.
        if counts and (area == counts[-1] or not area or (len(counts) > 1 and area > counts[-1])):
            return level
        level = float((volume - total) / area) if area else -np.inf
        counts += [area] * bool(area)
