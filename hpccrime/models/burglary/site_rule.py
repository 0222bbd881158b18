"""What happens at a site s of a lattice in one step of Δt = h²/4, where h is the spacing.

1. Each burglar strikes with the `strike_chance`, and then leaves the lattice.
2. Every other burglar moves to a neighbour r, with the probability A_r / ΣA.
3. New burglars arrive, in a Poisson number with the mean gΔt·unguarded/boost.
4. B spreads to the neighbours, decays, and gains `boost` for each strike: see `next_B`.

A missing neighbour stands for the site itself. `unguarded` is the share of opportunities that
another model leaves to burglars, and is 1 in this one.

The agents and their mean compile these functions into their kernels, and call them with numbers,
with vectors of sites and with NumPy arrays. So use only arithmetic, `np.expm1` and `np.maximum`.
"""

from typing import Any

import numpy as np


def perceived(B: Any, static: Any, damping: Any) -> Any:
    """Return the attractiveness A by which burglars strike and move.

    `agents/uniform_parameters.py` relies on this being linear in B wherever B is not negative.
    """
    return np.maximum((B + static) * damping, 0.0)


def strike_chance(A: Any, unguarded: Any, dt: Any) -> Any:
    return -np.expm1(-(A * unguarded * dt))


def link_inflow(own_eta: Any, other_eta: Any, difference: Any) -> Any:
    """Return 8 times the B that a site gains from a neighbour whose B is `difference` higher."""
    return (own_eta + other_eta) * difference


def next_B(B: Any, inflow: Any, strikes: Any, dt: Any, boost: Any) -> Any:
    """Return B after the step. `inflow` is the sum of `link_inflow` over the four neighbours."""
    return (B + inflow * 0.125) * (1 - dt) + boost * strikes
