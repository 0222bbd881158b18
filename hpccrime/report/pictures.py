"""Pictures to put in a paper or a talk: of one run, of a comparison, and of a sweep."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image
from scipy.spatial import KDTree

from hpccrime.analysis.canvas import Canvas, picture_grid
from hpccrime.analysis.comparison import Window
from hpccrime.analysis.scoring import Scoring
from hpccrime.analysis.units import time_label
from hpccrime.arrays import Flags
from hpccrime.equations.table import ATTRACTIVENESS, FieldEntry
from hpccrime.geometry.frame import Frame
from hpccrime.report.maps import draw_field, draw_map, extent, figure_of
from hpccrime.report.pages.sweep_page import RESULTS, curves_of
from hpccrime.report.scales import Scale
from hpccrime.storage import files
from hpccrime.storage.results import Results

_PIXELS = 600
_DPI = 120


def save(figure: Figure, path: Path) -> None:
    with files.replacing(path) as draft:
        figure.savefig(draft, dpi=_DPI)


def _heading(run: Results, start: float, end: float) -> str:
    when = time_label(run.case, end) if start == end else f"mean over t = {start:.5g} to {end:.5g}"
    return f"{run.case.title[:80]}, {when}" if run.case.title else when


def run_picture(run: Results, start: float, end: float) -> Figure:
    canvas = Canvas(run, picture_grid(run.place, _PIXELS))
    figure, axes = figure_of(len(run.table.shown), canvas.grid)
    for each, field in zip(axes.flat, run.table.shown, strict=True):
        image = canvas.average(field.name, start, end)
        draw_field(each, image, canvas.grid, run.place.frame, "", Scale.fitting(field, [image]))
    figure.suptitle(_heading(run, start, end), parse_math=False)
    return figure


def draw_run(axes: Any, run: Results, field: FieldEntry, time: float) -> None:
    canvas = Canvas(run, picture_grid(run.place, _PIXELS))
    image, title = canvas.image(field.name, time), _heading(run, time, time)
    draw_field(axes, image, canvas.grid, run.place.frame, title, Scale.fitting(field, [image]))


def write_animation(run: Results, times: list[float], path: Path) -> None:
    canvas = Canvas(run, picture_grid(run.place, _PIXELS))
    images = [canvas.pattern("A", time) for time in times]
    figure, axes = figure_of(1, canvas.grid, width=6.0)
    title = _heading(run, times[-1], times[-1])
    shown = draw_field(
        axes[0, 0],
        images[-1],
        canvas.grid,
        run.place.frame,
        title,
        Scale.fitting(ATTRACTIVENESS, images),
    )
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
    canvases = [Canvas(each.run, picture_grid(each.run.place, _PIXELS)) for each in windows]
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
            run = canvas.run
            draw_field(
                place,
                image,
                canvas.grid,
                run.place.frame,
                f"{run.path.resolve().name} ({run.case.model})",
                scale,
            )
    first = windows[0]
    span = f"Mean over t = {first.start:.5g} to {first.end:.5g}"
    figure.suptitle(span if first.start < first.end else time_label(first.run.case, first.end))
    return figure


def difference_picture(scenario: Window, baseline: Window, zones: tuple[Flags, Flags]) -> Figure:
    """`zones` marks the points of the scenario in the region, and in the ring around it."""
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
    draw_map(
        right,
        after - before,
        grid,
        frame,
        title,
        "Change in the crime rate",
        cmap="coolwarm",
        vmin=-limit,
        vmax=limit,
    )
    nearest = KDTree(scenario.run.points).query(grid.all_centres())[1].reshape(grid.shape)
    for zone, style in ((zones[0], "solid"), (zones[0] | zones[1], "dashed")):
        shape = zone[nearest] & np.isfinite(after)
        if shape.any() and not shape.all():
            right.contour(
                shape,
                [0.5],
                extent=extent(grid, frame)[0],
                colors="k",
                linewidths=0.7,
                linestyles=style,
            )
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
    for each, (title, image) in zip(axes.flat, images.items(), strict=True):
        relative = image / (np.nanmean(image) or 1.0)
        draw_map(
            each,
            relative,
            scoring.grid,
            frame,
            title,
            "Times the city's mean",
            cmap="magma",
            vmin=0,
            vmax=8,
        )
    return figure


def sweep_picture(rows: list[dict[str, Any]], keys: list[str]) -> Figure:
    """Results against the first key, with a curve for each value of the others."""
    figure = Figure((12, 3.6), layout="constrained")
    for axes, (column, label) in zip(figure.subplots(1, 3), RESULTS.items(), strict=True):
        for name, points in curves_of(rows, keys, column).items():
            is_text = isinstance(points[0][0], str)
            places = [_as_text(x) if is_text else x for x, _ in points]
            axes.plot(
                places, [y for _, y in points], "o" if is_text else "o-", label=_as_text(name)
            )
        axes.set(xlabel=keys[0], ylabel=label)
    if 1 < len(figure.axes[0].lines) <= 12:
        figure.axes[0].legend(fontsize=8)
    return figure


def _as_text(value: object) -> str:
    return str(value)[-60:].replace("$", r"\$")
