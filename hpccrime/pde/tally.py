"""What is added up over time at each node, and the statistics of a time level."""

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.jit import kernel
from hpccrime.model import INTEGRALS, Spread, Statistics
from hpccrime.pde.equations import Equations

#: Errors are relative to at least this density, so that a city may be empty of burglars.
_LEAST_DENSITY = 1e-4


@kernel
def _spread(u: Floats, integrals: Floats, weights: Floats) -> tuple[float, float, float, float]:
    low, high, total, squares = np.inf, -np.inf, 0.0, 0.0
    for i in range(len(weights)):
        low = u[i] if u[i] < low else low
        high = u[i] if u[i] > high else high
    for i in range(len(weights)):
        total += integrals[i] * u[i]
        squares += weights[i] * u[i] * u[i]
    return low, high, total, squares


@kernel
def _integrate(value: Floats, dt: float, lag: float, slope: Floats, integral: Floats) -> None:
    for i in range(len(integral)):
        slope[i] = (value[i] + lag * slope[i]) * (1 / (1 + lag))
        integral[i] += dt * slope[i]


class Tally:
    """Time integrals use the time scheme's own rule, so that the balance laws hold exactly."""

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        owned = equations.space.owned
        self.integrals, self.slopes = np.zeros((2, len(INTEGRALS), owned))
        self.crime_rate = np.zeros(owned)
        self.crime, self.crime_slope = 0.0, 0.0
        self.lowest_density = 0.0
        #: What squared errors are relative to: ‖A‖² and ‖ρ‖².
        self.sizes: Floats = np.zeros(2)

    def measure(self) -> list[float]:
        """This rank's part of the statistics of the current level, for `combine`."""
        now = self._equations
        load = now.product(now.rho, now.perceived).owned
        if now.space.element.degree == 1:
            # A weighted mean around each node: unlike ρA at the nodes, it sums to the true total.
            np.divide(load, now.weights, out=self.crime_rate)
        else:
            np.multiply(now.rho[: len(load)], now.perceived[: len(load)], out=self.crime_rate)
        spreads = (_spread(u, now.integrals, now.weights) for u in (now.A, now.rho))
        return [*(value for spread in spreads for value in spread), float(load.sum())]

    def combine(self, rows: Floats, dt: float = 0.0, lag: float = 0.0) -> Statistics:
        """Take every rank's `measure`, and count a step of `dt` that led to this level."""
        now, sums = self._equations, rows.sum(axis=0)
        if dt:
            for k, value in enumerate((now.A, now.rho, self.crime_rate)):
                _integrate(value, dt, lag, self.slopes[k], self.integrals[k])
            self.crime_slope = (float(sums[8]) + lag * self.crime_slope) / (1 + lag)
            self.crime += dt * self.crime_slope
        A, rho = (
            Spread(
                float(rows[:, k].min()), float(rows[:, k + 1].max()), float(sums[k + 2] / now.area)
            )
            for k in (0, 4)
        )
        self.sizes = np.maximum(sums[[3, 7]], [0, now.area * _LEAST_DENSITY**2])
        if dt and rho.min < -1e-6 * rho.max:
            self.lowest_density = min(self.lowest_density, rho.min)
        return Statistics(A, rho, self.crime)
