"""One step of the lattice, compiled.

At each site s:
1. Each burglar strikes with probability p = 1 − exp(−AΔt), and leaves. E counts the strikes.
2. Every other burglar moves to a neighbour r, with probability A_r / ΣA.
3. New burglars appear, Poisson with mean gΔt/boost.
4. B ← [B + Σ_r (η_sr/4)(B_r − B)](1 − Δt) + boost·E, with η_sr the mean over the link.

A missing neighbour stands for the site itself. In 1 and 2, A is what burglars perceive.

Arrays cover a rank's block and its halo. A coefficient that does not vary has a single row. The
update goes row by row and in place, holding only three rows of old values.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from hpccrime.agents.draws import draw, leading, poisson, trailing
from hpccrime.arrays import Array, Flags, Floats, Ints
from hpccrime.geometry.philox import philox
from hpccrime.jit import exact_kernel, fingerprint

_part = numba.njit(error_model="numpy")
#: Rows of the scratch arrays.
BELOW, HERE, ABOVE = 0, 1, 2


@_part
def _row(coefficient: Floats, j: int) -> Floats:
    row: Floats = coefficient[min(j, len(coefficient) - 1)]
    return row


@numba.njit(inline="always")
def _pulls(A: Any, house: Any, i: Any) -> tuple[float, float, float, float]:
    """A to the left, to the right, below and above."""
    own, left, right = A[HERE][i], i - np.uint64(1), i + np.uint64(1)
    return (
        A[HERE][left] if house[HERE][left] else own,
        A[HERE][right] if house[HERE][right] else own,
        A[BELOW][i] if house[BELOW][i] else own,
        A[ABOVE][i] if house[ABOVE][i] else own,
    )


@_part
def _agents_row(
    n: Ints, A: Any, house: Any, arrivals: Floats, dt: float, moved: Any, strikes: Floats,
    words: Array, occupied: Ints, key: Any, first_site: Any, step: Any,
) -> int:  # fmt: skip
    one, width, count, arrived = np.uint64(1), np.uint64(len(n) - 1), 0, 0
    for i in range(one, width):
        words[0, i], words[1, i] = draw(key, first_site + i, step, 0)
    for i in range(one, width):
        occupied[np.uint64(count)] = i
        count += n[i] > 0
        if leading(words[0, i], 53) < arrivals[i] and house[HERE][i]:
            new = poisson(arrivals[i], words[0, i], key, first_site + i, step)
            moved[HERE][i] += new
            arrived += new
    for i in occupied[:count]:
        left, right, below, above = _pulls(A, house, i)
        exposure, word, spare = A[HERE][i] * dt, words[1, i], words[1, i]
        for burglar in range(n[i]):
            if burglar % 2:
                word, spare = draw(key, first_site + i, step, (burglar + 1) // 2)
            else:
                word = spare
            # p is below AΔt, so the exponential is seldom needed.
            if leading(word, 40) < exposure and leading(word, 40) < -math.expm1(-exposure):
                strikes[i] += 1
                continue
            choice = trailing(word) * (left + right + below + above)
            goes_left, sideways = choice < left, choice < left + right
            goes_above = choice >= left + right + below
            to_left, to_right = (
                goes_left & house[HERE][i - one],
                (sideways ^ goes_left) & house[HERE][i + one],
            )
            to_below, to_above = (
                (not (sideways | goes_above)) & house[BELOW][i],
                goes_above & house[ABOVE][i],
            )
            moved[BELOW][i] += to_below
            moved[ABOVE][i] += to_above
            moved[HERE][np.uint64(np.int64(i) + to_right - to_left)] += not (to_below | to_above)
    return arrived


@_part
def _mean_row(
    n: Floats, A: Any, house: Any, arrivals: Floats, dt: float, moved: Any, strikes: Floats
) -> float:
    one, arrived = np.uint64(1), 0.0
    for i in range(one, np.uint64(len(n) - 1)):
        if house[HERE][i]:
            left, right, below, above = _pulls(A, house, i)
            strikes[i] = -n[i] * math.expm1(-A[HERE][i] * dt)
            share = (n[i] - strikes[i]) / (left + right + below + above)
            moved[HERE][i - one if house[HERE][i - one] else i] += share * left
            moved[HERE][i + one if house[HERE][i + one] else i] += share * right
            moved[BELOW if house[BELOW][i] else HERE][i] += share * below
            moved[ABOVE if house[ABOVE][i] else HERE][i] += share * above
            moved[HERE][i] += arrivals[i]
            arrived += arrivals[i]
    return arrived


@_part
def _load_row(B: Floats, static: Floats, damping: Floats, old: Floats, A: Floats) -> None:
    for i in range(len(B)):
        old[i] = B[i]
        A[i] = max((B[i] + static[i]) * damping[i], 0.0)


@_part
def _spread_row(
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


@_part
def _add_row(
    B: Floats, static: Floats, n: Array, dt: float, boost: float, A_sum: Floats, rho_sum: Floats
) -> None:
    for i in range(len(A_sum)):
        A_sum[i] += dt * (B[i + 1] + static[i + 1])
        rho_sum[i] += dt * boost * n[i + 1]


@_part
def _count_strikes(strikes: Floats, boost: float, crime_sum: Floats) -> float:
    total = 0.0
    for i in range(len(crime_sum)):
        if strikes[i + 1]:
            total += strikes[i + 1]
            crime_sum[i] += boost * strikes[i + 1]
            strikes[i + 1] = 0.0
    return total


@_part
def _hand_in(moved: Array, n: Array) -> None:
    for i in range(len(n)):
        n[i], moved[i] = moved[i], 0


@cache
def step_kernel(stochastic: bool) -> Callable[..., tuple[float, float]]:
    """Gives the strikes and the arrivals of a step. Burglars who left the block end in the halo."""
    variant = f"{stochastic}-{fingerprint(draw.py_func, philox)}"

    def step(
        B: Floats, n: Array, houses: Flags, eta: Floats, static: Floats, damping: Floats,
        arrivals: Floats, sums: Floats, dt: float, boost: float,
        scratch: Floats, movers: Array, words: Array, key: Any, corner: Any, nx: Any, number: Any,
    ) -> tuple[float, float]:  # fmt: skip
        assert variant
        old, A = (scratch[0], scratch[1], scratch[2]), (scratch[3], scratch[4], scratch[5])
        moved, strikes = (movers[0], movers[1], movers[2]), scratch[6]
        struck = arrived = 0.0
        for j in range(2):
            _load_row(B[j], _row(static, j), _row(damping, j), old[j], A[j])
        for j in range(1, len(B) - 1):
            _load_row(B[j + 1], _row(static, j + 1), _row(damping, j + 1), old[ABOVE], A[ABOVE])
            _add_row(old[HERE], _row(static, j), n[j], dt, boost, sums[0, j - 1], sums[1, j - 1])
            house = (houses[j - 1], houses[j], houses[j + 1])
            if stochastic:
                first_site = corner + np.uint64(j) * nx
                arrived += _agents_row(
                    n[j], A, house, _row(arrivals, j), dt, moved, strikes,
                    words, words[2], key, first_site, number,
                )  # fmt: skip
            else:
                arrived += _mean_row(n[j], A, house, _row(arrivals, j), dt, moved, strikes)
            _spread_row(
                old,
                house,
                (_row(eta, j - 1), _row(eta, j), _row(eta, j + 1)),
                strikes,
                dt,
                boost,
                B[j],
            )
            struck += _count_strikes(strikes, boost, sums[2, j - 1])
            _hand_in(moved[BELOW], n[j - 1])
            old, A = (old[HERE], old[ABOVE], old[BELOW]), (A[HERE], A[ABOVE], A[BELOW])
            moved = (moved[HERE], moved[ABOVE], moved[BELOW])
        _hand_in(moved[BELOW], n[-2])
        _hand_in(moved[HERE], n[-1])
        return struck, arrived

    return exact_kernel(step, variant)


@exact_kernel
def spreads(B: Floats, n: Array, houses: Flags, static: Floats) -> Floats:
    """The minimum, maximum and sum of A and of n over a block's houses."""
    low = fewest = np.inf
    high = most = -np.inf
    total = burglars = 0.0
    for j in range(1, len(B) - 1):
        row = _row(static, j)
        for i in range(1, B.shape[1] - 1):
            if houses[j, i]:
                A, count = B[j, i] + row[i], float(n[j, i])
                low, high, total = min(low, A), max(high, A), total + A
                fewest, most, burglars = min(fewest, count), max(most, count), burglars + count
    return np.array([low, high, total, fewest, most, burglars])
