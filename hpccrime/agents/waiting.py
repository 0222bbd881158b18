"""Steps the burglars whom a model keeps waiting at the sites, singly or as their mean.

In a step, each of them sets out from its site with the chance `pace`. Then each of the step's
burglaries leaves more of them at its site, in a Poisson number with the mean `brood`. The kernels
first add the counts to their `integral` over time. They return the most burglars that are at large
on any site where some have set out.
"""

import math
from typing import Any

import numpy as np

from hpccrime.agents.draws import BROOD_DRAWS, RELEASE_DRAWS, draw, leading, poisson
from hpccrime.agents.rows import part
from hpccrime.arrays import Array, Floats, Ints
from hpccrime.jit import bare_kernel
from hpccrime.jit.rowwise import row


@part
def _binomial(trials: int, chance: float, key: Any, site: Any, step: Any) -> int:
    """Count the successes by skipping from one to the next, so that most calls take one draw."""
    count = 0
    while trials:
        drawn = leading(draw(key, site, step, RELEASE_DRAWS + count)[0], 53)
        if drawn >= trials * chance:
            break
        failures = math.log1p(-drawn) / math.log1p(-chance)
        if failures >= trials:
            break
        trials -= int(failures) + 1
        count += 1
    return count


@bare_kernel
def release_whole(
    n: Ints, waiting: Ints, strikes: Floats, brood: Floats, pace: float, integral: Floats,
    dt: float, busy: Array, key: Any, corner: Any, nx: Any, number: Any,
) -> float:  # fmt: skip
    most = 0
    for j in range(1, len(n) - 1):
        counts, struck, broods, found = waiting[j], strikes[j], row(brood, j), 0
        # Few sites have anything to do, and listing them without a branch is the faster way.
        for i in range(1, len(counts) - 1):
            busy[np.uint64(found)] = i
            found += (counts[i] > 0) | (struck[i] > 0)
        for i in busy[:found]:
            site = corner + np.uint64(j) * nx + i
            integral[j, i] += dt * counts[i]
            released = _binomial(counts[i], pace, key, site, number)
            if released:
                counts[i] -= released
                n[j, i] += released
                most = max(most, n[j, i])
            mean = struck[i] * broods[i]
            if mean:
                word = draw(key, site, number, BROOD_DRAWS)[0]
                counts[i] += poisson(mean, word, key, site, number, BROOD_DRAWS)
    return float(most)


@bare_kernel
def release_mean(
    n: Floats, waiting: Floats, strikes: Floats, brood: Floats, pace: float, integral: Floats,
    dt: float,
) -> float:  # fmt: skip
    most = 0.0
    for j in range(1, len(n) - 1):
        mean = row(brood, j)
        for i in range(1, waiting.shape[1] - 1):
            integral[j, i] += dt * waiting[j, i]
            released = pace * waiting[j, i]
            waiting[j, i] += mean[i] * strikes[j, i] - released
            n[j, i] += released
            most = max(most, n[j, i])
    return most
