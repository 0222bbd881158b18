"""The statistics of a lattice's fields on one rank."""

from typing import Any

import numpy as np

from hpccrime.arrays import Array, Flags, Floats
from hpccrime.jit import bare_kernel
from hpccrime.jit.rowwise import row, rowwise


@rowwise
def _include(B: Any, static: Any, n: Any, house: Any, found: Any) -> None:
    exists = house[0]
    absent = 1e300 - exists * 1e300  # A huge offset keeps empty sites out of the min and max.
    for value, (low, high, total) in zip((B[0] + static[0], n[0]), found, strict=True):
        low[0], high[0] = np.minimum(low[0], value + absent), np.maximum(high[0], value - absent)
        total[0] = value * exists + total[0]


@bare_kernel
def _find_spreads(
    B: Floats, n: Array, houses: Flags, static: Floats, columns: Floats, out: Floats
) -> None:
    found = ((columns[0], columns[1], columns[2]), (columns[3], columns[4], columns[5]))
    east = houses.shape[1] - 1
    for low, high, total in found:
        for i in range(east):
            low[i], high[i], total[i] = np.inf, -np.inf, 0.0
    for j in range(1, len(B) - 1):
        _include(1, east, (B[j], row(static, j), n[j], houses[j], found))
    for field, (low, high, total) in enumerate(found):
        least, most, whole = np.inf, -np.inf, 0.0
        for i in range(1, east):
            least, most, whole = min(least, low[i]), max(most, high[i]), whole + total[i]
        out[3 * field], out[3 * field + 1], out[3 * field + 2] = least, most, whole


def spreads_of(B: Floats, n: Array, houses: Flags, static: Floats, columns: Floats) -> list[float]:
    """Return the min, max and sum of A, then of the burglar count n, over this rank's houses.

    It overwrites six rows of `columns`.
    """
    _find_spreads(B, n, houses, static, columns, out := np.empty(6))
    spreads: list[float] = out.tolist()
    return spreads
