"""The areas that a forecast is given for: cells of any size, districts, or the whole city."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from scipy import sparse

from hpccrime.arrays import Array, Floats, Ints
from hpccrime.fitting.cells import Cells
from hpccrime.fitting.records import Records


@dataclass(frozen=True)
class Zones:
    """A set of areas. The matrix `shares` converts counts by model cell to counts by zone.

    `holding(points)` returns a zone's index once for each of the points that lies in that zone.
    """

    shares: Any
    holding: Callable[[Floats], Ints]

    def count(self, points: Floats) -> Floats:
        return np.bincount(self.holding(points), minlength=self.shares.shape[0]).astype(float)


def whole_city(cells: Cells) -> Zones:
    return Zones(np.ones((1, len(cells))), lambda points: np.zeros(len(points), int))


def of_cells(cells: Cells, others: Cells) -> Zones:
    if others is cells:
        return Zones(sparse.eye_array(len(cells), format="csr"), cells.holding)
    shares = cells.shares_in(others.boxes())
    # The target grid omits cells that barely touch the city, so rescale the shares to sum to 1,
    # or some burglaries would be lost.
    return Zones(shares @ sparse.diags_array(1 / shares.sum(axis=0).clip(1e-9)), others.holding)


def _points_in(shapes: Array, points: Floats) -> tuple[Ints, Ints]:
    """Return the indices of a shape and a point, for each point that lies in a shape."""
    shapely.prepare(shapes)
    shape, point = shapely.STRtree(shapely.points(points)).query(shapes, "intersects")
    # Shapes may overlap, but a point on their borders belongs to the first of them alone.
    is_counted = shapely.contains_xy(shapes[shape], *points[point].T)
    on_border = np.flatnonzero(~is_counted)
    is_counted[on_border[np.unique(point[on_border], return_index=True)[1]]] = True
    return shape[is_counted], point[is_counted]


def of_shapes(cells: Cells, shapes: Array) -> Zones:
    shapely.prepare(shapes)
    return Zones(cells.shares_in(shapes), lambda points: _points_in(shapes, points)[0])


def daily_counts(records: Records, shapes: Array) -> Floats:
    """Return the incidents of each day, with a row for each shape."""
    shape, point = _points_in(shapes, records.points)
    entries = (np.ones(len(point)), (shape, records.days[point]))
    return sparse.coo_array(entries, (len(shapes), records.length)).toarray()
