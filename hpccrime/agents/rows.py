"""Helpers that the lattice's kernels share. Most work on one site or one row of sites."""

from typing import Any

import numba
import numpy as np

from hpccrime.arrays import Array, Flags, Floats
from hpccrime.jit import inlined
from hpccrime.models.burglary import site_rule

#: Decorates a helper of a `bare_kernel`: LLVM inlines it, and it does no reference counting.
part = numba.njit(error_model="numpy", _nrt=False, forceinline=True)
BELOW, HERE, ABOVE = 0, 1, 2

perceived, strike_chance = inlined(site_rule.perceived), inlined(site_rule.strike_chance)
strike_share = inlined(site_rule.strike_share)
link_inflow, next_B = inlined(site_rule.link_inflow), inlined(site_rule.next_B)


def count_walls(houses: Flags) -> Array:
    """Return the number of missing neighbours of each site of the block."""
    walls, gaps = np.zeros(houses.shape, np.uint8), (~houses).view(np.uint8)
    walls[1:-1, 1:-1] = gaps[1:-1, :-2] + gaps[1:-1, 2:] + gaps[:-2, 1:-1] + gaps[2:, 1:-1]
    return walls


@inlined
def three(array: Any, j: int) -> Any:
    return array[j - 1], array[j], array[j + 1]


@inlined
def around(values: Any, house: Any, i: Any) -> tuple[float, float, float, float]:
    """Return the values left, right, below and above site i; i's own for a missing neighbour."""
    own, west, east = values[HERE][i], i - np.uint64(1), i + np.uint64(1)
    left, right = values[HERE][west], values[HERE][east]
    below, above = values[BELOW][i], values[ABOVE][i]
    return (
        left if house[HERE][west] else own,
        right if house[HERE][east] else own,
        below if house[BELOW][i] else own,
        above if house[ABOVE][i] else own,
    )


@inlined
def sum_around(values: Any, house: Any, i: Any) -> float:
    left, right, below, above = around(values, house, i)
    return left + right + below + above


@inlined
def walk(share: float, pulls: Any, house: Any, i: Any, moved: Any) -> None:
    """Add an agent to `moved` at a neighbour of i, or at i itself if that neighbour is missing.
    `share`, a random number in [0, 1), picks the neighbour with the weights `pulls`."""
    (left, right, below, above), one = pulls, np.uint64(1)
    choice = share * (left + right + below + above)
    goes_left, sideways = choice < left, choice < left + right
    goes_above = choice >= left + right + below
    to_left = goes_left & house[HERE][i - one]
    to_right = (sideways ^ goes_left) & house[HERE][i + one]
    to_below = (not (sideways | goes_above)) & house[BELOW][i]
    to_above = goes_above & house[ABOVE][i]
    moved[BELOW][i] += to_below
    moved[ABOVE][i] += to_above
    moved[HERE][np.uint64(np.int64(i) + to_right - to_left)] += not (to_below | to_above)


@part
def load_row(B: Floats, static: Floats, damping: Floats, old: Floats, A: Floats) -> None:
    for i in range(len(B)):
        old[i] = B[i]
        A[i] = perceived(B[i], static[i], damping[i])


@part
def update_B_row(
    old: Any, house: Any, eta: Any, strikes: Floats, dt: float, boost: float, out: Floats
) -> None:
    for left in range(len(out) - 2):
        i, right = left + 1, left + 2
        B, own = old[HERE][i], eta[HERE][i]
        inflow = link_inflow(own, eta[HERE][left], old[HERE][left] - B) * house[HERE][left]
        inflow += link_inflow(own, eta[HERE][right], old[HERE][right] - B) * house[HERE][right]
        inflow += link_inflow(own, eta[BELOW][i], old[BELOW][i] - B) * house[BELOW][i]
        inflow += link_inflow(own, eta[ABOVE][i], old[ABOVE][i] - B) * house[ABOVE][i]
        out[i] = next_B(B, inflow, strikes[i], dt, boost) * house[HERE][i]


@part
def integrate_A_row(B: Floats, static: Floats, dt: float, A_sum: Floats) -> None:
    for i in range(len(A_sum)):
        A_sum[i] += dt * (B[i + 1] + static[i + 1])
