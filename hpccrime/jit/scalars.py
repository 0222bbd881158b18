"""Scalar functions for kernels, written so that LLVM can vectorise the loops that call them."""

import math
from decimal import Decimal
from typing import Any

import numba
import numpy as np

_SIZE = np.int64(2**63 - 1)
#: The integers that `to_sortable_int` returns for +inf and for -inf.
HIGHEST = np.float64(np.inf).view(np.int64)
LOWEST = ~HIGHEST


@numba.njit(inline="always")
def to_sortable_int(value: float) -> Any:
    """Map a float to an integer that sorts in the same order, so that min and max vectorise."""
    bits = np.float64(value).view(np.int64)
    return bits ^ _SIZE if bits < 0 else bits


@numba.njit(inline="always")
def from_sortable_int(rank: Any) -> float:
    return float(np.int64(rank ^ _SIZE if rank < 0 else rank).view(np.float64))


#: ln 2 as the sum of two floats. The first has so few bits that its multiples are exact.
LN2_HIGH = math.ldexp(round(math.ldexp(math.log(2), 32)), -32)
LN2_LOW = float(Decimal(2).ln() - Decimal(LN2_HIGH))
TAYLOR_OF_EXP = tuple(1 / math.factorial(k) for k in range(13, -1, -1))


@numba.njit(fastmath={"contract"}, forceinline=True)
def exp(x: float) -> float:
    """Return eˣ to 2 ulp, as 2ᵏ·eʳ with |r| ≤ ln 2 / 2. Unlike math.exp, this can be vectorised."""
    held = min(x, 710.0) if x > -746.0 else -746.0
    k = np.rint(held * (1 / math.log(2)))
    r, series = (held - k * LN2_HIGH) - k * LN2_LOW, 0.0
    for factor in TAYLOR_OF_EXP:
        series = series * r + factor
    # Multiply by 2ᵏ in two halves, since 2ᵏ may overflow or underflow where the result does not.
    whole = np.int32(k)
    half = np.int32(whole >> 1)
    series *= np.int64((half + 1023) << 52).view(np.float64)
    series *= np.int64((whole - half + 1023) << 52).view(np.float64)
    return x if math.isnan(x) else series
