"""One step of the stochastic agents, compiled from `models/burglary/site_rule.py`.

Arrays cover a rank's block and its halo. The update goes row by row and in place, and keeps only
three rows of old values.
"""

from typing import Any

import numpy as np

from hpccrime.agents.draws import ARRIVAL_DRAWS, draw, leading, poisson, trailing
from hpccrime.agents.rows import (
    ABOVE,
    BELOW,
    HERE,
    around,
    integrate_A_row,
    link_inflow,
    load_row,
    next_B,
    part,
    strike_chance,
    strike_share,
    three,
    update_B_row,
    walk,
)
from hpccrime.arrays import Array, Flags, Floats, Ints
from hpccrime.jit import bare_kernel, inlined
from hpccrime.jit.prefetch import prefetch
from hpccrime.jit.rowwise import optional_row, row
from hpccrime.models.burglary import site_rule


def chance_ceiling(dt: float) -> float:
    """Return a factor c such that a burglar's probability of burgling never exceeds c·A.

    Most random numbers lie above that bound, so the kernel can skip the exponential for them.
    """
    A = np.geomspace(1e-12, 1e12, 10_000)
    return 1.01 * float(np.max(site_rule.strike_chance(A, 1.0, dt) / A))


@part
def _draw_row(
    n: Ints, arrivals: Floats, key: Any, first_site: Any, step: Any, words: Array, busy: Array
) -> int:
    """Draw a row's random `words`. List in `busy` the sites that have or may get a burglar, and
    return how many they are."""
    first, second, count = words[0], words[1], np.uint64(0)
    # Two independent draws per pass overlap in the CPU. An odd-length row draws its middle twice.
    half = np.uint64(len(n) // 2)
    for i in range(np.uint64(len(n)) - half):
        one, other = draw(key, first_site + i, step, 0), draw(key, first_site + i + half, step, 0)
        (first[i], second[i]), (first[i + half], second[i + half]) = one, other
    for i in range(len(n)):
        # This 30-bit test for an arrival vectorises, and misses none that the exact test finds.
        may_arrive = np.int32(first[i] >> np.uint64(34)) < arrivals[i] * 2.0**30
        busy[i] = may_arrive | (n[i] > 0)
    for k in range(len(n) - 2):
        is_busy = busy[k + 1]
        busy[count] = k + 1
        count += is_busy
    return int(count)


@part
def _move_lone_burglars(
    n: Ints, A: Any, walls: Array, arrivals: Floats, ceiling: float, moved: Any, words: Array,
    busy: Array, others: Array, coming: Any, leaving: Any,
) -> int:  # fmt: skip
    """Move, branch-free, each burglar who is alone, has four neighbours, and cannot stop now.

    That covers most `busy` sites. The rest, and any with a possible arrival, are listed in `others`
    and counted. The `coming` rows are prefetched here, as this loop leaves the memory bus idle.
    """
    one, count = np.uint64(1), np.uint64(0)
    for i in busy:
        prefetch(coming[0], i)
        prefetch(coming[1], i)
        prefetch(coming[2], i)
        prefetch(coming[3], i)
        word, left = words[1, i], A[HERE][i - one]
        is_lone = (n[i] == 1) & (walls[i] == 0) & (leading(words[0, i], 53) >= arrivals[i])
        risk = A[HERE][i]
        if leaving is not None:
            risk += leaving[i]
        is_lone &= leading(word, 40) >= risk * ceiling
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
def _strikes(drawn: float, A: float, unguarded: float, dt: float, ceiling: float) -> bool:
    return bool(drawn < A * ceiling and drawn < strike_chance(A, unguarded, dt))


@part
def _stops(drawn: float, rate: float, leaving: float, dt: float, ceiling: float) -> Any:
    """Return whether a burglar who strikes at `rate`, or leaves, does either, and if he strikes."""
    if drawn >= (rate + leaving) * ceiling:
        return False, False
    chance = strike_chance(rate + leaving, 1.0, dt)
    return drawn < chance, drawn < chance * strike_share(rate, leaving)


@part
def _step_busy_sites(
    n: Ints, A: Any, house: Any, arrivals: Floats, unguarded: Floats, dt: float, ceiling: float,
    moved: Any, strikes: Floats, words: Array, busy: Array, key: Any, first_site: Any, step: Any,
    leaving: Any,
) -> int:  # fmt: skip
    """Let burglars arrive, burgle, leave and move at the `busy` sites. Count the arrivals."""
    arrived = 0
    for i in busy:
        mean = arrivals[i] * unguarded[i]
        if leading(words[0, i], 53) < mean and house[HERE][i]:
            new = poisson(mean, words[0, i], key, first_site + i, step, ARRIVAL_DRAWS)
            moved[HERE][i] += new
            arrived += new
        pulls = around(A, house, i)
        here, word, spare = A[HERE][i], words[1, i], words[1, i]
        for burglar in range(n[i]):
            if burglar % 2:
                word, spare = draw(key, first_site + i, step, (burglar + 1) // 2)
            else:
                word = spare
            drawn = leading(word, 40)
            if leaving is None:
                stops = has_struck = _strikes(drawn, here, unguarded[i], dt, ceiling)
            else:
                stops, has_struck = _stops(drawn, here * unguarded[i], leaving[i], dt, ceiling)
            if has_struck:
                strikes[i] += 1
            elif not stops:
                walk(trailing(word), pulls, house, i, moved)
    return arrived


@part
def _list_strikes(strikes: Floats, first_site: Any, listed: Ints) -> None:
    """Append a row (site, burglaries) to `listed` per burgled site. `listed[0, 0]` counts rows."""
    for i in range(len(strikes)):
        if strikes[i]:
            listed[0, 0] += 1
            listed[listed[0, 0], 0] = first_site + np.uint64(i)
            listed[listed[0, 0], 1] = strikes[i]


@part
def _integrate_burglars(
    n: Ints,
    strikes: Floats,
    busy: Array,
    dt: float,
    boost: float,
    rho_sum: Floats,
    crime_sum: Floats,
) -> float:
    """Add a row's ρ and crime to their time integrals. Return its burglaries, and zero them."""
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


@inlined
def _from(rows: Any, k: int) -> Any:
    return rows[0][k:], rows[1][k:], rows[2][k:]


@part
def _update_B_without_walls(
    old: Any, house: Any, eta: Any, strikes: Floats, dt: float, boost: float, out: Floats
) -> None:
    """Update a row of B quickly, for a constant η, if only its end sites lack any neighbour."""
    same = eta[HERE][0]
    for left in range(len(out) - 2):
        B = old[HERE][left + 1]
        inflow = link_inflow(same, same, old[HERE][left] - B)
        inflow += link_inflow(same, same, old[HERE][left + 2] - B)
        inflow += link_inflow(same, same, old[BELOW][left + 1] - B)
        inflow += link_inflow(same, same, old[ABOVE][left + 1] - B)
        out[left + 1] = next_B(B, inflow, strikes[left + 1], dt, boost)
    for k in (0, len(out) - 3):
        update_B_row(
            _from(old, k), _from(house, k), _from(eta, k), strikes[k:], dt, boost, out[k : k + 3]
        )


@part
def _store_moved(moved: Array, n: Array) -> None:
    for i in range(len(n)):
        n[i], moved[i] = moved[i], 0


@bare_kernel
def step(
    B: Floats, n: Ints, houses: Flags, walls: Array, eta: Floats, static: Floats, damping: Floats,
    arrivals: Floats, unguarded: Floats, leaving: Any, struck_at: Floats, sums: Floats, dt: float,
    boost: float, ceiling: float, scratch: Floats, movers: Ints, words: Array, listed: Ints,
    key: Any, corner: Any, nx: Any, number: Any,
) -> tuple[float, float]:  # fmt: skip
    """Take one step, and return the numbers of burglaries and of new burglars on this rank.

    A burglary adds `boost` to B. Burglars who leave the rank's sites end up in the halo. Unless
    `struck_at` is empty, it receives each site's burglaries. `leaving` is a rate, or None.
    """
    old, A = (scratch[0], scratch[1], scratch[2]), (scratch[3], scratch[4], scratch[5])
    moved, strikes = (movers[0], movers[1], movers[2]), scratch[6]
    struck = arrived = 0.0
    for j in range(2):
        load_row(B[j], row(static, j), row(damping, j), old[j], A[j])
    for j in range(1, len(B) - 1):
        load_row(B[j + 1], row(static, j + 1), row(damping, j + 1), old[ABOVE], A[ABOVE])
        integrate_A_row(old[HERE], row(static, j), dt, sums[0, j - 1])
        house, first_site = three(houses, j), corner + np.uint64(j) * nx
        count = _draw_row(n[j], row(arrivals, j), key, first_site, number, words, words[2])
        busy = words[2, :count]
        coming = (row(B, j + 2), n[j + 1], row(sums[0], j), row(sums[1], j))
        count = _move_lone_burglars(
            n[j], A, walls[j], row(arrivals, j), ceiling, moved, words, busy, words[3], coming,
            optional_row(leaving, j),
        )  # fmt: skip
        arrived += _step_busy_sites(
            n[j], A, house, row(arrivals, j), row(unguarded, j), dt, ceiling,
            moved, strikes, words, words[3, :count], key, first_site, number,
            optional_row(leaving, j),
        )  # fmt: skip
        if len(listed):
            _list_strikes(strikes, first_site, listed)
        if len(struck_at):
            for i in range(len(strikes)):
                struck_at[j, i] = strikes[i]
        etas = (row(eta, j - 1), row(eta, j), row(eta, j + 1))
        if len(eta) == 1 and B.shape[1] > 5 and not _any(walls[j, 2:-2]):
            _update_B_without_walls(old, house, etas, strikes, dt, boost, B[j])
        else:
            update_B_row(old, house, etas, strikes, dt, boost, B[j])
        struck += _integrate_burglars(
            n[j], strikes, busy, dt, boost, sums[1, j - 1], sums[2, j - 1]
        )
        _store_moved(moved[BELOW], n[j - 1])
        old, A = (old[HERE], old[ABOVE], old[BELOW]), (A[HERE], A[ABOVE], A[BELOW])
        moved = (moved[HERE], moved[ABOVE], moved[BELOW])
    _store_moved(moved[BELOW], n[-2])
    _store_moved(moved[HERE], n[-1])
    return struck, arrived
