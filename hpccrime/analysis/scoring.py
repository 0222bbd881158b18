"""How well a map of crime foretells recorded incidents, beside maps that need no model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpccrime.analysis.canvas import Canvas, block_means, block_sums
from hpccrime.arrays import Floats
from hpccrime.errors import InputError
from hpccrime.geometry.grid import Grid, kernel_density
from hpccrime.storage.results import Results

TOP_PERCENTS = (1, 5, 10, 20)
#: Maps are made on pixels this many times finer than the cells that are scored.
_FINER = 4
_MOST_CELLS = 1_000_000


def hit_rates(rates: Floats, areas: Floats, counts: Floats) -> Floats:
    """The share of the incidents in the top 0%, 1%, … 100% of the area.

    For cells with a predicted rate, an area and a count of incidents. Cells of equal rate, and the
    cell at the edge of the top area, count in proportion.
    """
    _, rank = np.unique(-rates, return_inverse=True)
    area, caught = (
        np.cumsum([0, *np.bincount(rank, each)]) / each.sum() for each in (areas, counts)
    )
    shares: Floats = np.interp(np.arange(101) / 100, area, caught)
    return shares


def score(rates: Floats, areas: Floats, counts: Floats) -> dict[str, Any]:
    """The predictive accuracy index is the share of incidents over the share of area."""
    caught = hit_rates(rates, areas, counts)
    shares = {str(percent): float(100 * caught[percent]) for percent in TOP_PERCENTS}
    varies = np.ptp(rates) > 0 and np.ptp(counts) > 0
    return {
        "percent_in_top": shares,
        "predictive_accuracy_index": {top: share / float(top) for top, share in shares.items()},
        "correlation": float(np.corrcoef(rates * areas, counts)[0, 1]) if varies else 0.0,
    }


@dataclass(frozen=True)
class Scoring:
    """Images on one grid: the recorded incidents, and each map that is scored against them."""

    grid: Grid
    areas: Floats
    counts: Floats
    maps: dict[str, Floats]

    def _scored(self) -> dict[str, tuple[Floats, Floats, Floats]]:
        inside = self.areas > 0
        return {
            name: (rates[inside], self.areas[inside], self.counts[inside])
            for name, rates in self.maps.items()
        }

    def scores(self) -> dict[str, Any]:
        return {name: score(*each) for name, each in self._scored().items()}

    def hit_rates(self) -> dict[str, list[float]]:
        return {name: hit_rates(*each).tolist() for name, each in self._scored().items()}


def scoring(
    run: Results,
    span: tuple[float, float],
    cell: float,
    incidents: Floats,
    earlier: Floats | None,
    width: float,
) -> Scoring:
    """The run's mean crime rate over a span, a uniform map, and earlier incidents' density."""
    grid = Grid.covering(run.place.bounds, cell)
    if grid.size > _MOST_CELLS:
        raise InputError(
            f"--cell gives {grid.size:,} cells, and the limit is {_MOST_CELLS:,}. Raise it."
        )
    fine = Grid(grid.corner, cell / _FINER, (_FINER * grid.shape[0], _FINER * grid.shape[1]))
    rate = Canvas(run, fine).average("crime_rate", *span)
    outside = np.where(np.isfinite(rate), 0.0, np.nan)
    maps = {"model": rate, "uniform": 1 + outside}
    if earlier is not None:
        maps["kernel_density"] = kernel_density(fine, earlier, width) + outside
    areas = block_sums(1 + outside, _FINER)
    counts = np.where(areas > 0, grid.count(incidents), np.nan)
    return Scoring(
        grid, areas, counts, {name: block_means(image, _FINER) for name, image in maps.items()}
    )
