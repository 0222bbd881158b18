"""One step of the mean-field lattice model, compiled from `models/burglary/site_rule.py`.

A site's share is the number of its burglars who move, divided by the sum of its neighbours' A. Each
site then gains its own A times the sum of its neighbours' shares. Gathering in this way vectorises,
and no sum depends on where the ranks' blocks meet. The shares on the edge of a block are found
first, and exchanged with the other ranks. Where there is no house, A and the share are 0.
"""

from collections.abc import Sequence
from typing import Any

from hpccrime.agents.rows import ABOVE, BELOW, HERE, part, three, update_B_row
from hpccrime.arrays import Array, Flags, Floats
from hpccrime.jit import bare_kernel, inlined
from hpccrime.jit.rowwise import WIDTH, Row, Sites, aligned_zeros, optional_row, row, rowwise
from hpccrime.models.burglary.site_rule import (
    link_inflow,
    next_B,
    perceived,
    strike_chance,
    strike_share,
)

#: First rows in `scratch`: three each for B, A and movers / Σ neighbours' A; one for burglaries.
_B, _A, _SHARES, _STRIKES = 0, 3, 6, 9


def aligned_rows(height: int, width: int) -> Floats:
    """Return zeros whose rows are padded, so that each one's first site starts a cache line.

    B and n come to the kernels in this form, so these take the lattice's width from other arrays.
    """
    return aligned_zeros((height, width + -width % WIDTH), column=1)


def scratch_for(width: int) -> Floats:
    return aligned_rows(_STRIKES + 1, width)


def neighbour_sum(values: list[Row], walls: Sites | None) -> Sites:
    """Add up a site's four neighbours, with its own value in place of each missing one."""
    here = values[HERE]
    total = (here[-1] + here[1]) + (values[BELOW][0] + values[ABOVE][0])
    return total if walls is None else walls * here[0] + total


def integrate(sums: list[Row], values: Sequence[Sites], units: Sequence[Sites]) -> None:
    for total, value, unit in zip(sums, values, units, strict=True):
        total[-1] = value * unit + total[-1]  # Index −1, since the integrals have no halo.


def next_B_with_one_eta(B: Sites, nearby: Sites, strikes: Sites, numbers: list[Sites]) -> Any:
    """Return B after the step, for a constant η. `nearby` is the four neighbours' total B."""
    dt, boost, eta = numbers
    return next_B(B, link_inflow(eta, eta, B * -4 + nearby), strikes, dt, boost)


@rowwise
def _load(B: Row, static: Row, damping: Row, house: Row, old: Row, A: Row) -> None:
    old[0] = now = B[0]
    A[0] = perceived(now, static[0], damping[0]) * house[0]


def _strike(n: Sites, A: list[Row], walls: Sites, risks: Any, dt: Sites) -> tuple[Sites, Sites]:
    """Return a site's expected burglaries, and (its burglars who move) / (Σ neighbours' A).

    `risks` has the rows of `unguarded` and of `leaving`, which may be None.
    """
    unguarded, leaving = risks
    if leaving is None:
        strikes = removed = n * strike_chance(A[HERE][0], unguarded[0], dt)
    else:
        rate = A[HERE][0] * unguarded[0]
        removed = n * strike_chance(rate + leaving[0], 1.0, dt)
        strikes = removed * strike_share(rate, leaving[0])
    return strikes, (n - removed) * (1 / (neighbour_sum(A, walls) + 1e-300))


@rowwise
def _share(n: Row, A: list[Row], walls: Row, risks: Any, dt: Sites, shares: Row) -> None:
    shares[0] = _strike(n[0], A, walls[0], risks, dt)[1]


@rowwise
def _strike_and_spread(
    n: Row, A: list[Row], old: list[Row], walls: Row, house: Row, risks: Any, static: Row,
    numbers: list[Sites], sums: list[Row], B: Row, shares: Row, struck: Row,
) -> None:  # fmt: skip
    dt, boost, _ = numbers
    burglars, missing, before = n[0], walls[0], old[HERE][0]
    strikes, shares[0] = _strike(burglars, A, missing, risks, dt)
    struck[0] = strikes
    B[0] = next_B_with_one_eta(before, neighbour_sum(old, missing), strikes, numbers) * house[0]
    integrate(sums, (before + static[0], burglars, strikes), (dt, dt * boost, boost))


@rowwise
def _gather(
    A: Row, shares: list[Row], walls: Row, arrivals: Row, unguarded: Row, house: Row, n: Row
) -> None:
    n[0] = (A[0] * neighbour_sum(shares, walls[0]) + arrivals[0] * unguarded[0]) * house[0]


@inlined
def ring(scratch: Floats, first: int, j: int) -> Any:
    """Return rows j − 1, j and j + 1 of the ring buffer that starts at `scratch[first]`."""
    return scratch[first + (j + 2) % 3], scratch[first + j % 3], scratch[first + (j + 1) % 3]


@part
def _find_shares(
    B: Floats, n: Floats, houses: Flags, walls: Array, static: Floats, damping: Floats,
    unguarded: Floats, leaving: Any, dt: float, scratch: Floats, j: int, west: int, east: int,
    rim: Floats,
) -> None:  # fmt: skip
    """Write row j's moving burglars / Σ neighbours' A into `rim`, bit for bit as `step` would."""
    for k in range(j - 1, j + 2):
        given = (B[k], row(static, k), row(damping, k), houses[k])
        _load(west, east, (*given, scratch[_B], scratch[_A + k % 3]))
    A = ring(scratch, _A, j)
    risks = (row(unguarded, j), optional_row(leaving, j))
    _share(west + 1, east - 1, (n[j], A, walls[j], risks, dt, rim[j]))


@bare_kernel
def find_rim_shares(
    B: Floats, n: Floats, houses: Flags, walls: Array, static: Floats, damping: Floats,
    unguarded: Floats, leaving: Any, dt: float, scratch: Floats, rim: Floats,
) -> None:  # fmt: skip
    height, width = houses.shape
    given = (B, n, houses, walls, static, damping, unguarded, leaving, dt, scratch)
    for j in range(1, height - 1):
        east = 3 if 1 < j < height - 2 else width
        _find_shares(*given, j, 0, east, rim)
        _find_shares(*given, j, width - 3, width, rim)


@bare_kernel
def step(
    B: Floats, n: Floats, houses: Flags, walls: Array, eta: Floats, static: Floats,
    damping: Floats, arrivals: Floats, unguarded: Floats, leaving: Any, struck_at: Floats,
    sums: Floats, dt: float, boost: float, scratch: Floats, rim: Floats,
) -> None:  # fmt: skip
    """Advance B, the burglar counts n and the time integrals. A burglary adds `boost` to B. Unless
    `struck_at` is empty, it receives each site's expected burglaries."""
    last, width = len(B) - 1, houses.shape[1]
    numbers = (dt, boost, eta[0, 0])
    # Each pass loads row `top`, updates B in row top − 1, and gathers the burglars of row top − 2.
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
                risks = (row(unguarded, j), optional_row(leaving, j))
                _strike_and_spread(1, width - 1, (
                    n[j], ring(scratch, _A, j), old, walls[j], houses[j], risks,
                    row(static, j), numbers, (sums[0, j - 1], sums[1, j - 1], sums[2, j - 1]),
                    B[j], shares, strikes,
                ))  # fmt: skip
                if len(eta) > 1:
                    new = B[j, :width]
                    update_B_row(old, three(houses, j), three(eta, j), strikes, dt, boost, new)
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
