"""How well a run's map of crime predicts recorded incidents, compared with simpler maps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpccrime.analysis.canvas import Canvas, block_means, block_sums
from hpccrime.analysis.window import Window
from hpccrime.arrays import Floats
from hpccrime.errors import InputError
from hpccrime.geometry.grid import Grid, kernel_density

TOP_PERCENTS = (1, 5, 10, 20)
#: Maps are made on pixels this many times finer than the cells that are scored.
_FINER = 4
_MOST_CELLS = 1_000_000


def hit_rates(rates: Floats, areas: Floats, counts: Floats) -> Floats:
    """Return the share of the incidents in the top-rated 0%, 1%, … 100% of the area.

    The arguments hold each cell's predicted rate, area and incidents. Cells of equal rate, and the
    cell that straddles a percentage, count in proportion to their area.
    """
    _, rank = np.unique(-rates, return_inverse=True)
    area, caught = (np.cumsum([0, *np.bincount(rank, v)]) / v.sum() for v in (areas, counts))
    return np.interp(np.arange(101) / 100, area, caught)


def score(rates: Floats, areas: Floats, counts: Floats) -> dict[str, Any]:
    """Return the percentage of incidents in a map's top 1, 5, 10 and 20% of the area, each also as
    a multiple of chance, and the correlation of predicted with recorded counts."""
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
    """Images on one grid: each cell's relative area, its incidents, and the crime maps to score."""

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
    window: Window, cell: float, incidents: Floats, earlier: Floats | None, width: float
) -> Scoring:
    """Count the incidents in square cells `cell` model units wide, and make the maps to score.

    The maps are the run's mean crime rate, a uniform map, and a kernel density of `earlier` points.
    """
    grid = Grid.covering(window.run.place.bounds, cell)
    if grid.size > _MOST_CELLS:
        raise InputError(
            f"--cell gives {grid.size:,} cells, and the limit is {_MOST_CELLS:,}. Raise it."
        )
    fine = Grid(grid.corner, cell / _FINER, (_FINER * grid.shape[0], _FINER * grid.shape[1]))
    rate = Canvas(window.run, fine).average("crime_rate", window.start, window.end)
    outside = np.where(np.isfinite(rate), 0.0, np.nan)
    maps = {"model": rate, "uniform": 1 + outside}
    if earlier is not None:
        maps["kernel_density"] = kernel_density(fine, earlier, width) + outside
    areas = block_sums(1 + outside, _FINER)
    counts = np.where(areas > 0, grid.count(incidents), np.nan)
    means = {name: block_means(image, _FINER) for name, image in maps.items()}
    return Scoring(grid, areas, counts, means)
