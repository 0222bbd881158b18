"""A page's maps: fields side by side on one grid, at one or more moments."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.geometry.frame import Frame
from hpccrime.geometry.grid import Grid
from hpccrime.report.packing import packed
from hpccrime.report.places import Named, Places, drawn

A_YEAR = "burglaries a km² a year"
#: ColorBrewer's scales, which are safe for colour-blind readers. All but RdBu only get darker.
CRIME_COLOURS, CHANGE_COLOURS = "YlOrRd", "RdBu_r"
#: For a field's colours in a picture, those in a page, where names must be legible on them.
PAGE_COLOURS = {
    "magma": CRIME_COLOURS,
    "inferno": "RdPu",
    "viridis": "YlGnBu",
    "cividis": "Blues",
    "plasma": "BuPu",
}
#: With the library and the places, a page then stays under 15 MB.
MOST_MOMENT_BYTES = 9_000_000
#: Degrees are interpolated between so many points a side, to within a metre in a city.
_KNOTS = 33


class View(NamedTuple):
    """A square, in the frame's model coordinates."""

    x: float
    y: float
    side: float


@dataclass(frozen=True)
class Layer:
    """One without `colours` has no map, and is only told under the pointer."""

    label: str
    unit: str
    colours: str | None = None
    top: float = 1.0
    bottom: float = 0.0


def crime_layers(images: dict[str, Floats], unit: str) -> list[Layer]:
    """On one scale, which a few extreme pixels do not stretch."""
    top = max(nearly_largest(image, times_mean=2) for image in images.values())
    return [Layer(label, unit, CRIME_COLOURS, top) for label in images]


def change_layer(label: str, unit: str, image: Floats) -> Layer:
    limit = nearly_largest(np.abs(image))
    return Layer(label, unit, CHANGE_COLOURS, limit, -limit)


def nearly_largest(image: Floats, times_mean: float = 0) -> float:
    """At least so many times the mean, or an even map would be all dark."""
    values = image[np.isfinite(image) & (image != 0)]
    if not len(values):
        return 1.0
    return float(f"{max(np.quantile(values, 0.998), times_mean * values.mean(), 1e-12):.2g}")


def moment(
    label: str, images: Sequence[Floats], hotspots: Sequence[Sequence[float]] = ()
) -> dict[str, Any]:
    """An image for each layer. A hotspot is its x, y, radius, and 1 if it is lasting."""
    return {"label": label, "images": [packed(each) for each in images], "hotspots": hotspots}


def bytes_of(moment: dict[str, Any]) -> int:
    return sum(len(each["codes"]) for each in moment["images"]) + 40 * len(moment["hotspots"])


@dataclass(frozen=True)
class Atlas:
    """`regions` are those of interventions. `slider` says what the moments differ in."""

    grid: Grid
    frame: Frame
    layers: Sequence[Layer]
    moments: Sequence[dict[str, Any]]
    places: Places = field(default_factory=Places)
    regions: Named | None = None
    note: str = ""
    slider: str = "Time"
    marks_hotspots: bool = False
    #: The layer that is printed largest.
    main: int = 0

    def data(self) -> dict[str, Any]:
        """For templates/maps.js."""
        from plotly.colors import diverging, sequential

        def stops(name: str) -> list[str]:
            return list(getattr(diverging if name == CHANGE_COLOURS else sequential, name))

        shapes = {**vars(self.places), "regions": self.regions}
        return {
            "bounds": self.grid.bounds.tolist(),
            "shape": self.grid.shape,
            "metres": self.frame.metres_per_unit,
            "degrees": self._degrees() if self.frame.crs else None,
            "layers": [
                vars(each) | {"colours": each.colours and stops(each.colours)}
                for each in self.layers
            ],
            "moments": self.moments,
            **{key: drawn(each, self.frame, self.grid) for key, each in shapes.items()},
        }

    def _degrees(self) -> list[Any]:
        x, y = np.linspace(self.grid.bounds[:2], self.grid.bounds[2:], _KNOTS).T
        degrees = self.frame.to_degrees(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
        degrees[:, 0] = np.unwrap(degrees[:, 0], period=360)
        return list(degrees.round(6).reshape(_KNOTS, _KNOTS, 2).tolist())
