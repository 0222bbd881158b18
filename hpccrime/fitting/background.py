"""The lasting map of risk c(x), renewed each week from earlier weeks alone.

Each width refines the map of the wider one, as far as there are incidents to show it:

    r = (N + α) / (E + α / r_wider)

N counts incidents under a Gaussian, E is what an even city would put there, and α is the evidence
that it takes. This is the mean of a rate with a gamma prior around the wider map.
"""

import math
from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.fitting.cells import Cells
from hpccrime.fitting.parameters import WIDTHS, Values, covariate
from hpccrime.fitting.records import Records

WEEK = 7
_WIDEST_EVIDENCE = 1.0


def week_around(cells: Cells, records: Records, week: int) -> Floats:
    """A week's incidents a km², under each width."""
    points = records.points[records.during(WEEK * week, WEEK * (week + 1))]
    return np.array([cells.around(points, width) for width in WIDTHS], np.float32)


def backgrounds(
    cells: Cells,
    records: Records,
    covariates: Floats,
    values: Values,
    around: Callable[[int], Floats],
) -> Iterator[Floats]:
    """For each week, the crime rate over the city's mean. `around` stands for `week_around`."""
    powers = np.array([values[covariate(k).name] for k in range(len(covariates))])
    exposure = np.exp(powers @ covariates)
    shares = exposure * cells.areas / (exposure @ cells.areas)
    footprints = [4 * math.pi * (width**2 + cells.size**2 / 12) / 1e6 for width in WIDTHS]
    even = [area * cells.blurred(shares, w) for area, w in zip(footprints, WIDTHS, strict=True)]
    evidence = [_WIDEST_EVIDENCE, *(values[f"evidence_{width}"] for width in WIDTHS[1:])]
    seen, total = np.zeros((len(WIDTHS), len(cells))), 0.0
    kept = math.exp(-WEEK / values["memory"])
    for week in count():
        rate: Floats = np.ones(())
        for near, area, expected, alpha in zip(seen, footprints, even, evidence, strict=True):
            rate = (area * near + alpha) / (total * expected + alpha / rate)
        rate = rate * exposure
        yield rate * (cells.areas.sum() / (rate @ cells.areas))
        seen *= kept
        seen += around(week)
        total = total * kept + float(records.totals[WEEK * week : WEEK * (week + 1)].sum())
