"""The coefficients of the second-order Runge–Kutta–Chebyshev method.

Sommeijer, Shampine and Verwer (1997) give the method. With F₀ = F(Y₀), a step of length Δt takes

    Y₁ = Y₀ + μ̃₁Δt F₀
    Yⱼ = (1 − μⱼ − νⱼ)Y₀ + μⱼYⱼ₋₁ + νⱼYⱼ₋₂ + μ̃ⱼΔt F(Yⱼ₋₁) + γ̃ⱼΔt F₀        j = 2, …, s
"""

from bisect import bisect_left
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from hpccrime.arrays import Floats

#: Beyond this many stages, rounding errors would grow inside a step.
MOST_STAGES = 1000
#: The authors' ε is 2/13. This one needs 10% more stages, but a step then damps stiff modes by 0.6
#: and not by 0.95. So noise and sharp edges fade quickly, and the steps grow sooner.
_DAMPING = 2.0


class Recurrence(NamedTuple):
    """Entry j of each array belongs to stage j, which lies at the share `times[j]` of the step.

    The step is Y₀ + Δt Σ weights[j] F(Yⱼ), so the same weights integrate anything else over it.
    """

    mu: Floats
    nu: Floats
    mu_tilde: Floats
    gamma_tilde: Floats
    times: Floats
    weights: Floats


def _chebyshev(stages: int) -> tuple[float, Floats, Floats, Floats]:
    """Return a point w₀ just above 1, and there T, T′ and T″ of each degree up to `stages`."""
    w0, degrees = 1 + _DAMPING / stages**2, np.arange(stages + 1)
    angle = np.arccosh(w0)
    value, slope = np.cosh(degrees * angle), degrees * np.sinh(degrees * angle) / np.sinh(angle)
    return w0, value, slope, (degrees**2 * value - w0 * slope) / np.sinh(angle) ** 2


@cache
def stable_span(stages: int) -> float:
    """Return the largest product of Δt and the spectral radius that so many stages can bear."""
    w0, _, slope, curvature = _chebyshev(stages)
    return float((1 + w0) * curvature[-1] / slope[-1])


def stages_for(span: float) -> int:
    """Return the fewest stages that bear `span`, or more than MOST_STAGES if none do."""
    return bisect_left(range(MOST_STAGES + 1), span, lo=2, key=stable_span)


@lru_cache(64)
def recurrence(stages: int) -> Recurrence:
    w0, value, slope, curvature = _chebyshev(stages)
    w1, b = slope[-1] / curvature[-1], np.pad(curvature[2:] / slope[2:] ** 2, (2, 0), "edge")
    mu, nu, mu_tilde, gamma_tilde = np.zeros((4, stages + 1))
    mu[2:], nu[2:] = 2 * w0 * b[2:] / b[1:-1], -b[2:] / b[:-2]
    mu_tilde[1], mu_tilde[2:] = b[1] * w1, mu[2:] * w1 / w0
    gamma_tilde[2:] = (b * value - 1)[1:-1] * mu_tilde[2:]
    # `influence[j]` is how much of a change to Yⱼ reaches the end of the step.
    influence = np.zeros(stages + 1)
    influence[-1] = 1
    for j in range(stages, 1, -1):
        influence[j - 1] += mu[j] * influence[j]
        influence[j - 2] += nu[j] * influence[j]
    weights = (influence * mu_tilde)[1:]
    weights[0] += influence @ gamma_tilde
    return Recurrence(mu, nu, mu_tilde, gamma_tilde, np.minimum(w1 * b * slope, 1), weights)
