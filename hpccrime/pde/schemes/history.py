"""The last few time levels, as divided differences: they give the predictor and the time scheme."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.jit.generated import compiled, listed

LEVELS = 6


@cache
def _pusher(known: int, kept: int) -> Callable[..., Any]:
    """Overwrites each of `kept` rows with its new difference, in one pass. Gives the weighted sum
    of squares of each difference that `known` levels allow."""
    rows, levels = range(kept), range(known)
    steps = "; ".join(
        f"next = (d - r{k}[i]) * s{k}; r{k}[i] = d; d = next; t{k} += weights[i] * d * d"
        for k in levels
    )
    return compiled(f"""def generated(u, weights, {listed("r", rows)}{listed("s", levels)}):
    {listed("t", levels)} = {"0.0, " * known}
    for i in range(len(u)):
        d = u[i]; {steps}{f"; r{known}[i] = d" * (kept > known)}
    return {listed("t", levels)}""")


@cache
def _combiner(count: int) -> Callable[..., None]:
    terms = " + ".join(f"f{k} * r{k}[i]" for k in range(count))
    head = f"def generated(out, {listed('r', range(count))}{listed('f', range(count))}):"
    return compiled(f"{head}\n    for i in range(len(out)):\n        out[i] = {terms}", exact=True)


class History:
    """`rows[k]` has each unknown's k-th divided difference at the newest level, ghosts too."""

    def __init__(self, shape: tuple[int, ...], weights: Floats, levels: int) -> None:
        self.rows = [np.zeros(shape) for _ in range(levels)]
        self._weights = np.pad(weights, (0, shape[1] - len(weights)))
        #: The steps that led to the newest level, the latest first.
        self.steps: list[float] = []

    @property
    def known(self) -> int:
        return len(self.steps) + 1

    def restart(self, unknowns: list[Floats]) -> None:
        np.stack(unknowns, out=self.rows[0])
        self.steps = []

    def _spans(self, dt: float) -> Floats:
        return np.cumsum([dt, *self.steps])

    def extrapolate(self, dt: float, order: int, unknowns: list[Floats]) -> None:
        """Write the polynomial through the last `order + 1` levels, a step ahead."""
        factors = [1.0, *np.cumprod(self._spans(dt)[:order]).tolist()]
        for field, out in enumerate(unknowns):
            _combiner(order + 1)(out, *(row[field] for row in self.rows[: order + 1]), *factors)

    def lag(self, dt: float, order: int) -> float:
        """w in ∂u/∂t ≈ (1 + w)(u − uⁿ)/Δt − w(uⁿ − uⁿ⁻¹)/Δtⁿ: BDF2, or 0 for backward Euler."""
        return dt / (dt + self.steps[0]) if order == 2 and self.steps else 0.0

    def derivative(self, dt: float, lag: float, past: Floats) -> float:
        """Write `past`, and give c, such that ∂u/∂t ≈ c·u − past."""
        c = (1 + lag) / dt
        factors = [c, lag] if lag else [c]
        _combiner(len(factors))(
            past.ravel(), *(r.ravel() for r in self.rows[: len(factors)]), *factors
        )
        return c

    def error_share(self, dt: float, c: float) -> float:
        """The local error of a BDF2 step, as a share of what quadratic extrapolation missed.

        With fewer than three levels, all that a lower order missed stands in for it.
        """
        return 1 / (c * self._spans(dt)[2]) if self.known > 2 else 1.0

    def push(self, dt: float, unknowns: list[Floats]) -> Floats:
        """Add a level. Gives this rank's ‖what extrapolation missed‖², by order and field."""
        spans = self._spans(dt)
        rows, scales = self.rows[: self.known + 1], (1 / spans).tolist()
        push = _pusher(self.known, len(rows))
        squares = [
            push(u, self._weights, *(r[k] for r in rows), *scales) for k, u in enumerate(unknowns)
        ]
        misses: Floats = (np.array(squares) * np.cumprod(spans) ** 2).T
        self.steps = [dt, *self.steps][: len(self.rows) - 1]
        return misses
