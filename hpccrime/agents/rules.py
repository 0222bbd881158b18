"""One step of the agents, compiled.

At each site s:
1. Each burglar strikes with probability p = 1 − exp(−AΔt), and leaves. E counts the strikes.
2. Every other burglar moves to a neighbour r, with probability A_r / ΣA.
3. New burglars appear, Poisson with mean gΔt/boost.
4. B ← [B + Σ_r (η_sr/4)(B_r − B)](1 − Δt) + boost·E, with η_sr the mean over the link.

A missing neighbour stands for the site itself. In 1 and 2, A is what burglars perceive.
Police multiply the A of 1 and the g of 3 by e^(−π).

Arrays cover a rank's block and its halo. The update goes row by row and in place, holding only
three rows of old values.
"""

import math
from typing import Any

import numba
import numpy as np

from hpccrime.agents.draws import draw, leading, poisson, trailing
from hpccrime.agents.rows import (
    ABOVE,
    BELOW,
    HERE,
    add_row,
    around,
    load_row,
    part,
    row,
    spread_row,
    three,
    walk,
)
from hpccrime.arrays import Array, Flags, Floats, Ints
from hpccrime.jit import bare_kernel
from hpccrime.jit.prefetch import prefetch


@part
def _draw_row(
    n: Ints, arrivals: Floats, key: Any, first_site: Any, step: Any, words: Array, busy: Array
) -> int:
    """Lists in `busy` the sites that have a burglar or may get one, and counts them."""
    first, second, count = words[0], words[1], np.uint64(0)
    # Two draws at a time, as each is one long chain. They overlap on a row of odd length.
    half = np.uint64(len(n) // 2)
    for i in range(np.uint64(len(n)) - half):
        one, other = draw(key, first_site + i, step, 0), draw(key, first_site + i + half, step, 0)
        (first[i], second[i]), (first[i + half], second[i + half]) = one, other
    for i in range(len(n)):
        # Thirty bits convert to a float in a vector, and miss no arrival.
        may_arrive = np.int32(first[i] >> np.uint64(34)) < arrivals[i] * 2.0**30
        busy[i] = may_arrive | (n[i] > 0)
    for k in range(len(n) - 2):
        is_busy = busy[k + 1]
        busy[count] = k + 1
        count += is_busy
    return int(count)


@part
def _walk_the_lone(
    n: Ints, A: Any, walls: Array, arrivals: Floats, dt: float, moved: Any, words: Array,
    busy: Array, others: Array, coming: Any,
) -> int:  # fmt: skip
    """Most busy sites have one burglar, who only walks, and no wall. It takes no branch to move
    those. Lists the `others`, and counts them. Memory is idle meanwhile, so it fetches the four
    rows that are `coming`."""
    one, count = np.uint64(1), np.uint64(0)
    for i in busy:
        prefetch(coming[0], i)
        prefetch(coming[1], i)
        prefetch(coming[2], i)
        prefetch(coming[3], i)
        word, left = words[1, i], A[HERE][i - one]
        is_lone = (n[i] == 1) & (walls[i] == 0) & (leading(words[0, i], 53) >= arrivals[i])
        is_lone &= leading(word, 40) >= A[HERE][i] * dt
        sideways = left + A[HERE][i + one]
        not_above = sideways + A[BELOW][i]
        choice = trailing(word) * (not_above + A[ABOVE][i])
        side = i + one - np.uint64(2 * (choice < left))
        moved[HERE][side] += is_lone & (choice < sideways)
        moved[BELOW][i] += is_lone & (choice >= sideways) & (choice < not_above)
        moved[ABOVE][i] += is_lone & (choice >= not_above)
        others[count] = i
        count += np.uint64(not is_lone)
    return int(count)


@part
def _agents_row(
    n: Ints, A: Any, house: Any, arrivals: Floats, unguarded: Floats, dt: float, moved: Any,
    strikes: Floats, words: Array, busy: Array, key: Any, first_site: Any, step: Any,
) -> int:  # fmt: skip
    arrived = 0
    for i in busy:
        mean = arrivals[i] * unguarded[i]
        if leading(words[0, i], 53) < mean and house[HERE][i]:
            new = poisson(mean, words[0, i], key, first_site + i, step)
            moved[HERE][i] += new
            arrived += new
        pulls = around(A, house, i)
        exposure, word, spare = A[HERE][i] * dt * unguarded[i], words[1, i], words[1, i]
        for burglar in range(n[i]):
            if burglar % 2:
                word, spare = draw(key, first_site + i, step, (burglar + 1) // 2)
            else:
                word = spare
            # p is below AΔt, so the exponential is seldom needed.
            if leading(word, 40) < exposure and leading(word, 40) < -math.expm1(-exposure):
                strikes[i] += 1
            else:
                walk(trailing(word), pulls, house, i, moved)
    return arrived


@part
def _list_strikes(strikes: Floats, first_site: Any, listed: Ints) -> None:
    """Adds a row of site and count for each. The first row says how many follow."""
    for i in range(len(strikes)):
        if strikes[i]:
            listed[0, 0] += 1
            listed[listed[0, 0], 0] = first_site + np.uint64(i)
            listed[listed[0, 0], 1] = strikes[i]


@part
def _count(
    n: Ints,
    strikes: Floats,
    busy: Array,
    dt: float,
    boost: float,
    rho_sum: Floats,
    crime_sum: Floats,
) -> float:
    total = 0.0
    for i in busy:
        rho_sum[i - np.uint64(1)] += dt * boost * n[i]
        if strikes[i]:
            total += strikes[i]
            crime_sum[i - np.uint64(1)] += boost * strikes[i]
            strikes[i] = 0.0
    return total


@part
def _any(counts: Array) -> bool:
    found = np.uint8(0)
    for k in range(len(counts)):
        found |= counts[k]
    return bool(found)


@numba.njit(inline="always")
def _from(rows: Any, k: int) -> Any:
    return rows[0][k:], rows[1][k:], rows[2][k:]


@part
def _spread_in_the_open(
    old: Any, house: Any, eta: Any, strikes: Floats, dt: float, boost: float, out: Floats
) -> None:
    """The bits of `spread_row`, for one η and a row with walls at its ends alone."""
    link = eta[HERE][0] + eta[HERE][0]
    for left in range(len(out) - 2):
        B = old[HERE][left + 1]
        inflow = link * (old[HERE][left] - B) + link * (old[HERE][left + 2] - B)
        inflow = inflow + link * (old[BELOW][left + 1] - B) + link * (old[ABOVE][left + 1] - B)
        out[left + 1] = (B + inflow / 8) * (1 - dt) + boost * strikes[left + 1]
    for k in (0, len(out) - 3):
        spread_row(
            _from(old, k), _from(house, k), _from(eta, k), strikes[k:], dt, boost, out[k : k + 3]
        )


@part
def _hand_in(moved: Array, n: Array) -> None:
    for i in range(len(n)):
        n[i], moved[i] = moved[i], 0


@bare_kernel
def step(
    B: Floats, n: Ints, houses: Flags, walls: Array, eta: Floats, static: Floats, damping: Floats,
    arrivals: Floats, unguarded: Floats, struck_at: Floats, sums: Floats, dt: float, boost: float,
    scratch: Floats, movers: Ints, words: Array, listed: Ints,
    key: Any, corner: Any, nx: Any, number: Any,
) -> tuple[float, float]:  # fmt: skip
    """Gives the strikes and the arrivals. Burglars who left the block end in the halo.

    `unguarded` is e^(−π), and `struck_at` takes the strikes by site, unless it is empty.
    """
    old, A = (scratch[0], scratch[1], scratch[2]), (scratch[3], scratch[4], scratch[5])
    moved, strikes = (movers[0], movers[1], movers[2]), scratch[6]
    struck = arrived = 0.0
    for j in range(2):
        load_row(B[j], row(static, j), row(damping, j), old[j], A[j])
    for j in range(1, len(B) - 1):
        load_row(B[j + 1], row(static, j + 1), row(damping, j + 1), old[ABOVE], A[ABOVE])
        add_row(old[HERE], row(static, j), dt, sums[0, j - 1])
        house, first_site = three(houses, j), corner + np.uint64(j) * nx
        count = _draw_row(n[j], row(arrivals, j), key, first_site, number, words, words[2])
        busy = words[2, :count]
        coming = (row(B, j + 2), n[j + 1], row(sums[0], j), row(sums[1], j))
        count = _walk_the_lone(
            n[j], A, walls[j], row(arrivals, j), dt, moved, words, busy, words[3], coming
        )
        arrived += _agents_row(
            n[j], A, house, row(arrivals, j), row(unguarded, j), dt,
            moved, strikes, words, words[3, :count], key, first_site, number,
        )  # fmt: skip
        if len(listed):
            _list_strikes(strikes, first_site, listed)
        if len(struck_at):
            for i in range(len(strikes)):
                struck_at[j, i] = strikes[i]
        etas = (row(eta, j - 1), row(eta, j), row(eta, j + 1))
        if len(eta) == 1 and B.shape[1] > 5 and not _any(walls[j, 2:-2]):
            _spread_in_the_open(old, house, etas, strikes, dt, boost, B[j])
        else:
            spread_row(old, house, etas, strikes, dt, boost, B[j])
        struck += _count(n[j], strikes, busy, dt, boost, sums[1, j - 1], sums[2, j - 1])
        _hand_in(moved[BELOW], n[j - 1])
        old, A = (old[HERE], old[ABOVE], old[BELOW]), (A[HERE], A[ABOVE], A[BELOW])
        moved = (moved[HERE], moved[ABOVE], moved[BELOW])
    _hand_in(moved[BELOW], n[-2])
    _hand_in(moved[HERE], n[-1])
    return struck, arrived
