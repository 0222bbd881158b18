"""The partial differential equations of burglary. Every PDE run solves what is written here.

    ∂B/∂t = ∇·(η∇B) − B + ρA
    ∂ρ/∂t = ∇·(∇ρ − 2ρ∇A/A) − ρA + g

A is Aˢᵗ + B, as burglars perceive it under any deterrence. Nothing flows through the boundary.
"""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np

from hpccrime.equations.balance import Balance
from hpccrime.equations.definition import Definition, shown_term, trace
from hpccrime.equations.table import DAMPING, FieldTable
from hpccrime.models.burglary.fields import ATTRACTIVENESS, PARAMETERS, PLAIN
from hpccrime.terms import named, nodal

PERCEIVED = nodal(shown_term(ATTRACTIVENESS) * named(DAMPING))


def crime_rate(rho: Any, A: Any) -> Any:
    return rho * A


def balances(u: Any, grad: Any, p: Any, crime: Any, arrivals: Any) -> dict[str, Any]:
    """Return the equations of B and ρ, and the crime rate, from the rates of crime and arrival."""
    return {
        "B": Balance(source=crime - u.B, flux=-p.eta * grad(u.B)),
        "rho": Balance(source=arrivals - crime, flux=2 * u.rho * grad(u.A) / u.A - grad(u.rho)),
        "crime_rate": crime,
    }


def burglary(u: Any, grad: Any, p: Any) -> dict[str, Any]:
    return balances(u, grad, p, crime_rate(u.rho, u.A), p.generation)


def define(equations: Callable[..., Any], table: FieldTable, added: Iterable[str]) -> Definition:
    """Build a `Definition` from a model's function, which may also use the `added` parameters."""
    parameters: dict[str, Any] = {name: named(name) for name in (*PARAMETERS, *added)}
    # With quadratic elements, the interpolated η can dip below 0 next to a discontinuity.
    parameters["eta"] = np.maximum(parameters["eta"], 0)
    return trace(equations, table, parameters, {"A": PERCEIVED})


@cache
def standard() -> Definition:
    return define(burglary, PLAIN, ())
