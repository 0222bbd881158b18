"""Pieces of a lattice's step, each for one row of a rank's block and its halo."""

from typing import Any

import numba
import numpy as np

from hpccrime.arrays import Array, Flags, Floats

part = numba.njit(error_model="numpy", _nrt=False, forceinline=True)  # See `bare_kernel`.
#: Of three rows that lie one above the other.
BELOW, HERE, ABOVE = 0, 1, 2


def count_walls(houses: Flags) -> Array:
    """The missing neighbours of each site of the block."""
    walls, gaps = np.zeros(houses.shape, np.uint8), (~houses).view(np.uint8)
    walls[1:-1, 1:-1] = gaps[1:-1, :-2] + gaps[1:-1, 2:] + gaps[:-2, 1:-1] + gaps[2:, 1:-1]
    return walls


@numba.njit(inline="always")
def row(coefficient: Floats, j: int) -> Floats:
    """A coefficient that does not vary has a single row."""
    found: Floats = coefficient[min(j, len(coefficient) - 1)]
    return found


@numba.njit(inline="always")
def three(array: Any, j: int) -> Any:
    return array[j - 1], array[j], array[j + 1]


@numba.njit(inline="always")
def around(values: Any, house: Any, i: Any) -> tuple[float, float, float, float]:
    """To the left, to the right, below and above. A missing neighbour stands for the site."""
    own, west, east = values[HERE][i], i - np.uint64(1), i + np.uint64(1)
    left, right = values[HERE][west], values[HERE][east]
    below, above = values[BELOW][i], values[ABOVE][i]
    return (
        left if house[HERE][west] else own,
        right if house[HERE][east] else own,
        below if house[BELOW][i] else own,
        above if house[ABOVE][i] else own,
    )


@numba.njit(inline="always")
def sum_around(values: Any, house: Any, i: Any) -> float:
    left, right, below, above = around(values, house, i)
    return left + right + below + above


@numba.njit(inline="always")
def walk(share: float, pulls: Any, house: Any, i: Any, moved: Any) -> None:
    """Add one agent to the neighbour that a number in [0, 1) picks, in proportion to `pulls`."""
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
        A[i] = max((B[i] + static[i]) * damping[i], 0.0)


@part
def spread_row(
    old: Any, house: Any, eta: Any, strikes: Floats, dt: float, boost: float, out: Floats
) -> None:
    for left in range(len(out) - 2):
        i, right = left + 1, left + 2
        B, own = old[HERE][i], eta[HERE][i]
        inflow = (own + eta[HERE][left]) * (old[HERE][left] - B) * house[HERE][left]
        inflow += (own + eta[HERE][right]) * (old[HERE][right] - B) * house[HERE][right]
        inflow += (own + eta[BELOW][i]) * (old[BELOW][i] - B) * house[BELOW][i]
        inflow += (own + eta[ABOVE][i]) * (old[ABOVE][i] - B) * house[ABOVE][i]
        out[i] = ((B + inflow / 8) * (1 - dt) + boost * strikes[i]) * house[HERE][i]


@part
def add_row(B: Floats, static: Floats, dt: float, A_sum: Floats) -> None:
    for i in range(len(A_sum)):
        A_sum[i] += dt * (B[i + 1] + static[i + 1])
