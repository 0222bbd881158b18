"""A parameter sweep's page: some runs' final maps on a slider, charts of results, and a table."""

from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hpccrime.analysis.canvas import Canvas
from hpccrime.analysis.units import when
from hpccrime.errors import InputError
from hpccrime.report import run_maps
from hpccrime.report.atlas import MOST_MOMENT_BYTES, Atlas, bytes_of, crime_layers, moment
from hpccrime.report.parts import (
    Chart,
    Columns,
    Curve,
    Page,
    PageSection,
    Sortable,
    counted,
    number,
    overview,
)
from hpccrime.storage.results import Results

Rows = list[dict[str, Any]]
RESULTS = {
    "hotspots": "Hotspots",
    "hotspot_diameter": "Hotspot diameter",
    "crime_integral": "Crime integral",
}
#: Every task of a SLURM array rewrites the page, so to save time only a few runs are mapped.
_MOST_MAPPED, _MOST_CURVES = 24, 100
_MOST_LISTED = 2000


def curves_of(rows: Rows, keys: list[str], column: str) -> dict[str, list[tuple[Any, float]]]:
    is_numeric = _is_numeric(rows, keys[0])
    curves: dict[str, list[tuple[Any, float]]] = {}
    for row in rows:
        if row["status"] == "finished" and row.get(column) is not None:
            point = (row[keys[0]] if is_numeric else str(row[keys[0]])[-60:], row[column])
            curves.setdefault(_named(row, keys[1:]), []).append(point)
    return {name: sorted(points) for name, points in curves.items()}


def _is_numeric(rows: Rows, key: str) -> bool:
    return all(isinstance(row[key], int | float) for row in rows)


def _named(row: dict[str, Any], keys: list[str]) -> str:
    return ", ".join(f"{key} = {row[key]}" for key in keys)


def _chart(rows: Rows, keys: list[str], column: str) -> Chart:
    found = list(curves_of(rows, keys, column).items())[:_MOST_CURVES]
    is_text = any(isinstance(points[0][0], str) for _, points in found)
    curves = [
        Curve(name, [x for x, _ in each], [y for _, y in each], "points" if is_text else "both")
        for name, each in found
    ]
    return Chart(keys[0], RESULTS[column], curves, x_type="category" if is_text else "linear")


def _atlas(folder: Path, done: Rows, keys: list[str]) -> tuple[Atlas | None, list[str]]:
    """Return final maps of some finished runs on the first one's domain, and their folders."""
    rates, labels, first = {}, {}, None
    runs: list[Results] = []
    for k in np.unique(np.linspace(0, len(done) - 1, min(len(done), _MOST_MAPPED)).round()):
        row = done[int(k)]
        with suppress(InputError):  # The user may have deleted a run's fields to save space.
            run, name = Results(folder / row["directory"]), row["directory"]
            place, time = run.place, run.saved_time(None)
            first = first or place
            is_near = np.allclose(place.bounds, first.bounds, atol=2 * first.spacing)
            if place.frame == first.frame and is_near:
                rates[name] = Canvas(run, run_maps.page_grid(first)).pattern("crime_rate", time)
                runs.append(run)
                labels[name] = f"{_named(row, keys)}; {when(run.case, time)}"
    if first is None or not rates:
        return None, []
    unit, factors = run_maps.rate_scale(runs)
    images = {name: factor * rates[name] for name, factor in zip(rates, factors, strict=True)}
    moments = {name: moment(labels[name], [each]) for name, each in images.items()}
    names = list(moments)
    while sum(bytes_of(moments[name]) for name in names) > 0.8 * MOST_MOMENT_BYTES:
        names = names[::2]
    layers = crime_layers({"Crime rate at the end": np.array(list(images.values()))}, unit)
    note = f"Finished members that are mapped: {len(names)} of {len(done):,}."
    grid, shown = run_maps.page_grid(first), [moments[name] for name in names]
    return Atlas(grid, first.frame, layers, shown, note=note, slider="Member"), names


def _members_section(rows: Rows, keys: list[str], mapped: list[str]) -> PageSection:
    listed, table = rows[:_MOST_LISTED], Columns()
    for key in keys:
        is_numeric = _is_numeric(rows, key)
        table[key] = [Sortable(str(r[key]), r[key]) if is_numeric else str(r[key]) for r in listed]
    table["Status"] = [r["status"] + (f": {r['reason']}" if r["reason"] else "") for r in listed]
    table |= {label: [number(r[key], ".5g") for r in listed] for key, label in RESULTS.items()}
    moments = [mapped.index(r["directory"]) if r["directory"] in mapped else None for r in listed]
    told = f"{len(listed):,} of {len(rows):,} are listed. sweep.csv has all, with more columns."
    return PageSection("members", "The members", table=table, moments=moments, notes=[told])


def _found(done: Rows, keys: list[str]) -> str:
    if not (ended := [row for row in done if row["hotspots"] is not None]):
        return "No member has finished yet."
    low, high = (pick(ended, key=lambda row: row["hotspots"]) for pick in (min, max))
    hotspots = f"Every finished member ends with {counted(low['hotspots'], 'hotspot')}."
    if low["hotspots"] < high["hotspots"]:
        hotspots = "The hotspots at the end number from {} ({}) to {} ({}).".format(
            *(each for row in (low, high) for each in (row["hotspots"], _named(row, keys)))
        )
    crime = [row["crime_integral"] for row in ended]
    return f"{hotspots} The crime integral goes from {min(crime):.4g} to {max(crime):.4g}."


def sweep_page(folder: Path, rows: Rows, keys: list[str]) -> Page:
    done = [row for row in rows if row["status"] == "finished"]
    atlas, mapped = _atlas(folder, done, keys)
    charts = [_chart(rows, keys, column) for column in RESULTS if curves_of(rows, keys, column)]
    unfinished = Counter(row["status"] for row in rows if row["status"] != "finished")
    sections = [PageSection("curves", "Results, in model units", charts=charts)] if done else []
    chance = "To see how much of a difference is chance, vary the seed too."
    if "seed" in keys:
        chance = "The differences between seeds show how much is chance."
    return Page(
        f"{folder.resolve().name}: a sweep",
        "",
        overview(
            f"How do the hotspots depend on {' and '.join(keys)}? The sweep has "
            f"{counted(len(rows), 'run')}.",
            _found(done, keys),
            f"Each member is one simulation. {chance}",
        ),
        atlas,
        [*sections, _members_section(rows, keys, mapped)],
        [f"{counted(count, 'member')}: {status}." for status, count in unfinished.items()],
    )
