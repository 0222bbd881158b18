"""How far real counts stray from a forecast: a negative binomial, sized on earlier forecasts."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaln
from scipy.stats import nbinom

from hpccrime.arrays import Floats

_LEAST_MEAN = 1e-12


@dataclass(frozen=True)
class Scatter:
    """A count of mean μ has the variance μ + `bursts`·μ + `drift`·μ²."""

    bursts: float
    drift: float

    @classmethod
    def fitted(cls, expected: Floats, counts: Floats) -> Self:
        mean, is_struck = np.maximum(expected, _LEAST_MEAN), counts > 0
        struck = counts[is_struck]

        def cost(logs: Floats) -> float:
            excess = np.exp(logs[0]) + np.exp(logs[1]) * mean
            size, odds = (mean / excess)[is_struck], (excess / (1 + excess))[is_struck]
            rising = gammaln(struck + size) - gammaln(size) + struck * np.log(odds)
            return float((mean / excess * np.log1p(excess)).sum() - rising.sum())

        best = minimize(cost, np.log([0.1, 0.02]), method="L-BFGS-B", bounds=[(-9, 5)] * 2)
        return cls(*np.exp(best.x).tolist())

    def _law(self, expected: Floats) -> Any:
        mean = np.maximum(expected, _LEAST_MEAN)
        excess = self.bursts + self.drift * mean
        return nbinom(mean / excess, 1 / (1 + excess))

    def interval(self, expected: Floats) -> tuple[Floats, Floats]:
        """Holds the count at least nine times in ten."""
        law = self._law(expected)
        return law.ppf(0.05), law.ppf(0.95)

    def ranks(self, expected: Floats, counts: Floats, random: np.random.Generator) -> Floats:
        """The randomised probability integral transform, which is uniform if all is well."""
        law = self._law(expected)
        found: Floats = law.cdf(counts - 1) + random.random(counts.shape) * law.pmf(counts)
        return found
