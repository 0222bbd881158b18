"""The areas that a forecast is given for: cells of any size, districts, or the whole city."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from scipy import sparse

from hpccrime.arrays import Array, Floats, Ints
from hpccrime.fitting.cells import Cells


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


def of_shapes(cells: Cells, shapes: Array) -> Zones:
    shapely.prepare(shapes)

    def holding(points: Floats) -> Ints:
        zone, point = shapely.STRtree(shapely.points(points)).query(shapes, "intersects")
        # Zones may overlap, but a point on their borders belongs to the first of them alone.
        is_counted = shapely.contains_xy(shapes[zone], *points[point].T)
        on_border = np.flatnonzero(~is_counted)
        is_counted[on_border[np.unique(point[on_border], return_index=True)[1]]] = True
        return zone[is_counted]

    return Zones(cells.shares_in(shapes), holding)
