"""The maps of an HTML page: fields side by side on one grid, with a slider for time or run."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.geometry.frame import Frame
from hpccrime.geometry.grid import Grid
from hpccrime.report.packing import packed
from hpccrime.report.places import NamedShapes, Places, shapes_for_page

A_YEAR = "burglaries per km² per year"
#: ColorBrewer's scales, safe for colour-blind readers: yellow to red, and blue to white to red.
CRIME_COLOURS, CHANGE_COLOURS = "YlOrRd", "RdBu_r"
#: A page replaces each matplotlib colour map with a paler one, on which place names are legible.
PAGE_COLOURS = {
    "magma": CRIME_COLOURS,
    "inferno": "RdPu",
    "viridis": "YlGnBu",
    "cividis": "Blues",
    "plasma": "BuPu",
}
#: The limit for a page's map images, so that with plotly.js and outlines the file is under 15 MB.
MOST_MOMENT_BYTES = 9_000_000
#: Longitude and latitude are interpolated on a grid of this many points a side, accurate to 1 m.
_KNOTS = 33


@dataclass(frozen=True)
class MapLayer:
    """One quantity on a page's maps."""

    label: str
    unit: str
    colours: str
    top: float
    bottom: float = 0.0


def crime_layers(images: dict[str, Floats], unit: str) -> list[MapLayer]:
    top = max(colour_limit(image, times_mean=2) for image in images.values())
    return [MapLayer(label, unit, CRIME_COLOURS, top) for label in images]


def change_layer(label: str, unit: str, image: Floats) -> MapLayer:
    limit = colour_limit(np.abs(image))
    return MapLayer(label, unit, CHANGE_COLOURS, limit, -limit)


def colour_limit(image: Floats, times_mean: float = 0) -> float:
    """Return a colour scale's top: the 99.8th percentile of nonzero values, to ignore outliers.

    It is at least `times_mean` times their mean, so that a uniform map is not all dark.
    """
    values = image[np.isfinite(image) & (image != 0)]
    if not len(values):
        return 1.0
    return float(f"{max(np.quantile(values, 0.998), times_mean * values.mean(), 1e-12):.2g}")


def moment(
    label: str, images: Sequence[Floats], hotspots: Sequence[Sequence[float]] = ()
) -> dict[str, Any]:
    """Return a slider position's data: an image per layer, and hotspots (x, y, radius, lasting)."""
    return {"label": label, "images": [packed(each) for each in images], "hotspots": hotspots}


def bytes_of(moment: dict[str, Any]) -> int:
    return sum(len(each["codes"]) for each in moment["images"]) + 40 * len(moment["hotspots"])


@dataclass(frozen=True)
class Atlas:
    """All the maps of a page. `moments` are the positions of its slider, `slider` is that slider's
    name for screen readers, and `regions` are the areas of the interventions."""

    grid: Grid
    frame: Frame
    layers: Sequence[MapLayer]
    moments: Sequence[dict[str, Any]]
    places: Places = field(default_factory=Places)
    regions: NamedShapes | None = None
    note: str = ""
    slider: str = "Time"
    marks_hotspots: bool = False
    #: The index of the layer whose map is enlarged when a page with three maps is printed.
    main: int = 0

    def data(self) -> dict[str, Any]:
        """Return the atlas as the JSON data that templates/maps.js draws."""
        from plotly.colors import diverging, sequential

        def stops(name: str) -> list[str]:
            return list(getattr(diverging if name == CHANGE_COLOURS else sequential, name))

        shapes = {**vars(self.places), "regions": self.regions}
        return {
            "bounds": self.grid.bounds.tolist(),
            "shape": self.grid.shape,
            "metres": self.frame.metres_per_unit,
            "degrees": self._degrees() if self.frame.crs else None,
            "layers": [vars(each) | {"colours": stops(each.colours)} for each in self.layers],
            "moments": self.moments,
            **{key: shapes_for_page(each, self.frame, self.grid) for key, each in shapes.items()},
        }

    def _degrees(self) -> list[Any]:
        x, y = np.linspace(self.grid.bounds[:2], self.grid.bounds[2:], _KNOTS).T
        degrees = self.frame.to_degrees(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
        degrees[:, 0] = np.unwrap(degrees[:, 0], period=360)
        return list(degrees.round(6).reshape(_KNOTS, _KNOTS, 2).tolist())
