"""Random numbers that depend only on the seed, the site and the step, from the Philox generator.

Philox's counter is (site, step, draw). Draw 0 gives 64 bits for the arrivals and 64 for the first
burglar, and each later draw serves two more burglars.
"""

import math
from typing import Any

import numba
import numpy as np

from hpccrime.fields.philox import HALF, LOW, philox
from hpccrime.jit import inlined

_philox = inlined(philox)
_SHORT = np.uint64(16)
#: The extra draws for a site with many arrivals are numbered from here, far above any burglar's.
ARRIVAL_DRAWS = 2**31
#: The draws that move a model's added agents are numbered from here, clear of all other draws.
WALKER_DRAWS = 2**30
#: The first draws for the waiting burglars who set out, and for those whom burglaries leave.
RELEASE_DRAWS, BROOD_DRAWS = 2**29, 3 * 2**30
#: A Poisson sample of a larger mean is a sum of smaller samples, to keep exp(−mean) accurate.
_LARGEST_MEAN = 16.0


@inlined
def draw(key: Any, site: Any, step: Any, number: Any) -> tuple[Any, Any]:
    """Return two random words of 64 bits. Sites and steps may each count up to 2⁴⁸."""
    high = (site >> HALF) | ((step >> HALF) << _SHORT)
    a, b, c, d = _philox(site & LOW, high, step & LOW, np.uint64(number), key)
    return (a << HALF) | b, (c << HALF) | d


@inlined
def leading(word: Any, bits: int) -> float:
    return float(np.int64(word >> np.uint64(64 - bits))) / 2.0**bits


@inlined
def trailing(word: Any) -> float:
    return float(np.int64(word & np.uint64(2**24 - 1))) / 2.0**24


@numba.njit(error_model="numpy")
def poisson(mean: float, word: Any, key: Any, site: Any, step: Any, first_draw: int) -> int:
    """Return a Poisson sample, by inverting the distribution's upper tail at the random `word`.

    If `word`, scaled to [0, 1), is at least `mean`, the sample is 0, so callers may skip the call.
    A large mean needs more draws, which are numbered after `first_draw`.
    """
    pieces = math.ceil(mean / _LARGEST_MEAN)
    part, total = mean / pieces, 0
    for piece in range(pieces):
        if piece:
            word = draw(key, site, step, first_draw + piece)[0]
        chance, tail, count = math.exp(-part), -math.expm1(-part), 0
        while leading(word, 53) < tail and chance > 0:
            count += 1
            chance *= part / count
            tail = tail - chance if chance > 1e-17 or count < part else 0.0
        total += count
    return total
