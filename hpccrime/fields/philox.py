"""Philox4x32-10, the counter-based generator of Salmon, Moraes, Dror and Shaw (SC11, 2011).

A draw is a pure function of a key and a counter, so it cannot depend on which rank makes it.
"""

from typing import Any

import numpy as np

LOW = np.uint64(0xFFFFFFFF)
HALF = np.uint64(32)
_MULTIPLIER_0, _MULTIPLIER_1 = np.uint64(0xD2511F53), np.uint64(0xCD9E8D57)
_BUMP_0, _BUMP_1 = np.uint64(0x9E3779B9), np.uint64(0xBB67AE85)


def philox(c0: Any, c1: Any, c2: Any, c3: Any, key: Any) -> tuple[Any, Any, Any, Any]:
    """Return four random 32-bit words for four 32-bit counters and a 64-bit key, all as uint64.

    It works on NumPy arrays, and on scalars when compiled by numba.
    """
    k0, k1 = key & LOW, key >> HALF
    for _ in range(10):
        first, second = _MULTIPLIER_0 * c0, _MULTIPLIER_1 * c2
        c0, c1 = (second >> HALF) ^ c1 ^ k0, second & LOW
        c2, c3 = (first >> HALF) ^ c3 ^ k1, first & LOW
        k0, k1 = (k0 + _BUMP_0) & LOW, (k1 + _BUMP_1) & LOW
    return c0, c1, c2, c3
