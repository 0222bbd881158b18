"""The background: the long-term map of crime risk c(x), estimated each week from earlier weeks.

It is the covariates' prediction times a factor r, refined from the widest Gaussian kernel down:

    r = (N + α) / (E + α / r_wider)

N counts the incidents under the kernel, older ones less; E is the count that the covariates alone
predict; α is the prior's weight, in incidents. This is the posterior mean under a gamma prior
around the wider kernel's r, so detail appears only where there are enough incidents to show it.
"""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.fitting.city import City
from hpccrime.fitting.parameters import WIDTHS, Values, covariate
from hpccrime.fitting.records import WEEK

_WIDEST_EVIDENCE = 1.0


def weekly_backgrounds(city: City, values: Values, first_week: int = 0) -> Iterator[Floats]:
    """Yield each week's long-term crime rate by cell (city mean 1), from earlier weeks alone."""
    cells = city.cells
    powers = np.array([values[covariate(k).name] for k in range(len(city.covariates))])
    exposure = np.exp(powers @ city.covariates)
    shares = exposure * cells.areas / (exposure @ cells.areas)
    footprints = [4 * math.pi * (width**2 + cells.size**2 / 12) / 1e6 for width in WIDTHS]
    even = [area * cells.blurred(shares, w) for area, w in zip(footprints, WIDTHS, strict=True)]
    evidence = [_WIDEST_EVIDENCE, *(values[f"evidence_{width}"] for width in WIDTHS[1:])]
    seen, total = np.zeros((len(WIDTHS), len(cells))), 0.0
    kept = math.exp(-WEEK / values["memory"])
    for week in count():
        if week >= first_week:
            rate: Floats = np.ones(())
            for near, area, expected, alpha in zip(seen, footprints, even, evidence, strict=True):
                rate = (area * near + alpha) / (total * expected + alpha / rate)
            rate = rate * exposure
            yield rate * (cells.areas.sum() / (rate @ cells.areas))
        seen *= kept
        seen += city.week_densities(week)
        total = total * kept + float(city.records.totals[WEEK * week : WEEK * (week + 1)].sum())


def final_background(city: City, values: Values) -> Floats:
    """Return the background estimated from all the records, including an incomplete last week."""
    return next(weekly_backgrounds(city, values, math.ceil(city.records.length / WEEK)))
