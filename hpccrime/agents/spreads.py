"""The statistics of a lattice's fields on one rank."""

import numpy as np

from hpccrime.agents.rows import row
from hpccrime.arrays import Array, Flags, Floats
from hpccrime.jit import bare_kernel
from hpccrime.jit.rowwise import WIDTH, Row, aligned_zeros, rowwise


@rowwise
def _include(B: Row, static: Row, n: Row, house: Row, found: list[list[Row]]) -> None:
    exists = house[0]
    absent = exists.fused(-1e300, 1e300)
    for value, (low, high, total) in zip((B[0] + static[0], n[0]), found, strict=True):
        low[0], high[0] = low[0].at_most(value + absent), high[0].at_least(value - absent)
        total[0] = value.fused(exists, total[0])


@bare_kernel
def _by_column(B: Floats, n: Array, houses: Flags, static: Floats, out: Floats) -> None:
    found = ((out[0, 0], out[0, 1], out[0, 2]), (out[1, 0], out[1, 1], out[1, 2]))
    for j in range(1, len(B) - 1):
        _include(1, B.shape[1] - 1, (B[j], row(static, j), n[j], houses[j], found))


def spreads_of(B: Floats, n: Array, houses: Flags, static: Floats) -> list[float]:
    """The minimum, maximum and sum of A and of n over a block's houses."""
    columns = aligned_zeros((2, 3, B.shape[1] + -B.shape[1] % WIDTH), column=1)
    columns[:] = [[np.inf], [-np.inf], [0.0]]
    _by_column(B, n, houses, static, columns)
    return [each for low, high, total in columns for each in (low.min(), high.max(), total.sum())]
