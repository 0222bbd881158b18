"""Matplotlib pictures for a paper or a talk: of one run, of a comparison, and of a sweep."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image
from scipy.spatial import KDTree

from hpccrime.analysis.canvas import Canvas, picture_grid
from hpccrime.analysis.comparison import zones
from hpccrime.analysis.scoring import Scoring
from hpccrime.analysis.units import time_label
from hpccrime.analysis.window import Window
from hpccrime.arrays import Floats
from hpccrime.equations.table import FieldEntry
from hpccrime.geometry.frame import Frame
from hpccrime.geometry.grid import Grid
from hpccrime.models.burglary.fields import ATTRACTIVENESS
from hpccrime.report.pages.sweep_page import RESULTS, curves_of
from hpccrime.report.run_maps import spread_over
from hpccrime.report.scales import Scale
from hpccrime.storage import files
from hpccrime.storage.results import Results

_PIXELS = 600
_DPI = 120
_MOST_FRAMES = 122


def save(figure: Figure, path: Path) -> None:
    with files.replacing(path) as draft:
        figure.savefig(draft, dpi=_DPI)


def figure_of(columns: int, grid: Grid, rows: int = 1, width: float = 4.2) -> tuple[Figure, Any]:
    height = (width - 1.0) * float(np.clip(grid.shape[0] / grid.shape[1], 0.3, 1.5)) + 0.7
    figure = Figure((width * columns, height * rows + 0.2), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def _extent(grid: Grid, frame: Frame) -> tuple[list[float], str]:
    """Return a grid's edges for imshow, and their unit: km if the domain has a real scale."""
    unit = frame.metres_per_unit / 1000 if frame.metres_per_unit else 1.0
    return (unit * grid.bounds[[0, 2, 1, 3]]).tolist(), "km" if frame.metres_per_unit else ""


def _draw_map(
    axes: Any, image: Floats, grid: Grid, frame: Frame, title: str, label: str, **style: Any
) -> Any:
    edges, unit = _extent(grid, frame)
    shown = axes.imshow(image, origin="lower", extent=edges, **style)
    label = label.replace("$", r"\$")
    axes.set_title(title, fontsize=10, parse_math=False)
    axes.set_xlabel(unit)
    axes.tick_params(labelsize=8)
    bar = axes.figure.colorbar(shown, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=label)
    bar.ax.tick_params(labelsize=8)
    return shown


def draw_field(axes: Any, image: Floats, grid: Grid, frame: Frame, title: str, scale: Scale) -> Any:
    style = {"cmap": scale.field.colours, "vmin": scale.bottom, "vmax": scale.top}
    return _draw_map(axes, image, grid, frame, title, scale.field.label, **style)


def _canvas(run: Results) -> Canvas:
    return Canvas(run, picture_grid(run.place, _PIXELS))


def _heading(run: Results, start: float, end: float) -> str:
    when = time_label(run.case, end) if start == end else f"mean over t = {start:.5g} to {end:.5g}"
    return f"{run.case.title[:80]}, {when}" if run.case.title else when


def run_picture(run: Results, start: float, end: float) -> Figure:
    canvas = _canvas(run)
    figure, axes = figure_of(len(run.table.shown), canvas.grid)
    for each, field in zip(axes.flat, run.table.shown, strict=True):
        image = canvas.average(field.name, start, end)
        draw_field(each, image, canvas.grid, run.place.frame, "", Scale.fitting(field, [image]))
    figure.suptitle(_heading(run, start, end), parse_math=False)
    return figure


def draw_run(axes: Any, run: Results, field: FieldEntry, time: float) -> None:
    canvas = _canvas(run)
    image, title = canvas.image(field.name, time), _heading(run, time, time)
    draw_field(axes, image, canvas.grid, run.place.frame, title, Scale.fitting(field, [image]))


def write_animation(run: Results, end: float, path: Path) -> None:
    canvas, times = _canvas(run), spread_over(run.times[run.times <= end].tolist(), _MOST_FRAMES)
    images = [canvas.pattern("A", time) for time in times]
    figure, axes = figure_of(1, canvas.grid, width=6.0)
    title, scale = _heading(run, times[-1], times[-1]), Scale.fitting(ATTRACTIVENESS, images)
    shown = draw_field(axes[0, 0], images[-1], canvas.grid, run.place.frame, title, scale)
    screen = FigureCanvasAgg(figure)
    screen.draw()
    figure.set_layout_engine("none")
    stills = []
    for time, image in zip(times, images, strict=True):
        shown.set_data(image)
        axes[0, 0].title.set_text(_heading(run, time, time))
        screen.draw()
        stills.append(Image.fromarray(np.asarray(screen.buffer_rgba())).convert("RGB"))
    stills[0].save(path, save_all=True, append_images=stills[1:], duration=200, loop=0)


def side_by_side(windows: tuple[Window, Window]) -> Figure:
    canvases = [_canvas(each.run) for each in windows]
    ours, theirs = (each.run.table for each in windows)
    fields = [each for each in ours.state if each.name in theirs.names]
    figure, axes = figure_of(2, canvases[0].grid, rows=len(fields), width=5.0)
    for row, field in zip(axes, fields, strict=True):
        images = [
            canvas.average(field.name, each.start, each.end)
            for canvas, each in zip(canvases, windows, strict=True)
        ]
        scales = [Scale.fitting(field, [image]) for image in images]
        scale = Scale(field, max(s.top for s in scales), min(s.bottom for s in scales))
        for place, image, canvas in zip(row, images, canvases, strict=True):
            title = f"{canvas.run.path.resolve().name} ({canvas.run.case.model})"
            draw_field(place, image, canvas.grid, canvas.run.place.frame, title, scale)
    first = windows[0]
    span = f"Mean over t = {first.start:.5g} to {first.end:.5g}"
    figure.suptitle(span if first.start < first.end else time_label(first.run.case, first.end))
    return figure


def difference_picture(
    scenario: Window, baseline: Window, indices: list[int], ring_width: float
) -> Figure:
    """Map both crime rates and their difference, outlining the interventions with `indices`."""
    grid, frame = picture_grid(scenario.run.place, _PIXELS), scenario.run.place.frame
    after, before = (
        Canvas(each.run, grid).average("crime_rate", each.start, each.end)
        for each in (scenario, baseline)
    )
    figure, ((left, middle, right),) = figure_of(3, grid, width=4.8)
    scale = Scale.fitting(baseline.run.table.crime_rate, [before])
    draw_field(left, before, grid, frame, "Baseline", scale)
    draw_field(middle, after, grid, frame, "Scenario", scale)
    limit = float(np.nanmax(np.abs(after - before))) or 1.0
    title = "Scenario − baseline (solid: region, dashed: ring)"
    colours = {"cmap": "coolwarm", "vmin": -limit, "vmax": limit}
    _draw_map(right, after - before, grid, frame, title, "Change in the crime rate", **colours)
    lines = {"extent": _extent(grid, frame)[0], "colors": "k", "linewidths": 0.7}
    nearest = KDTree(scenario.run.points).query(grid.all_centres())[1].reshape(grid.shape)
    region, ring = zones(scenario.run, indices, scenario.run, ring_width)
    for zone, style in ((region, "solid"), (region | ring, "dashed")):
        shape = zone[nearest] & np.isfinite(after)
        if shape.any() and not shape.all():
            right.contour(shape, [0.5], linestyles=style, **lines)
    figure.suptitle(_heading(scenario.run, scenario.start, scenario.end), parse_math=False)
    return figure


def scoring_picture(scoring: Scoring, frame: Frame) -> Figure:
    titles = {
        "model": "Model: mean crime rate",
        "kernel_density": "Kernel density of earlier incidents",
    }
    images = {"Recorded incidents": scoring.counts}
    images |= {title: scoring.maps[name] for name, title in titles.items() if name in scoring.maps}
    figure, axes = figure_of(len(images), scoring.grid, width=4.8)
    colours = {"cmap": "magma", "vmin": 0, "vmax": 8}
    for each, (title, image) in zip(axes.flat, images.items(), strict=True):
        relative = image / (np.nanmean(image) or 1.0)
        _draw_map(each, relative, scoring.grid, frame, title, "Times the city's mean", **colours)
    return figure


def sweep_picture(rows: list[dict[str, Any]], keys: list[str]) -> Figure:
    """Plot results against a sweep's first varied key, one curve per combination of the others."""
    figure = Figure((12, 3.6), layout="constrained")
    for axes, (column, label) in zip(figure.subplots(1, 3), RESULTS.items(), strict=True):
        for name, points in curves_of(rows, keys, column).items():
            x, y = zip(*points, strict=True)
            if isinstance(x[0], str):
                axes.plot([*map(_as_text, x)], y, "o", label=_as_text(name))
            else:
                axes.plot(x, y, "o-", label=_as_text(name))
        axes.set(xlabel=keys[0], ylabel=label)
    if 1 < len(figure.axes[0].lines) <= 12:
        figure.axes[0].legend(fontsize=8)
    return figure


def _as_text(value: object) -> str:
    return str(value)[-60:].replace("$", r"\$")
