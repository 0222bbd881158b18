"""`report.html`: one page that needs nothing else, and no network."""

import base64
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from hpccrime.analysis.canvas import Canvas, analysis_grid, picture_grid
from hpccrime.analysis.hotspots import Hotspot, find_hotspots
from hpccrime.analysis.outlook import outlook
from hpccrime.analysis.tracks import LASTING, Track, follow
from hpccrime.analysis.units import time_label
from hpccrime.case.loading import as_toml
from hpccrime.geometry.grid import Grid
from hpccrime.report import charts
from hpccrime.report.facts import key_figures
from hpccrime.report.maps import LABELS, Scale
from hpccrime.storage import files
from hpccrime.storage.directory import RunDirectory
from hpccrime.storage.results import Results

MOST_TIMES = 61
_PIXELS = 480
_MOST_PICTURE_BYTES = 8_000_000  # A third more once encoded.
_MOST_MARKS, _MOST_LISTED = 1000, 300


def spread_over(times: list[float], most: int) -> list[float]:
    """At most so many of the times, with the first and the last."""
    return sorted({*times[:: max(1, -(-(len(times) - 1) // (most - 1)))], times[-1]})


def _embedded(data: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(data).decode()}"


def _marks(tracks: list[Track], time: float, grid: Grid) -> Iterator[list[float]]:
    """Circles in pixels from the top left, and whether each is lasting."""
    seen = [
        (track.sightings[time], track.is_lasting) for track in tracks if time in track.sightings
    ]
    for spot, is_lasting in sorted(seen, key=lambda each: -each[0].peak)[:_MOST_MARKS]:
        x, y = (np.array([spot.x, spot.y]) - grid.corner) / grid.spacing
        yield [
            round(x, 1),
            round(grid.shape[0] - y, 1),
            round(spot.diameter / 2 / grid.spacing, 1),
            int(is_lasting),
        ]


def _listed(run: Results, track: Track) -> dict[str, str]:
    spot: Hotspot = track.latest
    frame = run.place.frame
    row = {"x": f"{spot.x:.2f}", "y": f"{spot.y:.2f}"}
    if frame.crs:
        longitude, latitude = frame.to_degrees(np.array([[spot.x, spot.y]]))[0]
        row |= {"Longitude": f"{longitude:.4f}", "Latitude": f"{latitude:.4f}"}
    metres = frame.metres_per_unit
    return row | {
        "Diameter": f"{spot.diameter * metres:,.0f} m" if metres else f"{spot.diameter:.2f}",
        "Peak A": f"{spot.peak:.3g}",
        "Seen since": time_label(run.case, track.first),
        "Lasting": "yes" if track.is_lasting else "no",
        "On the wall": "yes" if spot.on_wall else "no",
    }


def _scale_bar(run: Results, grid: Grid) -> dict[str, Any]:
    metres = run.place.frame.metres_per_unit
    width = grid.shape[1] * grid.spacing * (metres / 1000 if metres else 1)
    length = max(m * 10.0 ** np.floor(np.log10(width / 4 / m)) for m in (1, 2, 5))
    return {
        "percent": 100 * length / width,
        "label": f"{length:g} {'km' if metres else 'model units'}",
    }


def write_report(run: Results) -> Path:
    times = spread_over(run.times.tolist(), MOST_TIMES)
    survey = Canvas(run, analysis_grid(run.place))
    tracks = follow((time, find_hotspots(survey.pattern("A", time), survey.grid)) for time in times)
    canvas = Canvas(run, picture_grid(run.place, _PIXELS))
    scales, pictures = [], {}
    for name in LABELS:
        images = [canvas.pattern(name, time).astype(np.float32) for time in times]
        scales.append(scale := Scale.fitting(name, images))
        pictures[name] = dict(zip(times, map(scale.png, images), strict=True))
    while (
        sum(len(each[time]) for each in pictures.values() for time in times) > _MOST_PICTURE_BYTES
    ):
        times = spread_over(times, len(times) // 2 + 1)
    frames = [
        {
            "label": time_label(run.case, time),
            "count": sum(time in track.sightings for track in tracks),
            "images": [_embedded(each[time], "png") for each in pictures.values()],
            "hotspots": list(_marks(tracks, time, canvas.grid)),
        }
        for time in times
    ]
    final = sorted(
        (track for track in tracks if track.last == times[-1]), key=lambda track: -track.latest.peak
    )
    prediction = outlook(run.case, run.inputs)
    templates = jinja2.Environment(loader=jinja2.PackageLoader("hpccrime.report"), autoescape=True)
    page = templates.get_template("report.html").render(
        title=run.case.title or run.path.resolve().name,
        summary=run.summary,
        figures=key_figures(run.summary),
        notes=run.inputs.notes,
        frames=frames,
        shape=canvas.grid.shape,
        bar=_scale_bar(run, canvas.grid),
        scales=[
            {
                "label": LABELS[each.name],
                "top": each.top,
                "colours": ",".join(f"rgb{c}" for c in each.palette()[::5]),
            }
            for each in scales
        ],
        hotspots=[_listed(run, track) for track in final[:_MOST_LISTED]],
        counts={
            "final": len(final),
            "lasting": sum(track.is_lasting for track in final),
            "passing": sum(not track.is_lasting and track.last < times[-1] for track in tracks),
        },
        lasting=LASTING,
        history=_embedded(charts.svg(charts.history_chart(run)), "svg+xml"),
        prediction=prediction.sentence(),
        stability=_embedded(charts.svg(charts.stability_chart(prediction)), "svg+xml"),
        interventions=run.case.intervention,
        settings=as_toml(run.case),
    )
    path: Path = RunDirectory(run.path).report
    files.write_text(path, page, durable=False)
    return path
