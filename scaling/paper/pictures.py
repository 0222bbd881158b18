"""Draw the pictures of the paper's cases for docs/verification.md and docs/commands.md."""

import io
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from hpccrime.analysis.canvas import Canvas, picture_grid
from hpccrime.models.burglary.fields import ATTRACTIVENESS
from hpccrime.report.pictures import Scale, draw_field, figure_of
from hpccrime.storage.results import Results
from scaling.paper import runs, tables

Panel = tuple[str, float]


def save_small(figure: Figure, path: Path) -> None:
    """Save a figure as a PNG with 200 colours, which keeps the committed file small."""
    figure.savefig(stream := io.BytesIO(), format="png", dpi=80)
    picture = Image.open(stream).convert("RGB")
    picture.quantize(200, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def maps(folder: Path, rows: list[list[Panel]]) -> Figure:
    """Draw a grid of maps of the attractiveness A. Each panel names a bundled case and a time."""
    figure = None
    for j, row in enumerate(rows):
        for i, (name, time) in enumerate(row):
            run = Results(folder / runs.published_run(name).name)
            canvas = Canvas(run, picture_grid(run.place, 400))
            if figure is None:
                figure, axes = figure_of(len(row), canvas.grid, len(rows), width=3.6)
            image = canvas.pattern("A", run.saved_time(time))
            scale = Scale.fitting(ATTRACTIVENESS, [image])
            draw_field(
                axes[j, i], image, canvas.grid, run.place.frame, f"{name}, t = {time:g}", scale
            )
    assert figure is not None
    return figure


def eta_sweep(folder: Path) -> Figure:
    figure = Figure((11, 3.6), layout="constrained")
    count, diameter = figure.subplots(1, 2)
    rows, fine = tables.eta_sweep(folder), np.linspace(0.025, 0.45, 100)
    for axes, fit, columns, label in (
        (count, tables.published_count, ("all", "off the wall"), "Hotspots at t = 200"),
        (diameter, tables.published_diameter, ("diameter",), "Diameter"),
    ):
        axes.plot(fine, fit(fine), "k--", label="published fit")
        for name in columns:
            axes.plot(runs.ETAS, [row[name] for row in rows], "o", label=f"ours: {name}")
        axes.set(xlabel="η", ylabel=label, ylim=(0, None))
        axes.legend()
    return figure


def iterations(folder: Path) -> Figure:
    figure = Figure((12, 3.2), layout="constrained")
    for axes, case in zip(figure.subplots(1, 3, sharey=True), (1, 2, 3), strict=True):
        for tolerance in runs.TOLERANCES[::-1]:
            run = Results(folder / runs.table_run(case, 200, 50, tolerance).name)
            axes.plot(run.history["time"], run.history["iterations"], label=f"{tolerance:g}")
        if case > 1:
            quiet = Results(folder / f"case{case}-quiet").history
            axes.plot(quiet["time"], quiet["iterations"], "k:", label="1e-09, no noise")
        axes.set(title=f"Case {case}", xlabel="Time")
        axes.legend(title="Tolerance", fontsize=8)
    figure.axes[0].set(ylabel="Iterations a step", ylim=(0, None))
    return figure


def all_pictures(folder: Path) -> dict[str, Figure]:
    numbered = ("case1", "case2", "case3")
    square, city = runs.ROADS[:2], runs.ROADS[2:]
    return {
        "chicago": maps(folder, [[("chicago", time) for time in (0, 5, 200)]]),
        "cases": maps(
            folder, [[(name + kind, 200) for name in numbered] for kind in ("", "-agents")]
        ),
        "layers": maps(folder, [[("case2-quiet", 200), ("case3-quiet", 200), ("layers", 200)]]),
        "highway": maps(folder, [[(name, time) for time in (3, 9, 200)] for name in square]),
        "chicago-highway": maps(folder, [[(name, time) for name in city for time in (2, 200)]]),
        "eta": eta_sweep(folder),
        "iterations": iterations(folder),
    }
