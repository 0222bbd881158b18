"""One step of the `delayed` police, compiled.

1. Each officer stays with a given chance, or else moves to a neighbour r with probability H_r / ΣH.
2. H relaxes towards the site's strike rate, boost·E/Δt, over the delay.

H is never below LEAST_KNOWN, so where no crime is known the officers move evenly.
"""

import math
from typing import Any

import numpy as np

from hpccrime.agents.draws import OFFICER_DRAWS, draw, leading, trailing
from hpccrime.agents.rows import around, row, sum_around, three, walk
from hpccrime.arrays import Array, Flags, Floats, Ints
from hpccrime.equations.police import LEAST_KNOWN
from hpccrime.jit import exact_kernel


@exact_kernel
def walk_officers(
    officers: Ints, H: Floats, houses: Flags, stays: Floats, moved: Ints,
    key: Any, corner: Any, nx: Any, number: Any,
) -> None:  # fmt: skip
    """Into `moved`. Those who left the block end in its halo."""
    moved[:] = 0
    for j in range(1, len(H) - 1):
        known, house, to, stay = three(H, j), three(houses, j), three(moved, j), row(stays, j)
        for i in range(np.uint64(1), np.uint64(H.shape[1] - 1)):
            pulls, site = around(known, house, i), corner + np.uint64(j) * nx + i
            word = spare = np.uint64(0)
            for officer in range(officers[j, i]):
                if officer % 2:
                    word = spare
                else:
                    word, spare = draw(key, site, number, OFFICER_DRAWS + officer // 2)
                if leading(word, 40) < stay[i]:
                    moved[j, i] += 1
                else:
                    walk(trailing(word), pulls, house, i, to)


@exact_kernel
def offer(officers: Floats, H: Floats, houses: Flags, stays: Floats, shares: Floats) -> None:
    """The first half of the mean's step, as in `mean.py`. It leaves those who stay."""
    for j in range(1, len(H) - 1):
        known, house, stay = three(H, j), three(houses, j), row(stays, j)
        for i in range(np.uint64(1), np.uint64(H.shape[1] - 1)):
            share = officers[j, i] * (1 - stay[i]) / sum_around(known, house, i)
            shares[j, i] = share if houses[j, i] else 0.0
            officers[j, i] *= stay[i]


@exact_kernel
def gather(officers: Floats, H: Floats, houses: Flags, shares: Floats) -> None:
    for j in range(1, len(H) - 1):
        offered, house = three(shares, j), three(houses, j)
        for i in range(np.uint64(1), np.uint64(H.shape[1] - 1)):
            officers[j, i] += H[j, i] * sum_around(offered, house, i) * houses[j, i]


@exact_kernel
def learn(H: Floats, strikes: Floats, rate_of_one: float, pace: Floats) -> None:
    """`pace` is 1 − exp(−Δt/τ)."""
    for j in range(1, len(H) - 1):
        share = row(pace, j)
        for i in range(1, H.shape[1] - 1):
            H[j, i] = max(H[j, i] + share[i] * (rate_of_one * strikes[j, i] - H[j, i]), LEAST_KNOWN)


@exact_kernel
def guard(officers: Array, unit: float, unguarded: Floats) -> None:
    for j in range(1, len(officers) - 1):
        for i in range(1, officers.shape[1] - 1):
            unguarded[j, i] = math.exp(-unit * officers[j, i])
