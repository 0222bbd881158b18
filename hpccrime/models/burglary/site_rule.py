"""What happens at a site s of a lattice in one step of Δt = h²/4, where h is the spacing.

1. Each burglar burgles ("strikes") with the probability `strike_chance`, and if so is removed.
2. Every other burglar moves to a neighbour r, with the probability A_r / ΣA.
3. New burglars arrive, in a Poisson number with the mean gΔt·unguarded/boost.
4. B spreads to the neighbours and decays. Each burglary then adds the amount `boost` to B.

The site itself takes the place of a missing neighbour. `unguarded` multiplies the rates of burglary
and of arrival. It is 1 in this model, and e^(−π) where there are police of density π.

A model may also let burglars leave without a burglary, at the rate `leaving`. The two risks then
compete: a burglar is removed with the `strike_chance` of their sum, and `strike_share` of those
who are removed have struck.

The stochastic and mean-field solvers both compile these functions, and call them with numbers,
with vectors of sites and with NumPy arrays. So use only arithmetic, `np.expm1` and `np.maximum`.
"""

from typing import Any

import numpy as np


def perceived(B: Any, static: Any, damping: Any) -> Any:
    """Return the attractiveness A that burglars perceive, which decides burglaries and moves."""
    return np.maximum((B + static) * damping, 0.0)


def strike_chance(A: Any, unguarded: Any, dt: Any) -> Any:
    return -np.expm1(-(A * unguarded * dt))


def strike_share(rate: Any, leaving: Any) -> Any:
    """Return the share of removed burglars who have struck, if they strike at this `rate`."""
    return rate / (rate + leaving + 1e-300)


# The mean-field kernels sum the four differences first, so keep this linear in `difference`.
def link_inflow(own_eta: Any, other_eta: Any, difference: Any) -> Any:
    """Return 8 times the B that a site gains from a neighbour whose B is `difference` higher."""
    return (own_eta + other_eta) * difference


def next_B(B: Any, inflow: Any, strikes: Any, dt: Any, boost: Any) -> Any:
    """Return the next B. `inflow` sums four `link_inflow`s, and each burglary adds `boost`."""
    return (B + inflow * 0.125) * (1 - dt) + boost * strikes
