"""Sums and levels over all ranks that come out the same on any number of them."""

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.parallel.collective import Comm, gather_rows

#: Values are cut into three whole numbers of so many bits, whose sums floats hold exactly.
_BITS = 20


def exact_sums(comm: Comm, *arrays: Floats) -> Floats:
    """Of values up to 2²⁰, each rounded to 2⁻⁴⁰, and at most 2³³ of them. Collective."""
    parts = []
    for values in arrays:
        for _ in range(3):
            whole = np.rint(values)
            parts.append(float(whole.sum()))
            values = (values - whole) * 2.0**_BITS
    ones, small, smallest = gather_rows(comm, parts).sum(axis=0).reshape(-1, 3).T
    found: Floats = ones + (small + smallest / 2.0**_BITS) / 2.0**_BITS
    return found


def level_for(
    comm: Comm, heights: Floats, weights: Floats | None, total: float, guess: float = -np.inf
) -> float:
    """The level above which `heights` hold `total`. Collective, and no rank sees another's values.

    Newton's method on a convex and piecewise linear function ends on the root itself, whatever the
    guess (Michelot, 1986). Without `weights`, each is 1 and the sums are exact.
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
            volume, area = gather_rows(comm, mine).sum(axis=0)
        if not np.isfinite(volume) or (not area and level == -np.inf):
            return np.nan
        # From the second pass on the area can only shrink, but for rounding.
        if counts and (area == counts[-1] or not area or (len(counts) > 1 and area > counts[-1])):
            return level
        level = float((volume - total) / area) if area else -np.inf
        counts += [area] * bool(area)
