"""The equations with a police density π, which scales burglaries and arrivals by e^(−π).

    ∂B/∂t = ∇·(η∇B) − B + S                       S = ρA·e^(−π)
    ∂ρ/∂t = ∇·(∇ρ − 2ρ∇A/A) − S + g·e^(−π)

The strategy says how the police move. For `delayed`, they follow the crime H that they know of:

    ∂π/∂t = ∇·(∇π − 2π∇H/H)                       ∂H/∂t = (S − H)/τ

e^(−π) is taken at the nodes, since an exponential at each quadrature point would cost more than all
the rest of the assembly.
"""

from functools import cache
from typing import Any

import numpy as np

from hpccrime.equations.balance import Allocation, Balance
from hpccrime.equations.definition import Definition
from hpccrime.equations.table import FieldEntry, FieldTable
from hpccrime.models.burglary.equations import balances, crime_rate, define
from hpccrime.models.burglary.fields import PLAIN
from hpccrime.models.police.keys import DELAY, MOST_DENSITY, RANGES
from hpccrime.terms import nodal

POLICE = FieldEntry(
    *("police", "π", "Police π", "cividis"),
    unknown="police",
    is_density=True,
    is_added=True,
    limit=(MOST_DENSITY, RANGES["density"][1]),
)
KNOWN_CRIME = FieldEntry(
    *("known_crime", "H", "Known crime H", "plasma"),
    unknown="known_crime",
    positive=True,
    is_added=True,
)
#: The name of an internal parameter that is 1 once any police are deployed, and 0 before.
ON_DUTY = "on_duty"
#: The floor on the known crime H, so that ∇H/H is defined where no crime happens.
LEAST_KNOWN = 1e-9


def unguarded_share(police: Any) -> Any:
    return np.exp(-police)


def preference(crime: Any) -> Any:
    """Return ln ρA. The `optimal` police density is the excess of this over a threshold."""
    return np.log(np.maximum(crime, 1e-200))  # The floor keeps the logarithm finite where ρ = 0.


def _burglary(u: Any, grad: Any, p: Any, crime: Any) -> dict[str, Any]:
    return balances(u, grad, p, crime, nodal(p.generation * unguarded_share(u.police)))


def standing(u: Any, grad: Any, p: Any) -> dict[str, Any]:
    crime = crime_rate(u.rho, u.A) * nodal(unguarded_share(u.police))
    return _burglary(u, grad, p, crime) | {"police": Balance()}


def delayed(u: Any, grad: Any, p: Any) -> dict[str, Any]:
    found = standing(u, grad, p)
    news = np.maximum(found["crime_rate"], LEAST_KNOWN) - u.known_crime
    # The solver's first guess of the known crime H may be 0 or less, and the flux divides by H.
    H = nodal(np.maximum(u.known_crime, LEAST_KNOWN))
    return found | {
        "known_crime": Balance(source=nodal(news / p.delay)),
        "police": Balance(flux=2 * u.police * grad(H) / H - grad(u.police)),
    }


def optimal(u: Any, grad: Any, p: Any) -> dict[str, Any]:
    """Return the equations for police who minimise crime (Zipkin, Short and Bertozzi, 2014).

    These police equalise the crime rate at the nodes that they guard, so that rate is interpolated
    from the nodes. Until they are on duty, it is computed as in the model without police.
    """
    crime = nodal(crime_rate(p.on_duty * u.rho, u.A) * unguarded_share(u.police))
    crime += crime_rate((1 - p.on_duty) * u.rho, u.A)
    allocation = Allocation(preference(crime_rate(u.rho, u.A)))
    return _burglary(u, grad, p, crime) | {"police": allocation}


def police_table(strategy: str) -> FieldTable:
    added = (KNOWN_CRIME, POLICE) if strategy == "delayed" else (POLICE,)
    crime = FieldEntry("crime_rate", "S", "Crime rate S", "magma")
    return FieldTable((*PLAIN.state, *added), crime, has_probe=True)


@cache
def policed(strategy: str) -> Definition:
    equations = {"delayed": delayed, "optimal": optimal}.get(strategy, standing)
    return define(equations, police_table(strategy), (DELAY, ON_DUTY))
