"""Estimates the seasons of a city's total, and tells them from the drift of its level.

The logarithm of each fortnight's rate is taken as a random walk, plus waves that repeat each year,
plus noise. The sizes of the three are those under which the records are likeliest, so the waves
shrink to nothing unless they recur (Harvey's structural time series model).
"""

from itertools import product
from typing import NamedTuple, Self

import numpy as np

from hpccrime.arrays import Array, Floats
from hpccrime.fitting.records import Records

#: Seasons can be told from a trend only when half a year has been seen twice.
FEWEST_DAYS = 546
_FORTNIGHT, _MOST_FORTNIGHTS, _YEAR = 14, 156, 365.25
_WAVES_A_YEAR = np.array([1, 2, 3])
#: The candidates for the standard deviation of the yearly wave's amplitudes, for that of the
#: walk's change in a year, and for a count's variance over its mean.
_SIZES = np.array(list(product((0, 0.04, 0.08, 0.16, 0.32), (0.05, 0.1, 0.2, 0.4), (1, 2, 4, 8))))
#: Seasons are used only if they add this much to the log likelihood.
_EVIDENCE_NATS = 1.0


def _waves(days: Array) -> Floats:
    """Return the sines and cosines of the time of year. The shorter waves are smaller."""
    angles = 2 * np.pi / _YEAR * days[:, None] * _WAVES_A_YEAR
    return np.hstack([np.cos(angles) / _WAVES_A_YEAR, np.sin(angles) / _WAVES_A_YEAR])


class Seasons(NamedTuple):
    amplitudes: Floats

    @classmethod
    def estimated(cls, records: Records, stop: int) -> Self:
        """Return the seasons of the days before `stop`, which are flat if those are too few."""
        starts = np.arange(stop - _FORTNIGHT, -1, -_FORTNIGHT)[:_MOST_FORTNIGHTS]
        known = records.between(0, stop)
        days = starts[:, None] + np.arange(_FORTNIGHT)
        days = days[~known.is_in_gap[days].any(axis=1)]
        if days.size < FEWEST_DAYS:
            return cls(np.zeros(2 * len(_WAVES_A_YEAR)))
        counts, middles = known.totals[days].sum(axis=1) + 0.5, days.mean(axis=1)
        logs, waves = np.log(counts / counts.mean()), _waves(middles)
        # The constant leaves the level free.
        walk = 100 + np.minimum.outer(middles, middles) / _YEAR
        parts = np.array([waves @ waves.T, walk, np.diag(1 / counts)])
        covariances = np.tensordot(_SIZES ** [2, 2, 1], parts, 1)
        solved = np.linalg.solve(covariances, logs[:, None])[..., 0]
        costs = (solved @ logs + np.linalg.slogdet(covariances)[1]) / 2
        best = np.argmin(costs + _EVIDENCE_NATS * (_SIZES[:, 0] > 0))
        return cls(_SIZES[best, 0] ** 2 * solved[best] @ waves)

    def factors(self, days: Array) -> Floats:
        return np.exp(_waves(days) @ self.amplitudes)
