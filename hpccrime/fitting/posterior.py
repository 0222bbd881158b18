"""What a fit knows of its parameters: a mixture of normal distributions, one for each peak."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from hpccrime.arrays import Flags, Floats


def central_interval(centres: Floats, weights: Floats, deviation: float) -> list[float]:
    """Return the 5% and 95% quantiles of a mixture of normals with one standard deviation."""

    def excess(end: float, share: float) -> float:
        return float(weights @ ndtr((end - centres) / deviation)) - share

    around = centres.min() - 2 * deviation, centres.max() + 2 * deviation
    return [brentq(excess, *around, args=(share,)) for share in (0.05, 0.95)]


@dataclass(frozen=True)
class Posterior:
    """A distribution over points. `peaks` has a row for each peak, the best first, and all share
    `covariance`. `weights` sum to 1."""

    peaks: Floats
    weights: Floats
    covariance: Floats

    @classmethod
    def around(cls, point: Floats, covariance: Floats) -> Self:
        return cls(point[None], np.ones(1), covariance)

    def deviations(self) -> Floats:
        between = self.weights @ (self.peaks - self.weights @ self.peaks) ** 2
        return np.sqrt(np.diag(self.covariance) + between)

    def interval(self, index: int) -> list[float]:
        deviation = float(np.sqrt(self.covariance[index, index]))
        return central_interval(self.peaks[:, index], self.weights, deviation)

    def forgetting(self, indices: Sequence[int]) -> Self:
        """Return a copy in which the parameters at `indices` have their priors."""
        is_known = ~np.isin(np.arange(len(self.covariance)), indices)
        covariance = np.where(np.outer(is_known, is_known), self.covariance, np.eye(len(is_known)))
        return type(self)(self.peaks * is_known, self.weights, covariance)

    def draws(self, count: int, from_prior: Flags) -> Iterator[Floats]:
        """Draw points without end, in Latin hypercubes of `count`."""
        from scipy.stats import qmc

        cubes = qmc.LatinHypercube(len(self.covariance), scramble=False, seed=1)
        turns = qmc.LatinHypercube(1, scramble=False, seed=2)
        while True:
            normal = ndtri(cubes.random(count))
            peaks = self.peaks[np.searchsorted(np.cumsum(self.weights), turns.random(count)[:, 0])]
            points = peaks + normal @ np.linalg.cholesky(self.covariance).T
            yield from np.where(from_prior, normal, points)
