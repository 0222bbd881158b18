"""Moves the agents that a model adds to the lattice, singly or as a mean-field density.

Each stays with the chance `stays`, or else moves to a neighbour r with the probability pull_r /
Σpull. The pull must be positive.
"""

from typing import Any

import numpy as np

from hpccrime.agents.draws import WALKER_DRAWS, draw, leading, trailing
from hpccrime.agents.rows import around, sum_around, three, walk
from hpccrime.arrays import Flags, Floats, Ints
from hpccrime.jit import exact_kernel
from hpccrime.jit.rowwise import row


@exact_kernel
def move_whole(
    counts: Ints, pull: Floats, houses: Flags, stays: Floats, moved: Ints,
    key: Any, corner: Any, nx: Any, number: Any,
) -> None:  # fmt: skip
    """Move each agent at random, and write the new counts, the halo's too, into `moved`."""
    moved[:] = 0
    for j in range(1, len(pull) - 1):
        rows, house, to, stay = three(pull, j), three(houses, j), three(moved, j), row(stays, j)
        for i in range(np.uint64(1), np.uint64(pull.shape[1] - 1)):
            pulls, site = around(rows, house, i), corner + np.uint64(j) * nx + i
            word = spare = np.uint64(0)
            for walker in range(counts[j, i]):
                if walker % 2:
                    word = spare
                else:
                    word, spare = draw(key, site, number, WALKER_DRAWS + walker // 2)
                if leading(word, 40) < stay[i]:
                    moved[j, i] += 1
                else:
                    walk(trailing(word), pulls, house, i, to)


@exact_kernel
def find_shares(counts: Floats, pull: Floats, houses: Flags, stays: Floats, shares: Floats) -> None:
    """Set `shares` to (leaving agents) / (Σ neighbours' pull); `counts` keeps those who stay."""
    for j in range(1, len(pull) - 1):
        rows, house, stay = three(pull, j), three(houses, j), row(stays, j)
        for i in range(np.uint64(1), np.uint64(pull.shape[1] - 1)):
            share = counts[j, i] * (1 - stay[i]) / sum_around(rows, house, i)
            shares[j, i] = share if houses[j, i] else 0.0
            counts[j, i] *= stay[i]


@exact_kernel
def gather(counts: Floats, pull: Floats, houses: Flags, shares: Floats) -> None:
    """Add to `counts` the agents who walk in: a site's pull × its neighbours' total `shares`."""
    for j in range(1, len(pull) - 1):
        offered, house = three(shares, j), three(houses, j)
        for i in range(np.uint64(1), np.uint64(pull.shape[1] - 1)):
            counts[j, i] += pull[j, i] * sum_around(offered, house, i) * houses[j, i]
