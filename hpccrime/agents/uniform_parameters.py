"""A faster mean-field step, for spatially constant parameters, B ≥ 0, and no prevented burglaries.

The sum of the neighbours' A then follows from the sum of their B, which halves the work.
"""

from hpccrime.agents.mean import integrate, neighbour_sum, next_B_with_one_eta, ring
from hpccrime.agents.rows import HERE, three
from hpccrime.arrays import Array, Flags, Floats
from hpccrime.jit import bare_kernel
from hpccrime.jit.rowwise import Row, Sites, row, rowwise
from hpccrime.models.burglary.site_rule import perceived, strike_chance

#: First rows in `scratch` of two three-row ring buffers: the new B, and movers / Σ neighbours' A.
_NEW, _SHARES = 0, 3
#: These kernels rely on A = (B + Aˢᵗ)·damping. If the rule is edited, `mean.py` runs instead.
FOLLOWS_THE_RULE = all(perceived(B, 0.25, 0.5) == (B + 0.25) * 0.5 for B in (0, 1, 1e9))


def _strike(n: Sites, A: Sites, nearby: Sites, given: list[Sites]) -> tuple[Sites, Sites]:
    """Return a site's expected burglaries, and (its burglars who move) / (Σ neighbours' A).

    `nearby` is the neighbours' total B. A constant damping cancels out of the burglars' moves.
    """
    static, damping, dt = given
    strikes = n * strike_chance(A * damping, 1.0, dt)
    return strikes, (n - strikes) * (1 / (nearby + (static * 4 + 1e-300)))


@rowwise
def _share(n: Row, B: list[Row], walls: Row, given: list[Sites], shares: Row) -> None:
    shares[0] = _strike(n[0], B[HERE][0] + given[0], neighbour_sum(B, walls[0]), given)[1]


@rowwise
def _strike_and_spread(
    n: Row, B: list[Row], walls: Row, given: list[Sites], numbers: list[Sites], sums: list[Row],
    new: Row, shares: Row,
) -> None:  # fmt: skip
    dt, boost, _ = numbers
    burglars, before, nearby = n[0], B[HERE][0], neighbour_sum(B, walls[0])
    strikes, shares[0] = _strike(burglars, A := before + given[0], nearby, given)
    new[0] = next_B_with_one_eta(before, nearby, strikes, numbers)
    integrate(sums, A, burglars, strikes, dt, boost)


@rowwise
def _gather(
    shares: list[Row], walls: Row, house: Row, static: Sites, arrivals: Sites, new: Row, B: Row,
    n: Row,
) -> None:  # fmt: skip
    exists = house[0]
    n[0] = ((B[0] + static) * neighbour_sum(shares, walls[0]) + arrivals) * exists
    B[0] = new[0] * exists


@bare_kernel
def find_rim_shares(
    B: Floats, n: Floats, walls: Array, static: float, damping: float, dt: float, rim: Floats
) -> None:
    height, width = B.shape
    for j in range(1, height - 1):
        given = (n[j], three(B, j), walls[j], (static, damping, dt), rim[j])
        _share(1, 2 if 1 < j < height - 2 else width - 1, given)
        _share(width - 2, width - 1, given)


@bare_kernel
def step(
    B: Floats, n: Floats, houses: Flags, walls: Array, eta: float, static: float, damping: float,
    arrivals: float, sums: Floats, dt: float, boost: float, scratch: Floats, rim: Floats,
) -> None:  # fmt: skip
    last, width = len(B) - 1, B.shape[1]
    numbers = (dt, boost, eta)
    # Each pass finds who leaves the sites of row j, and then gathers the burglars of row j − 1.
    # Fusing those two loops over a row into one is no faster.
    for j in range(last + 1):
        shares, edge = scratch[_SHARES + j % 3], row(rim, j)
        if 0 < j < last:
            _strike_and_spread(1, width - 1, (
                n[j], three(B, j), walls[j], (static, damping, dt), numbers,
                (sums[0, j - 1], sums[1, j - 1], sums[2, j - 1]), scratch[_NEW + j % 3], shares,
            ))  # fmt: skip
            shares[0], shares[width - 1] = edge[0], edge[-1]
        else:
            for i in range(width):
                shares[i] = edge[i]
        if j > 1:
            k = j - 1
            _gather(1, width - 1, (
                ring(scratch, _SHARES, k), walls[k], houses[k], static, arrivals,
                scratch[_NEW + k % 3], B[k], n[k],
            ))  # fmt: skip
