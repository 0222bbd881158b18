"""A faster mean-field step, for spatially constant parameters, B ≥ 0, and no prevented burglaries.

The sum of the neighbours' A then follows from the sum of their B, which halves the work.
"""

from typing import Any

import numpy as np

from hpccrime.agents.mean import integrate, neighbour_sum, next_B_with_one_eta, ring
from hpccrime.agents.rows import HERE, three
from hpccrime.arrays import Array, Flags, Floats, Ints
from hpccrime.jit import bare_kernel
from hpccrime.jit.rowwise import WIDEST, WIDTH, Row, Sites, row, rowwise
from hpccrime.models.burglary.site_rule import perceived, strike_chance

#: First rows in `scratch` of two ring buffers: two rows of the new B, and three of shares.
_NEW, _SHARES = 0, 3
#: These kernels rely on A = (B + Aˢᵗ)·damping. If the rule is edited, `mean.py` runs instead.
FOLLOWS_THE_RULE = all(perceived(B, 0.25, 0.5) == (B + 0.25) * 0.5 for B in (0, 1, 1e9))


def open_spans(houses: Flags, walls: Array) -> Ints:
    """Return, for each row, the first column and the end of its longest run of whole vectors that
    need no masks. There, this row and the one two below it have only houses without walls."""
    height, count = len(houses), (houses.shape[1] - 2) // WIDTH
    columns = slice(1, 1 + count * WIDTH)
    is_open = (houses[:, columns] > walls[:, columns]).reshape(height, count, WIDTH).all(axis=2)
    is_shut = np.ones((height, count + 1), bool)
    is_shut[2:, 1:] = ~(is_open[2:] & is_open[:-2])
    ends = np.arange(count + 1)
    lengths = ends - np.maximum.accumulate(ends * is_shut, axis=1)
    end = lengths.argmax(axis=1)
    return 1 + WIDTH * np.stack([end - lengths.max(axis=1), end], axis=1)


def _strike(n: Sites, A: Sites, nearby: Sites, given: list[Sites]) -> tuple[Sites, Sites]:
    """Return a site's expected burglaries, and (its burglars who move) / (Σ neighbours' A).

    `nearby` is the neighbours' total B. A constant damping cancels out of the burglars' moves.
    """
    static, damping, dt = given
    inverse = 1 / (nearby + (static * 4 + 1e-300))  # The slow division starts first.
    strikes = n * strike_chance(A * damping, 1.0, dt)
    return strikes, (n - strikes) * inverse


@rowwise
def _share(n: Row, B: list[Row], walls: Row, given: list[Sites], shares: Row) -> None:
    shares[0] = _strike(n[0], B[HERE][0] + given[0], neighbour_sum(B, walls[0]), given)[1]


def _strike_and_spread(sites: list[Any], walls: Sites | None) -> None:
    n, B, given, numbers, sums, new, shares = sites
    dt, boost, _ = numbers
    burglars, before, nearby = n[0], B[HERE][0], neighbour_sum(B, walls)
    integrate(sums[:2], (A := before + given[0], burglars), (dt, dt * boost))
    strikes, moving = _strike(burglars, A, nearby, given)
    integrate(sums[2:], (strikes,), (boost,))
    shares[0], new[0] = moving, next_B_with_one_eta(before, nearby, strikes, numbers)


def _gather(sites: list[Any], walls: Sites | None, exists: Sites | float) -> None:
    shares, static, arrivals, new, B, n = sites
    n[0] = ((B[0] + static) * neighbour_sum(shares, walls) + arrivals) * exists
    B[0] = new[0] * exists


def _advance(lower: list[Any], upper: list[Any], masks: list[Row] | None) -> None:
    """Gather in one row and strike in another, so that neither formula waits for the other.

    The gathering must come first, as it reads the rows of `scratch` that the striking overwrites.
    """
    if masks is None:
        _gather(lower, None, 1.0)
        _strike_and_spread(upper, None)
    else:
        lower_walls, house, upper_walls = masks
        _gather(lower, lower_walls[0], house[0])
        _strike_and_spread(upper, upper_walls[0])


# A mask changes no bit where there is a house without walls, so all these loops agree exactly.
_advance_anywhere, _advance_in_the_open = rowwise(_advance), rowwise(_advance, (WIDEST, WIDTH))
_only_strike = rowwise(lambda upper, walls: _strike_and_spread(upper, walls[0]))
_only_gather = rowwise(lambda lower, walls, house: _gather(lower, walls[0], house[0]))


@bare_kernel
def find_rim_shares(
    B: Floats, n: Floats, walls: Array, static: float, damping: float, dt: float, rim: Floats
) -> None:
    height, width = walls.shape
    for j in range(1, height - 1):
        given = (n[j], three(B, j), walls[j], (static, damping, dt), rim[j])
        _share(1, 2 if 1 < j < height - 2 else width - 1, given)
        _share(width - 2, width - 1, given)


@bare_kernel
def take_steps(
    B: Floats, n: Floats, houses: Flags, walls: Array, eta: float, static: float, damping: float,
    arrivals: float, sums: Floats, dt: float, boost: float, scratch: Floats, rim: Floats,
    spans: Ints, count: int,
) -> None:  # fmt: skip
    """Take `count` steps. Only a rank without neighbours can take more than one at a time."""
    last, east = len(B) - 1, houses.shape[1] - 1
    given, numbers = (static, damping, dt), (dt, boost, eta)
    for _ in range(count):
        # Each pass finds who leaves the sites of row j, and gathers the burglars of row j − 2.
        for j in range(last + 2):
            k, new, shares = max(j - 2, 0), scratch[_NEW + j % 2], scratch[_SHARES + j % 3]
            lower = (ring(scratch, _SHARES, k), static, arrivals, new, B[k], n[k])
            edge = row(rim, j)
            if not 0 < j < last:
                if k:
                    _only_gather(1, east, (lower, walls[k], houses[k]))
                for i in range(east + 1):
                    shares[i] = edge[i]
                continue
            totals = (sums[0, j - 1], sums[1, j - 1], sums[2, j - 1])
            upper = (n[j], three(B, j), given, numbers, totals, new, shares)
            if k:
                masks = (walls[k], houses[k], walls[j])
                for side in range(2):
                    start, stop = (spans[j, 1], east) if side else (1, spans[j, 0])
                    _advance_anywhere(start, stop, (lower, upper, masks))
                    if not side:
                        _advance_in_the_open(stop, spans[j, 1], (lower, upper, None))
            else:
                _only_strike(1, east, (upper, walls[j]))
            shares[0], shares[east] = edge[0], edge[east]
