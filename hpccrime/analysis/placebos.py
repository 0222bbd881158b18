"""Estimates what a programme changed in an area, from what happened in untreated ones.

Without the programme, the area is expected to keep its earlier ratio to the untreated land. Each
untreated district is also estimated as if it had been treated. The errors of these *placebos* show
how far an area strays by itself, and so set the interval.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri

from hpccrime.arrays import Floats

#: A 90% interval reaches to the largest error of nine placebos, so it cannot be had from fewer.
FEWEST_PLACEBOS = 9
_Z90, _Z_POWER = float(ndtri(0.95)), float(ndtri(0.8))
#: A count of 0 stands as this much where it would be divided by.
_HALF = 0.5
#: Anscombe's shift, with which the transform of even a small count has nearly a constant variance.
_SHIFT = 3 / 8


class Counts(NamedTuple):
    """The burglaries of some areas in an earlier and a later period, and those of the untreated
    land that each area is compared with."""

    before: Floats
    after: Floats
    others_before: Floats
    others_after: Floats

    def ratio(self) -> Floats:
        return np.maximum(self.before, _HALF) / np.maximum(self.others_before, _HALF)

    def expected(self) -> Floats:
        return self.ratio() * np.maximum(self.others_after, _HALF)

    def percent(self) -> Floats:
        return 100 * (self.after / self.expected() - 1)

    def counting_error(self) -> Floats:
        """Return the relative variance that `expected` would have if all counts were Poisson."""
        used = (self.before, self.others_before, self.others_after)
        return np.sum([1 / np.maximum(each, _HALF) for each in used], axis=0)


def largest_usual(errors: Floats) -> float:
    """Return the size that a new error stays within nine times in ten, if it is one like these."""
    return float(np.sort(np.abs(errors))[math.ceil(0.9 * (len(errors) + 1)) - 1])


class _Straying(NamedTuple):
    """How a count strays from an expectation μ. Its variance is bursts·μ + wandering·μ², where
    `wandering` is the `drift` of the area's risk plus the error of μ itself."""

    bursts: float
    drift: float

    def wandering(self, counts: Counts) -> Floats:
        return self.drift + self.bursts * counts.counting_error()

    def score(self, count: Floats, counts: Counts) -> Floats:
        """Transform a count to a scale on which its standard deviation is 1, whatever its mean."""
        wandering = self.wandering(counts)
        root = np.sqrt(wandering * (count + _SHIFT) / self.bursts)
        return 2 * np.arcsinh(root) / np.sqrt(wandering)

    def count_at(self, score: Floats, counts: Counts) -> Floats:
        """Undo `score`."""
        wandering = self.wandering(counts)
        root = np.sinh(np.maximum(score, 0) * np.sqrt(wandering) / 2)
        return np.maximum(root**2 * self.bursts / wandering - _SHIFT, 0)

    def errors(self, counts: Counts) -> Floats:
        return self.score(counts.after, counts) - self.score(counts.expected(), counts)

    def cost(self, counts: Counts) -> float:
        """Return minus twice the log likelihood of the counts, if their errors are normal."""
        shifted = counts.after + _SHIFT
        variance = self.bursts * shifted + self.wandering(counts) * shifted**2
        return float(np.sum(self.errors(counts) ** 2 + np.log(variance)))


class Placebos:
    """The intervals that untreated areas give. Their errors are first put on one scale, as a small
    area strays by a larger share than a big one. The ranks of the errors then set the interval."""

    def __init__(self, placebos: Counts) -> None:
        best = minimize(
            lambda logs: _Straying(*np.exp(logs)).cost(placebos),
            np.log([1.5, 0.01]),
            method="L-BFGS-B",
            bounds=[(0, 5), (-12, 1)],
        )
        self._straying = _Straying(*np.exp(best.x).tolist())
        # A few placebos may be calm by luck, but no count is steadier than a Poisson one.
        least = _Z90 / math.sqrt(self._straying.bursts)
        self._reach = max(largest_usual(self._straying.errors(placebos)), least)

    def _percent(self, count: Floats, reaches: float, counts: Counts) -> Floats:
        """Return the change from the expectation to the count `reaches` intervals above `count`."""
        score = self._straying.score(count, counts) + reaches * self._reach
        return 100 * (self._straying.count_at(score, counts) / counts.expected() - 1)

    def interval(self, counts: Counts, widening: float = 1.0) -> Floats:
        """Return the 90% interval of each area's change, in percent, with a row for each area."""
        ends = [self._percent(counts.after, side * widening, counts) for side in (-1, 1)]
        return np.column_stack(ends)

    def smallest_detectable(self, counts: Counts) -> Floats:
        """Return the fall, in percent, whose interval would lie below 0 four times in five."""
        return -self._percent(counts.expected(), -(1 + _Z_POWER / _Z90), counts)


def displacement_difference(together: Counts, placebos: Counts, longer: float) -> dict[str, Any]:
    """Return the weighted displacement difference of Wheeler and Ratcliffe (2018), in burglaries.

    `together` counts a region with its ring, and the later period is `longer` times as long as the
    earlier. The untreated land is the control of both, weighted to the size of their earlier count.
    """

    def estimate_and_error(counts: Counts) -> tuple[Floats, Floats]:
        own, others = counts[:2], counts[2:]
        changes = [after - longer * before for before, after in (own, others)]
        variances = [after + longer**2 * before for before, after in (own, others)]
        weight = counts.before / np.maximum(counts.others_before, _HALF)
        variance = np.maximum(variances[0] + weight**2 * variances[1], 1)
        return changes[0] - weight * changes[1], np.sqrt(variance)

    estimate, error = (float(each[0]) for each in estimate_and_error(together))
    widened = max(largest_usual(np.divide(*estimate_and_error(placebos))), _Z90)
    return {
        "estimate": estimate,
        "standard_error": error,
        "poisson_interval": [estimate - _Z90 * error, estimate + _Z90 * error],
        "interval": [estimate - widened * error, estimate + widened * error],
    }
