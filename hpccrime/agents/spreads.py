"""The statistics of a lattice's fields on one rank."""

from typing import Any

import numpy as np

from hpccrime.arrays import Array, Flags, Floats
from hpccrime.jit import bare_kernel
from hpccrime.jit.rowwise import WIDTH, aligned_zeros, row, rowwise


@rowwise
def _include(B: Any, static: Any, n: Any, house: Any, found: Any) -> None:
    exists = house[0]
    absent = 1e300 - exists * 1e300  # A huge offset keeps empty sites out of the min and max.
    for value, (low, high, total) in zip((B[0] + static[0], n[0]), found, strict=True):
        low[0], high[0] = np.minimum(low[0], value + absent), np.maximum(high[0], value - absent)
        total[0] = value * exists + total[0]


@bare_kernel
def _by_column(B: Floats, n: Array, houses: Flags, static: Floats, out: Floats) -> None:
    found = ((out[0, 0], out[0, 1], out[0, 2]), (out[1, 0], out[1, 1], out[1, 2]))
    for j in range(1, len(B) - 1):
        _include(1, B.shape[1] - 1, (B[j], row(static, j), n[j], houses[j], found))


def spreads_of(B: Floats, n: Array, houses: Flags, static: Floats) -> list[float]:
    """Return the min, max and sum of A, then of the burglar count n, over this rank's houses."""
    columns = aligned_zeros((2, 3, B.shape[1] + -B.shape[1] % WIDTH), column=1)
    columns[:] = [[np.inf], [-np.inf], [0.0]]
    _by_column(B, n, houses, static, columns)
    return [each for low, high, total in columns for each in (low.min(), high.max(), total.sum())]
