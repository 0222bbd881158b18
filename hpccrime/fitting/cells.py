"""The square cells that fits and forecasts count a city's incidents in. Lengths are in metres."""

from functools import cache, cached_property
from typing import Any

import numpy as np
import shapely
from scipy import sparse
from scipy.special import ndtr
from shapely.geometry.base import BaseGeometry

from hpccrime.arrays import Array, Floats, Ints
from hpccrime.errors import InputError
from hpccrime.geometry.frame import Frame
from hpccrime.geometry.grid import Grid

#: The limit on the number of cells in the rectangle around the city.
MOST_CELLS = 1_000_000
#: A cell is left out if less than this share of its area lies inside the city.
_SLIVER = 1e-4
_POINTS_AT_ONCE = 5000


class Cells:
    """The cells of a grid that overlap the city. A "map" is an array with one value per cell."""

    def __init__(self, area: BaseGeometry, frame: Frame, size: float) -> None:
        self.area, self.frame, self.size = area, frame, size
        self.grid = grid = Grid.covering(np.array(area.bounds), size)
        if grid.size > MOST_CELLS:
            raise InputError(
                f"{size:g} m gives {grid.size:,} cells, and the limit is {MOST_CELLS:,}. Raise it."
            )
        shapely.prepare(area)
        boxes = self._boxes(grid.all_centres())
        ids = np.flatnonzero(shapely.intersects(area, boxes))
        covered = np.full(len(ids), size**2)
        is_cut = ~shapely.covers(area, boxes[ids])
        covered[is_cut] = shapely.area(self._clipped(boxes[ids[is_cut]]))
        is_kept = covered > _SLIVER * size**2
        #: `ids` is each cell's row-major index in the grid; `areas`, its area in the city, in km².
        self.ids: Ints = ids[is_kept]
        self.areas: Floats = covered[is_kept] / 1e6
        self._places = np.full(grid.size + 1, -1)
        self._places[self.ids] = np.arange(len(self.ids))
        self._blur = cache(self._blur_matrices)

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def centres(self) -> Floats:
        return self.grid.centres(*np.divmod(self.ids, self.grid.shape[1]))

    def holding(self, points: Floats) -> Ints:
        """Return the index of the cell that holds each point, or else of the nearest cell."""
        found: Ints = self._places[self.grid.cells_of(points)]
        if (is_stray := found < 0).any():
            from scipy.spatial import KDTree

            found[is_stray] = KDTree(self.centres).query(points[is_stray])[1]
        return found

    def image(self, values: Floats, outside: float = np.nan) -> Floats:
        """Return the cells' values as a 2D array on the whole grid, with row 0 in the south."""
        return np.append(values, outside)[self._places[:-1]].reshape(self.grid.shape)

    def density(self, points: Floats, width: float) -> Floats:
        """Return the points per km² in each cell, blurred by a Gaussian of σ = `width` metres."""
        if not width:
            return np.bincount(self.holding(points), minlength=len(self)) * (1e6 / self.size**2)
        image = np.zeros(self.grid.shape)
        for first in range(0, len(points), _POINTS_AT_ONCE):
            part = points[first : first + _POINTS_AT_ONCE]
            image += self._shares(part[:, 1], 1, width).T @ self._shares(part[:, 0], 0, width)
        return image.ravel()[self.ids] * (1e6 / self.size**2)

    def blurred(self, values: Floats, width: float) -> Floats:
        """Return the `density` expected if each cell held `values` points at random positions."""
        if width:
            across, up = self._blur(width)
            values = (up.T @ self.image(values, 0.0) @ across).ravel()[self.ids]
        return values * (1e6 / self.size**2)

    def _blur_matrices(self, width: float) -> list[Floats]:
        sides = enumerate(zip(self.grid.corner, self.grid.shape[::-1], strict=True))
        return [
            self._shares(start + self.size * (np.arange(count) + 0.5), axis, width, self.size)
            for axis, (start, count) in sides
        ]

    def _shares(self, places: Floats, axis: int, width: float, extent: float = 0.0) -> Floats:
        """Return the share of a Gaussian around each point in each grid column (axis 0) or row."""
        edges = self.grid.corner[axis] + self.size * np.arange(self.grid.shape[1 - axis] + 1)
        deviations = (edges - places[:, None]) / np.sqrt(width**2 + extent**2 / 12)
        below = (deviations > 0).astype(float)
        is_near = np.abs(deviations) < 6
        below[is_near] = ndtr(deviations[is_near])
        return np.diff(below, axis=1)

    def boxes(self) -> Array:
        return self._boxes(self.centres)

    def _boxes(self, centres: Floats) -> Array:
        return shapely.box(*(centres - self.size / 2).T, *(centres + self.size / 2).T)

    def shares_in(self, shapes: Array) -> Any:
        """Return a sparse matrix, shapes × cells, of the fraction of each cell in each shape."""
        pieces = self.boxes()
        is_cut = self.areas < (1 - 1e-9) * self.size**2 / 1e6
        pieces[is_cut] = self._clipped(pieces[is_cut])
        shape, cell = shapely.STRtree(pieces).query(shapes, "intersects")
        shares = np.ones(len(cell))
        is_split = ~shapely.covers(shapes[shape], pieces[cell])
        common = shapely.intersection(shapes[shape[is_split]], pieces[cell[is_split]])
        shares[is_split] = shapely.area(common) / 1e6 / self.areas[cell[is_split]]
        return sparse.csr_array((shares, (shape, cell)), (len(shapes), len(self)))

    def _clipped(self, boxes: Array) -> Array:
        """Clip boxes to the city, row by row, so that each is cut by only part of the outline."""
        pieces, bounds = boxes.copy(), shapely.bounds(boxes)
        for south in np.unique(bounds[:, 1]):
            row = bounds[:, 1] == south
            strip = shapely.intersection(self.area, shapely.box(*shapely.total_bounds(boxes[row])))
            pieces[row] = shapely.intersection(strip, boxes[row])
        return pieces
