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
from hpccrime.geometry.frame import Frame
from hpccrime.report.maps import LABELS, Scale, draw_field, draw_map, extent, figure_of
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
    figure, axes = figure_of(len(LABELS), canvas.grid)
    for each, name in zip(axes.flat, LABELS, strict=True):
        image = canvas.average(name, start, end)
        draw_field(each, image, canvas.grid, run.place.frame, "", Scale.fitting(name, [image]))
    figure.suptitle(_heading(run, start, end), parse_math=False)
    return figure


def write_animation(run: Results, times: list[float], path: Path) -> None:
    canvas = Canvas(run, picture_grid(run.place, _PIXELS))
    images = [canvas.pattern("A", time) for time in times]
    figure, axes = figure_of(1, canvas.grid, width=6.0)
    title = _heading(run, times[-1], times[-1])
    shown = draw_field(
        axes[0, 0], images[-1], canvas.grid, run.place.frame, title, Scale.fitting("A", images)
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
    figure, axes = figure_of(2, canvases[0].grid, rows=2, width=5.0)
    for row, name in zip(axes, ("A", "rho"), strict=True):
        images = [
            canvas.average(name, each.start, each.end)
            for canvas, each in zip(canvases, windows, strict=True)
        ]
        scale = max((Scale.fitting(name, [image]) for image in images), key=lambda each: each.top)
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
    scale = Scale.fitting("crime_rate", [before])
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
    panels = {
        "hotspots": "Hotspots",
        "hotspot_diameter": "Hotspot diameter",
        "crime_integral": "Crime integral",
    }
    figure = Figure((12, 3.6), layout="constrained")
    curves: dict[str, list[dict[str, Any]]] = {}
    for row in rows:
        curves.setdefault(", ".join(f"{key} = {row[key]}" for key in keys[1:]), []).append(row)
    is_numeric = all(isinstance(row[keys[0]], int | float) for row in rows)
    for axes, (column, label) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        for name, members in curves.items():
            done = [
                row
                for row in members
                if row["status"] == "finished" and row.get(column) is not None
            ]
            points = [
                (row[keys[0]] if is_numeric else _as_text(row[keys[0]]), row[column])
                for row in done
            ]
            if points:
                axes.plot(
                    *zip(*sorted(points), strict=True),
                    "o-" if is_numeric else "o",
                    label=_as_text(name),
                )
        axes.set(xlabel=keys[0], ylabel=label)
    if 1 < len(curves) <= 12 and figure.axes[0].lines:
        figure.axes[0].legend(fontsize=8)
    return figure


def _as_text(value: object) -> str:
    return str(value)[-60:].replace("$", r"\$")
