"""The model of Short et al. (Math. Models Methods Appl. Sci. 18, 2008). Every PDE run reads this.

    ∂B/∂t = ∇·(η∇B) − B + ρA
    ∂ρ/∂t = ∇·(∇ρ − 2ρ∇A/A) − ρA + g

A is Aˢᵗ + B, as burglars perceive it under any deterrence. Nothing flows through the wall.
"""

from typing import Any

from hpccrime.equations.balance import Balance


def burglary(u: Any, grad: Any, p: Any) -> dict[str, Any]:
    crime = u.rho * u.A
    return {
        "B": Balance(source=crime - u.B, flux=-p.eta * grad(u.B)),
        "rho": Balance(source=p.generation - crime, flux=2 * u.rho * grad(u.A) / u.A - grad(u.rho)),
        "crime_rate": crime,
    }
