"""Convert between model coordinates and coordinates on the map."""

import json
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.data.crs import reproject
from hpccrime.errors import InputError
from hpccrime.geometry.grid import Grid
from hpccrime.settings import quantities

_FORMAT_VERSION = 1


@dataclass(frozen=True)
class Frame:
    """Places a domain on the map: the point p lies at `origin + p * metres_per_unit` in `crs`.

    `crs` is an equal-area projection in metres, centred on the city. It is None for a domain that
    came from no map, which has `metres_per_unit` only if the case sets `units.length`.
    """

    crs: str | None = None
    origin: tuple[float, float] = (0.0, 0.0)
    metres_per_unit: float | None = None

    def to_metres(self, points: Floats) -> Floats:
        return np.asarray(self.origin) + points * (self.metres_per_unit or 1.0)

    def from_metres(self, points: Floats) -> Floats:
        return (points - np.asarray(self.origin)) / (self.metres_per_unit or 1.0)

    def to_degrees(self, points: Floats) -> Floats:
        return reproject(self.to_metres(points), self.crs, "EPSG:4326")

    def from_degrees(self, points: Floats) -> Floats:
        self.require_map()
        return self.from_metres(reproject(points, "EPSG:4326", self.crs))

    def transform(self, grid: Grid, *, north_up: bool = False) -> Any:
        """Return rasterio's affine transform from a grid's (column, row) to metres in `crs`."""
        from rasterio import Affine

        (west, south), (_, north) = self.to_metres(grid.bounds.reshape(2, 2))
        pixel = grid.spacing * (self.metres_per_unit or 1.0)
        return Affine(pixel, 0, west, 0, *((-pixel, north) if north_up else (pixel, south)))

    def require_map(self) -> None:
        if self.crs is None:
            raise InputError(
                "this needs a domain that lies on the map. Give the case a domain.boundary."
            )

    def length(self, value: float | str) -> float:
        """Convert a length such as "250 m" to model units. A bare number is returned unchanged."""
        if not isinstance(value, str):
            return value
        if self.metres_per_unit is None:
            raise InputError(f'"{value}" needs a scale. Set units.length, or give a bare number.')
        return quantities.metres(value) / self.metres_per_unit

    def to_json(self) -> str:
        return json.dumps({"format_version": _FORMAT_VERSION, **asdict(self)})

    @classmethod
    def from_json(cls, text: str) -> Self:
        stored = json.loads(text)
        if stored["format_version"] > _FORMAT_VERSION:
            raise InputError(
                f"its map frame has format version {stored['format_version']}. Upgrade hpccrime."
            )
        return cls(stored["crs"], tuple(stored["origin"]), stored["metres_per_unit"])
