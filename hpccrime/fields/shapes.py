"""Roads, stations and districts in model coordinates, and the fields computed from them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import shapely

from hpccrime.arrays import Array, Floats

#: Each decay profile's cut-off distance and function of distance, with distances in units of width.
_PROFILES: dict[str, tuple[float, Callable[[Floats], Floats]]] = {
    "gaussian": (8.0, lambda d: np.exp(-d * d / 2)),
    "exponential": (30.0, lambda d: np.exp(-d)),
    "step": (1.0, np.ones_like),
}
_POINTS_AT_ONCE = 200_000


@dataclass(frozen=True)
class Shapes:
    shapes: Array
    values: Floats

    def to_wkb(self) -> bytes:
        return bytes(shapely.to_wkb(shapely.geometrycollections(self.shapes), byte_order=1))

    @classmethod
    def from_wkb(cls, data: bytes, values: Floats) -> Self:
        try:
            return cls(shapely.get_parts(shapely.from_wkb(data)), values)
        except shapely.errors.GEOSException as error:
            raise ValueError(error) from None

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.shapes)

    def nearness(self, x: Floats, y: Floats, width: float, profile: str | None) -> Floats:
        """Return a field that is 1 on the shapes and decays with the distance from the nearest."""
        reach, fall = _PROFILES[profile or "gaussian"]
        result = np.zeros(len(x))
        for first in range(0, len(x), _POINTS_AT_ONCE):
            part = slice(first, first + _POINTS_AT_ONCE)
            (near, _), distances = self._tree.query_nearest(
                shapely.points(x[part], y[part]), reach * width, True, all_matches=False
            )
            result[first + near] = fall(distances / width)
        return result

    def value_at(self, x: Floats, y: Floats, default: float) -> Floats:
        """Return the value of the last polygon that contains each point, or else `default`."""
        holder = np.full(len(x), -1)
        for first in range(0, len(x), _POINTS_AT_ONCE):
            part = slice(first, first + _POINTS_AT_ONCE)
            points = shapely.STRtree(shapely.points(x[part], y[part]))
            polygon, point = points.query(self.shapes, "intersects")
            np.maximum.at(holder, first + point, polygon)
        return np.append(self.values, default)[holder]
