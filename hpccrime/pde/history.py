"""The last few time levels, as divided differences: they give the predictor and the time scheme."""

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.jit import exact_kernel, kernel

LEVELS = 6


@kernel
def _difference(new: Floats, old: Floats, scale: float, weights: Floats) -> float:
    """Overwrite `old` with the next difference, and give its weighted sum of squares."""
    for i in range(len(old)):
        old[i] = (new[i] - old[i]) * scale
    total = 0.0
    for i in range(len(weights)):
        total += weights[i] * old[i] * old[i]
    return total


@exact_kernel
def _add_multiple(factor: float, values: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] += factor * values[i]


class History:
    """`rows[k]` is the k-th divided difference of B and ρ at the newest level, ghosts included."""

    def __init__(self, local: int, weights: Floats, levels: int) -> None:
        self.rows = [np.zeros((2, local)) for _ in range(levels)]
        self._spare = np.zeros((2, local))
        self._weights = weights
        #: The steps that led to the newest level, the latest first.
        self.steps: list[float] = []

    @property
    def known(self) -> int:
        return len(self.steps) + 1

    def restart(self, B: Floats, rho: Floats) -> None:
        self.rows[0][:] = B, rho
        self.steps = []

    def _spans(self, dt: float) -> Floats:
        return np.cumsum([dt, *self.steps])

    def extrapolate(self, dt: float, order: int, B: Floats, rho: Floats) -> None:
        """Write the polynomial through the last `order + 1` levels, a step ahead."""
        factors = np.cumprod(self._spans(dt))
        for field, out in enumerate((B, rho)):
            out[:] = self.rows[0][field]
            for k in range(order):
                _add_multiple(factors[k], self.rows[k + 1][field], out)

    def lag(self, dt: float, order: int) -> float:
        """w in ∂u/∂t ≈ (1 + w)(u − uⁿ)/Δt − w(uⁿ − uⁿ⁻¹)/Δtⁿ: BDF2, or 0 for backward Euler."""
        return dt / (dt + self.steps[0]) if order == 2 and self.steps else 0.0

    def derivative(self, dt: float, lag: float, past: Floats) -> float:
        """Write `past`, and give c, such that ∂u/∂t ≈ c·u − past."""
        c = (1 + lag) / dt
        np.multiply(self.rows[0], c, out=past)
        if lag:
            _add_multiple(lag, self.rows[1].ravel(), past.ravel())
        return c

    def error_share(self, dt: float, c: float) -> float:
        """The local error of a BDF2 step, as a share of what quadratic extrapolation missed.

        With fewer than three levels, all that a lower order missed stands in for it.
        """
        return 1 / (c * self._spans(dt)[2]) if self.known > 2 else 1.0

    def push(self, dt: float, B: Floats, rho: Floats) -> Floats:
        """Add a level. Gives this rank's ‖what extrapolation missed‖², by order and field."""
        spans = self._spans(dt)
        self._spare[0], self._spare[1] = B, rho
        rows = [self._spare, *self.rows]
        misses = np.empty((self.known, 2))
        for k, (span, factor) in enumerate(zip(spans, np.cumprod(spans), strict=True)):
            for field in range(2):
                squares = _difference(rows[k][field], rows[k + 1][field], 1 / span, self._weights)
                misses[k, field] = squares * factor**2
        *self.rows, self._spare = rows
        self.steps = [dt, *self.steps][: len(self.rows) - 1]
        return misses
