"""Maps that are made from records. None is fine enough to show where a single incident was."""

import math

import numpy as np

from hpccrime.analysis.canvas import block_sums
from hpccrime.arrays import Floats
from hpccrime.fitting.cells import Cells
from hpccrime.geometry.grid import Grid
from hpccrime.report.run_maps import MOST_PIXELS

_FINEST_METRES, _BLUR_METRES = 200.0, 400.0
#: Blurring would not hide fewer incidents than these.
FEWEST_SHOWN = 50
FEWEST_POOLED = 10


class Squares:
    """Squares of whole cells, of 200 m or more. `areas` is an image of the km² in the city."""

    def __init__(self, grid: Grid, areas: Floats, metres_per_unit: float) -> None:
        size = grid.spacing * metres_per_unit
        self._factor = math.ceil(max(_FINEST_METRES / size, max(grid.shape) / MOST_PIXELS) - 1e-6)
        self._areas = block_sums(areas, self._factor)
        rows, columns = self._areas.shape
        self.grid = Grid(grid.corner, grid.spacing * self._factor, (rows, columns))
        self.metres = size * self._factor
        self._blur = max(_BLUR_METRES, self.metres)
        self.note = f"The squares are {self.metres:,.0f} m wide."

    @classmethod
    def of(cls, cells: Cells) -> "Squares":
        return cls(cells.grid, cells.image(cells.areas), cells.frame.metres_per_unit or 1.0)

    def totals(self, counts: Floats) -> Floats:
        """From an image of counts by cell."""
        return np.where(self._areas > 0, block_sums(counts, self._factor), np.nan)

    def density(self, counts: Floats) -> Floats:
        """A km²."""
        return self.totals(counts) / self._areas

    def recorded(self, counts: Floats, scale: float) -> dict[str, Floats]:
        """`scale` times the blurred density of incidents, by its title; nothing if they are few."""
        from scipy.ndimage import gaussian_filter

        if np.nansum(counts) < FEWEST_SHOWN:
            return {}
        blurred, cover = (
            gaussian_filter(each, self._blur / self.metres, mode="constant")
            for each in (pooled(block_sums(counts, self._factor), self._areas), self._areas)
        )
        density = scale * blurred / np.where(self._areas > 0, cover, np.nan)
        # The far tail of a lone incident would point back at it.
        return {f"Recorded, blurred over {self._blur:,.0f} m": _to_hundredths(density)}


def pooled(counts: Floats, areas: Floats) -> Floats:
    """Counts spread evenly over groups of squares that hold enough. A blur alone can be undone."""
    found, (j, i), side = np.zeros(counts.shape), np.indices(counts.shape), 1
    while areas.any():
        sums, cover = (block_sums(each, side)[j // side, i // side] for each in (counts, areas))
        is_done = (areas > 0) & ((sums >= FEWEST_POOLED) | (side >= max(counts.shape)))
        found[is_done] = (sums * areas)[is_done] / cover[is_done]
        counts, areas, side = counts * ~is_done, areas * ~is_done, 2 * side
    return found


def _to_hundredths(image: Floats) -> Floats:
    """Values below a hundredth of the mean become 0."""
    return np.where(image < np.nanmean(image) / 100, 0.0, image)
