"""Maps as pictures, in fixed and perceptually uniform colours."""

import io
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from hpccrime.arrays import Floats
from hpccrime.geometry.frame import Frame
from hpccrime.geometry.grid import Grid

LABELS = {"A": "Attractiveness A", "rho": "Burglar density ρ", "crime_rate": "Crime rate ρA"}
COLOURS = {"A": "inferno", "rho": "viridis", "crime_rate": "magma"}
_LEVELS = 96


@dataclass(frozen=True)
class Scale:
    """From 0 to `top`, in the colours of one field."""

    name: str
    top: float

    @classmethod
    def fitting(cls, name: str, images: list[Floats]) -> "Scale":
        """For a series of images. The first overshoot would leave all later ones dark."""
        later = images[len(images) // 2 :]
        top = max(float(np.nanmax(image, initial=0)) for image in later)
        mean = max(float(np.nansum(image)) / max(1, np.isfinite(image).sum()) for image in later)
        return cls(name, float(f"{max(top, 2 * mean, 1e-12):.2g}"))

    def palette(self) -> list[tuple[int, ...]]:
        colours = matplotlib.colormaps[COLOURS[self.name]](np.linspace(0, 1, _LEVELS), bytes=True)
        return [tuple(colour[:3]) for colour in colours.tolist()]

    def png(self, image: Floats) -> bytes:
        levels = np.rint(np.clip(image[::-1] / self.top, 0, 1) * (_LEVELS - 1))
        picture = Image.fromarray(np.nan_to_num(levels, nan=_LEVELS).astype(np.uint8))
        picture.putpalette(
            [part for colour in (*self.palette(), (255, 255, 255)) for part in colour]
        )
        picture.save(stream := io.BytesIO(), "png", transparency=_LEVELS)
        return stream.getvalue()


def figure_of(columns: int, grid: Grid, rows: int = 1, width: float = 4.2) -> tuple[Figure, Any]:
    height = (width - 1.0) * float(np.clip(grid.shape[0] / grid.shape[1], 0.3, 1.5)) + 0.7
    figure = Figure((width * columns, height * rows + 0.2), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def extent(grid: Grid, frame: Frame) -> tuple[list[float], str]:
    """The edges of a grid as matplotlib wants them, in km if there is a scale, and their unit."""
    unit = frame.metres_per_unit / 1000 if frame.metres_per_unit else 1.0
    return (unit * grid.bounds[[0, 2, 1, 3]]).tolist(), "km" if frame.metres_per_unit else ""


def draw_map(
    axes: Any, image: Floats, grid: Grid, frame: Frame, title: str, label: str, **style: Any
) -> Any:
    edges, unit = extent(grid, frame)
    shown = axes.imshow(image, origin="lower", extent=edges, **style)
    axes.set_title(title, fontsize=10, parse_math=False)
    axes.set_xlabel(unit)
    axes.tick_params(labelsize=8)
    axes.figure.colorbar(
        shown, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=label
    ).ax.tick_params(labelsize=8)
    return shown


def draw_field(axes: Any, image: Floats, grid: Grid, frame: Frame, title: str, scale: Scale) -> Any:
    style = {"cmap": COLOURS[scale.name], "vmin": 0, "vmax": scale.top}
    return draw_map(axes, image, grid, frame, title, LABELS[scale.name], **style)
