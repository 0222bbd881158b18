"""Arithmetic on single numbers, in the forms that LLVM vectorises."""

import math
from decimal import Decimal
from typing import Any

import numba
import numpy as np

_SIZE = np.int64(2**63 - 1)
#: The ranks of the two infinities.
HIGHEST = np.float64(np.inf).view(np.int64)
LOWEST = ~HIGHEST


@numba.njit(inline="always")
def rank_of(value: float) -> Any:
    """An integer in the same order, for a minimum or a maximum."""
    bits = np.float64(value).view(np.int64)
    return bits ^ _SIZE if bits < 0 else bits


@numba.njit(inline="always")
def ranked(rank: Any) -> float:
    return float(np.int64(rank ^ _SIZE if rank < 0 else rank).view(np.float64))


#: ln 2 in two parts. The first has so few bits that its multiples are exact.
_LN2_HIGH = math.ldexp(round(math.ldexp(math.log(2), 32)), -32)
_LN2_LOW = float(Decimal(2).ln() - Decimal(_LN2_HIGH))
_TAYLOR = tuple(1 / math.factorial(k) for k in range(13, -1, -1))


@numba.njit(fastmath={"contract"}, forceinline=True)
def exp(x: float) -> float:
    """eˣ = 2ᵏ·eʳ with |r| ≤ ln 2 / 2, to two units of rounding. The library's is a call."""
    held = min(x, 710.0) if x > -746.0 else -746.0
    k = np.rint(held * (1 / math.log(2)))
    r, series = (held - k * _LN2_HIGH) - k * _LN2_LOW, 0.0
    for factor in _TAYLOR:
        series = series * r + factor
    # Two powers, since 2ᵏ itself may overflow or underflow where the result does not.
    whole = np.int32(k)
    half = np.int32(whole >> 1)
    series *= np.int64((half + 1023) << 52).view(np.float64)
    series *= np.int64((whole - half + 1023) << 52).view(np.float64)
    return x if math.isnan(x) else series
