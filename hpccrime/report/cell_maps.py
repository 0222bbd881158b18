"""Maps of recorded or forecast burglaries, kept too coarse to reveal a single incident."""

import math

import numpy as np

from hpccrime.analysis.canvas import block_sums
from hpccrime.arrays import Floats
from hpccrime.fitting.cells import Cells
from hpccrime.geometry.grid import Grid
from hpccrime.report.run_maps import MOST_PIXELS

_FINEST_METRES, _BLUR_METRES = 200.0, 400.0
#: Fewer incidents than this are not mapped, because blurring would not hide them.
FEWEST_SHOWN = 50
FEWEST_POOLED = 10


class Squares:
    """Grid cells joined into squares of 200 m or more. `areas` is each cell's area in the city."""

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
        """Sum an image of counts per cell into counts per square, with NaN outside the city."""
        return np.where(self._areas > 0, block_sums(counts, self._factor), np.nan)

    def density(self, counts: Floats) -> Floats:
        """Turn an image of counts per cell into each square's count per unit area of the city."""
        return self.totals(counts) / self._areas

    def recorded(self, counts: Floats, scale: float) -> dict[str, Floats]:
        """Return {title: `scale` × the blurred density of incidents}, or {} if they are too few."""
        if np.nansum(counts) < FEWEST_SHOWN:
            return {}
        return {f"Recorded, blurred over {self._blur:,.0f} m": self.blurred(counts, scale)}

    def blurred(self, counts: Floats, scale: float) -> Floats:
        """Return `scale` × the density of burglaries, pooled and then blurred.

        That lowers the peaks, so a model's map that stands beside a recorded one needs it too. Its
        `counts` must be for as long a time, since the pooling depends on their size.
        """
        from scipy.ndimage import gaussian_filter

        blurred, cover = (
            gaussian_filter(each, self._blur / self.metres, mode="constant")
            for each in (pooled(block_sums(counts, self._factor), self._areas), self._areas)
        )
        density: Floats = scale * blurred / np.where(self._areas > 0, cover, np.nan)
        # The faint tail of the blur around a lone incident would reveal where that incident was.
        density[density < np.nanmean(density) / 100] = 0.0
        return density

    def beside(
        self, recorded: dict[str, Floats], title: str, expected: Floats, scale: float
    ) -> dict[str, Floats]:
        """Return the `recorded` map, if there is one, and a map of `expected` counts made alike."""
        if not recorded:
            return {title: scale * self.density(expected)}
        return recorded | {f"{title}, blurred alike": self.blurred(expected, scale)}


def pooled(counts: Floats, areas: Floats) -> Floats:
    """Spread counts evenly over blocks of pixels, each doubled until it holds `FEWEST_POOLED` or
    spans the map. This protects addresses, which a blur would not, because a blur can be undone."""
    found, (j, i), side = np.zeros(counts.shape), np.indices(counts.shape), 1
    while areas.any():
        sums, cover = (block_sums(each, side)[j // side, i // side] for each in (counts, areas))
        is_done = (areas > 0) & ((sums >= FEWEST_POOLED) | (side >= max(counts.shape)))
        found[is_done] = (sums * areas)[is_done] / cover[is_done]
        counts, areas, side = counts * ~is_done, areas * ~is_done, 2 * side
    return found
