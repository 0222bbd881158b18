"""The weak form. It is the definition: the kernels that a run uses are tested against it."""

from typing import Any

import ufl
from ufl import dot, grad


def measure(quadrature_degree: int) -> Any:
    return ufl.dx(metadata={"quadrature_degree": quadrature_degree})


def attractiveness_form(B: Any, B_t: Any, rho: Any, A: Any, eta: Any, v: Any, dx: Any) -> Any:
    """∂B/∂t = ∇·(η∇B) − B + ρA, with no flux through the wall.

    Written in B, it needs no derivative of Aˢᵗ. A quadratic η can dip below 0 beside a jump.
    """
    return (B_t + B - rho * A) * v * dx + ufl.max_value(eta, 0) * dot(grad(B), grad(v)) * dx


def density_form(rho: Any, rho_t: Any, A: Any, g: Any, v: Any, dx: Any) -> Any:
    """∂ρ/∂t = ∇·(∇ρ − 2ρ∇A/A) − ρA + g, with no flux through the wall."""
    return (rho_t + rho * A - g) * v * dx + dot(grad(rho) - 2 * rho * grad(A) / A, grad(v)) * dx
