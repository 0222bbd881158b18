"""The last few time levels, kept as Newton's divided differences so that they extrapolate fast."""

from collections.abc import Callable
from functools import cache
from itertools import accumulate
from operator import mul
from typing import Any

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.jit.generated import compiled, listed

LEVELS = 6


@cache
def _pusher(known: int, kept: int) -> Callable[..., Any]:
    """Compile a kernel that updates `kept` rows of divided differences with a new level u.

    The kernel returns the weighted sum of squares of each of the `known` new differences.
    """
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
    """`rows[k]` holds each unknown's k-th divided difference in time, at own and ghost nodes."""

    def __init__(self, shape: tuple[int, ...], weights: Floats, levels: int) -> None:
        self.rows = list(np.zeros((levels, *shape)))
        self._by_field = list(zip(*self.rows, strict=True))
        ghosts = shape[1] - len(weights)
        self._weights = np.pad(weights, (0, ghosts)) if ghosts else weights
        #: The lengths of the steps that led to the newest level, the latest first.
        self.steps: list[float] = []

    @property
    def known(self) -> int:
        return len(self.steps) + 1

    def restart(self, unknowns: list[Floats]) -> None:
        np.stack(unknowns, out=self.rows[0])
        self.steps = []

    def spans(self, dt: float) -> list[float]:
        """Return the time from each stored past solution to the end of a new step `dt`."""
        return list(accumulate([dt, *self.steps]))

    def extrapolate(self, dt: float, order: int, unknowns: list[Floats]) -> None:
        """Write into `unknowns` the polynomial through the last `order + 1` levels, `dt` ahead."""
        factors = [1.0, *accumulate(self.spans(dt)[:order], mul)]
        for rows, out in zip(self._by_field, unknowns, strict=True):
            _combiner(order + 1)(out, *rows[: order + 1], *factors)

    def combine(self, factors: list[float], out: Floats) -> None:
        """Write into `out` the sum of factors[k] × the k-th divided difference, for all fields."""
        rows = (row.ravel() for row in self.rows[: len(factors)])
        _combiner(len(factors))(out.ravel(), *rows, *factors)

    def push(self, dt: float, unknowns: list[Floats], levels: int) -> list[float]:
        """Add a time level, and return the error that each order of extrapolation would have made.

        No more than `levels` are kept, and only the orders that those allow are judged.
        The errors are squared norms on this rank: all orders of the first field, then of the next.
        """
        kept = min(self.known + 1, len(self.rows), levels)
        spans = self.spans(dt)[:kept]
        push, scales = _pusher(len(spans), kept), [1 / span for span in spans]
        factors, misses = [each * each for each in accumulate(spans, mul)], list[float]()
        for u, rows in zip(unknowns, self._by_field, strict=True):
            misses += map(mul, push(u, self._weights, *rows[:kept], *scales), factors)
        self.steps = [dt, *self.steps][: kept - 1]
        return misses
