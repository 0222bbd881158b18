"""The model with police of Hao, Mily, Quaini and Zhong (arXiv 2605.17709).

    ∂B/∂t = ∇·(η∇B) − B + S                       S = ρA·e^(−π)
    ∂ρ/∂t = ∇·(∇ρ − 2ρ∇A/A) − S + g·e^(−π)

The strategy says how the police π move. For `delayed`, they follow the crime H that they know of:

    ∂π/∂t = ∇·(∇π − 2π∇H/H)                       ∂H/∂t = (S − H)/τ

e^(−π) is taken at the nodes, since an exponential at each quadrature point would cost more than all
the rest. With no police it is 1, and the equations are those of `burglary.py`.
"""

from functools import cache
from typing import Any

import numpy as np

from hpccrime.equations.balance import Allocation, Balance
from hpccrime.equations.definition import Definition, trace
from hpccrime.equations.table import DELAY, ON_DUTY, with_police
from hpccrime.terms import nodal

#: The least crime that police know of, so that ∇H/H has a meaning where nothing happens.
LEAST_KNOWN = 1e-9
#: Keeps a logarithm finite where there is no burglar.
LEAST_CRIME = 1e-200


def _burglary(u: Any, grad: Any, p: Any, crime: Any) -> dict[str, Any]:
    arrivals = nodal(p.generation * np.exp(-u.police))
    return {
        "B": Balance(source=crime - u.B, flux=-p.eta * grad(u.B)),
        "rho": Balance(source=arrivals - crime, flux=2 * u.rho * grad(u.A) / u.A - grad(u.rho)),
        "crime_rate": crime,
    }


def standing(u: Any, grad: Any, p: Any) -> dict[str, Any]:
    crime = u.rho * u.A * nodal(np.exp(-u.police))
    return _burglary(u, grad, p, crime) | {"police": Balance()}


def delayed(u: Any, grad: Any, p: Any) -> dict[str, Any]:
    found = standing(u, grad, p)
    news = np.maximum(found["crime_rate"], LEAST_KNOWN) - u.known_crime
    H = nodal(np.maximum(u.known_crime, LEAST_KNOWN))  # A first guess may be below it.
    return found | {
        "known_crime": Balance(source=nodal(news / p.delay)),
        "police": Balance(flux=2 * u.police * grad(H) / H - grad(u.police)),
    }


def optimal(u: Any, grad: Any, p: Any) -> dict[str, Any]:
    """Zipkin, Short and Bertozzi (2014). The crime rate is that of the nodes, which is level."""
    crime = nodal(p.on_duty * u.rho * u.A * np.exp(-u.police)) + (1 - p.on_duty) * u.rho * u.A
    preference = np.log(np.maximum(u.rho * u.A, LEAST_CRIME))
    return _burglary(u, grad, p, crime) | {"police": Allocation(preference)}


@cache
def policed(strategy: str) -> Definition:
    function = {"delayed": delayed, "optimal": optimal}.get(strategy, standing)
    return trace(function, with_police(strategy), (DELAY, ON_DUTY))
