"""One step of the mean of `rules.py`, in one pass over a rank's block.

A site's share is what leaves it for each unit of a neighbour's pull. Each site gathers its
neighbours' shares, so the loops vectorise, and no sum depends on where the ranks meet. The shares
of the block's rim are made first, and exchanged.

Where there is no house, A and the share are 0.
"""

from typing import Any

import numba

from hpccrime.agents.rows import ABOVE, BELOW, HERE, part, row, spread_row, three
from hpccrime.arrays import Array, Flags, Floats
from hpccrime.jit import bare_kernel
from hpccrime.jit.rowwise import WIDTH, Row, Sites, aligned_zeros, rowwise

#: Below this, eight terms of the series of 1 − e⁻ˣ are exact to rounding.
_SMALL = 1 / 32
#: The rows of `scratch`: rings of B, A and shares, and the strikes.
_B, _A, _SHARES, _STRIKES = 0, 3, 6, 9


def scratch_for(width: int) -> Floats:
    return aligned_zeros((_STRIKES + 1, width + -width % WIDTH), column=1)


def chance(x: Sites) -> Sites:
    square = x * x
    tail = square.fused(x.fused(-1 / 40320, 1 / 5040), x.fused(-1 / 720, 1 / 120))
    middle = square.fused(tail, x.fused(-1 / 24, 1 / 6))
    series = x * square.fused(middle, x.fused(-1 / 2, 1.0))
    return series.unless(x, _SMALL, lambda: (x * -1).expm1() * -1)


def around(values: list[Row], walls: Sites) -> Sites:
    here = values[HERE]
    return walls.fused(here[0], (here[-1] + here[1]) + (values[BELOW][0] + values[ABOVE][0]))


def count(sums: list[Row], A: Sites, n: Sites, strikes: Sites, dt: Sites, boost: Sites) -> None:
    for total, value, unit in zip(sums, (A, n, strikes), (dt, dt * boost, boost), strict=True):
        total[-1] = value.fused(unit, total[-1])  # They have no halo.


@rowwise
def _load(B: Row, static: Row, damping: Row, house: Row, old: Row, A: Row) -> None:
    old[0] = now = B[0]
    A[0] = ((now + static[0]) * damping[0]).at_least(0) * house[0]


def _strike(n: Sites, A: list[Row], walls: Sites, unguarded: Row, dt: Sites) -> tuple[Sites, Sites]:
    """The strikes and the share."""
    strikes = n * chance(A[HERE][0] * (dt * unguarded[0]))
    return strikes, (n - strikes) * (around(A, walls) + 1e-300).inverse()


@rowwise
def _share(n: Row, A: list[Row], walls: Row, unguarded: Row, dt: Sites, shares: Row) -> None:
    shares[0] = _strike(n[0], A, walls[0], unguarded, dt)[1]


@rowwise
def _strike_and_spread(
    n: Row, A: list[Row], old: list[Row], walls: Row, house: Row, unguarded: Row, static: Row,
    numbers: list[Sites], sums: list[Row], B: Row, shares: Row, struck: Row,
) -> None:  # fmt: skip
    dt, boost, kept, passed = numbers
    burglars, missing, before = n[0], walls[0], old[HERE][0]
    strikes, shares[0] = _strike(burglars, A, missing, unguarded, dt)
    struck[0] = strikes
    B[0] = kept.fused(before, boost.fused(strikes, passed * around(old, missing))) * house[0]
    count(sums, before + static[0], burglars, strikes, dt, boost)


@rowwise
def _gather(
    A: Row, shares: list[Row], walls: Row, arrivals: Row, unguarded: Row, house: Row, n: Row
) -> None:
    n[0] = A[0].fused(around(shares, walls[0]), arrivals[0] * unguarded[0]) * house[0]


@numba.njit(inline="always")
def ring(scratch: Floats, first: int, j: int) -> Any:
    return scratch[first + (j + 2) % 3], scratch[first + j % 3], scratch[first + (j + 1) % 3]


@part
def _offer(
    B: Floats, n: Floats, houses: Flags, walls: Array, static: Floats, damping: Floats,
    unguarded: Floats, dt: float, scratch: Floats, j: int, west: int, east: int, rim: Floats,
) -> None:  # fmt: skip
    """The shares of row j, between the columns `west` and `east`, as `step` will find them."""
    for k in range(j - 1, j + 2):
        given = (B[k], row(static, k), row(damping, k), houses[k])
        _load(west, east, (*given, scratch[_B], scratch[_A + k % 3]))
    A = ring(scratch, _A, j)
    _share(west + 1, east - 1, (n[j], A, walls[j], row(unguarded, j), dt, rim[j]))


@bare_kernel
def offer_rim(
    B: Floats, n: Floats, houses: Flags, walls: Array, static: Floats, damping: Floats,
    unguarded: Floats, dt: float, scratch: Floats, rim: Floats,
) -> None:  # fmt: skip
    height, width = B.shape
    given = (B, n, houses, walls, static, damping, unguarded, dt, scratch)
    for j in range(1, height - 1):
        east = 3 if 1 < j < height - 2 else width
        _offer(*given, j, 0, east, rim)
        _offer(*given, j, width - 3, width, rim)


@bare_kernel
def step(
    B: Floats, n: Floats, houses: Flags, walls: Array, eta: Floats, static: Floats,
    damping: Floats, arrivals: Floats, unguarded: Floats, struck_at: Floats, sums: Floats,
    dt: float, boost: float, scratch: Floats, rim: Floats,
) -> None:  # fmt: skip
    """`rim` has the halo's shares. `struck_at` takes the strikes by site, unless it is empty."""
    last, width = len(B) - 1, B.shape[1]
    numbers = (dt, boost, (1 - eta[0, 0]) * (1 - dt), eta[0, 0] / 4 * (1 - dt))
    # Each pass loads one row, finds the shares of the one below, and ends the one below that.
    for top in range(last + 2):
        if top <= last:
            given = (B[top], row(static, top), row(damping, top), houses[top])
            _load(0, width, (*given, scratch[_B + top % 3], scratch[_A + top % 3]))
        j = top - 1
        if j >= 0:
            shares, edge = scratch[_SHARES + j % 3], row(rim, j)
            if 0 < j < last:
                old = ring(scratch, _B, j)
                strikes = struck_at[j] if len(struck_at) else scratch[_STRIKES]
                _strike_and_spread(1, width - 1, (
                    n[j], ring(scratch, _A, j), old, walls[j], houses[j], row(unguarded, j),
                    row(static, j), numbers, (sums[0, j - 1], sums[1, j - 1], sums[2, j - 1]),
                    B[j], shares, strikes,
                ))  # fmt: skip
                if len(eta) > 1:
                    spread_row(old, three(houses, j), three(eta, j), strikes, dt, boost, B[j])
                shares[0], shares[width - 1] = edge[0], edge[-1]
            else:
                for i in range(width):
                    shares[i] = edge[i]
        j = top - 2
        if j >= 1:
            _gather(1, width - 1, (
                scratch[_A + j % 3], ring(scratch, _SHARES, j), walls[j], row(arrivals, j),
                row(unguarded, j), houses[j], n[j],
            ))  # fmt: skip
