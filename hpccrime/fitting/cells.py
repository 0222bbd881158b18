"""A city as square cells, in metres. Fits and forecasts count incidents in these."""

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

#: Of the rectangle around the city.
MOST_CELLS = 1_000_000
#: A cell with a smaller share inside the city is left out.
_SLIVER = 1e-4
_POINTS_AT_ONCE = 5000


class Cells:
    """Those of a grid that the city touches. A map is an array with a value for each of them."""

    def __init__(self, area: BaseGeometry, frame: Frame, size: float) -> None:
        self.area, self.frame, self.size = area, frame, size
        self.grid = grid = Grid.covering(np.array(area.bounds), size)
        if grid.size > MOST_CELLS:
            raise InputError(
                f"{size:g} m gives {grid.size:,} cells, and the limit is {MOST_CELLS:,}. Raise it."
            )
        ids, covered = _overlap(area, grid)
        is_kept = covered > _SLIVER * size**2
        #: Their numbers in the grid, and how many km² of each lie in the city.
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
        """The cell of each point of the city. One in a sliver goes to the nearest."""
        found: Ints = self._places[self.grid.cells_of(points)]
        if (is_stray := found < 0).any():
            from scipy.spatial import KDTree

            found[is_stray] = KDTree(self.centres).query(points[is_stray])[1]
        return found

    def image(self, values: Floats, outside: float = np.nan) -> Floats:
        """A map on the whole grid, with row 0 in the south."""
        return np.append(values, outside)[self._places[:-1]].reshape(self.grid.shape)

    def around(self, points: Floats, width: float) -> Floats:
        """Points a km² in each cell, when each is spread as a Gaussian of deviation `width`."""
        if not width:
            return np.bincount(self.holding(points), minlength=len(self)) * (1e6 / self.size**2)
        image = np.zeros(self.grid.shape)
        for first in range(0, len(points), _POINTS_AT_ONCE):
            part = points[first : first + _POINTS_AT_ONCE]
            image += self._shares(part[:, 1], 1, width).T @ self._shares(part[:, 0], 0, width)
        found: Floats = image.ravel()[self.ids] * (1e6 / self.size**2)
        return found

    def blurred(self, values: Floats, width: float) -> Floats:
        """What `around` gives on average, if a map says how many points each cell holds."""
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
        """Of a Gaussian at each place, in each column (axis 0) or row of the grid."""
        edges = self.grid.corner[axis] + self.size * np.arange(self.grid.shape[1 - axis] + 1)
        deviations = (edges - places[:, None]) / np.sqrt(width**2 + extent**2 / 12)
        below = (deviations > 0).astype(float)
        is_near = np.abs(deviations) < 6
        below[is_near] = ndtr(deviations[is_near])
        return np.diff(below, axis=1)

    def boxes(self) -> Array:
        return _boxes(self.grid, self.ids)

    def shares_in(self, shapes: Array) -> Any:
        """A sparse matrix from counts by cell to counts by shape, which go by area."""
        pieces = self.boxes()
        is_cut = self.areas < (1 - 1e-9) * self.size**2 / 1e6
        pieces[is_cut] = _clipped(self.area, pieces[is_cut])
        shape, cell = shapely.STRtree(pieces).query(shapes, "intersects")
        shares = np.ones(len(cell))
        is_split = ~shapely.covers(shapes[shape], pieces[cell])
        common = shapely.intersection(shapes[shape[is_split]], pieces[cell[is_split]])
        shares[is_split] = shapely.area(common) / 1e6 / self.areas[cell[is_split]]
        return sparse.csr_array((shares, (shape, cell)), (len(shapes), len(self)))


def _boxes(grid: Grid, ids: Ints) -> Array:
    centres, half = grid.centres(*np.divmod(ids, grid.shape[1])), grid.spacing / 2
    boxes: Array = shapely.box(*(centres - half).T, *(centres + half).T)
    return boxes


def _clipped(area: BaseGeometry, boxes: Array) -> Array:
    """A row of cells at a time, so that each box meets only a little of a long shore."""
    pieces, bounds = boxes.copy(), shapely.bounds(boxes)
    for south in np.unique(bounds[:, 1]):
        row = bounds[:, 1] == south
        strip = shapely.intersection(area, shapely.box(*shapely.total_bounds(boxes[row])))
        pieces[row] = shapely.intersection(strip, boxes[row])
    return pieces


def _overlap(area: BaseGeometry, grid: Grid) -> tuple[Ints, Floats]:
    """The cells that touch an area, and how much of each it covers."""
    shapely.prepare(area)
    boxes = _boxes(grid, np.arange(grid.size))
    ids = np.flatnonzero(shapely.intersects(area, boxes))
    covered = np.full(len(ids), grid.spacing**2)
    is_cut = ~shapely.covers(area, boxes[ids])
    covered[is_cut] = shapely.area(_clipped(area, boxes[ids[is_cut]]))
    return ids, covered
