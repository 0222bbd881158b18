"""Maps as pictures, in fixed and perceptually uniform colours."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hpccrime.arrays import Floats
from hpccrime.geometry.frame import Frame
from hpccrime.geometry.grid import Grid
from hpccrime.report.scales import Scale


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
    label = label.replace("$", r"\$")
    axes.set_title(title, fontsize=10, parse_math=False)
    axes.set_xlabel(unit)
    axes.tick_params(labelsize=8)
    axes.figure.colorbar(
        shown, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=label
    ).ax.tick_params(labelsize=8)
    return shown


def draw_field(axes: Any, image: Floats, grid: Grid, frame: Frame, title: str, scale: Scale) -> Any:
    style = {"cmap": scale.field.colours, "vmin": scale.bottom, "vmax": scale.top}
    return draw_map(axes, image, grid, frame, title, scale.field.label, **style)
