"""A parameter sweep's page: some runs' final maps on a slider, charts of results, and a table."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpccrime.analysis.canvas import Canvas
from hpccrime.errors import InputError
from hpccrime.report import run_maps
from hpccrime.report.atlas import MOST_MOMENT_BYTES, Atlas, bytes_of, crime_layers, moment
from hpccrime.report.local_paths import without_folders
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
from hpccrime.report.provenance import grounds, warnings_of_fits, with_lack_of_records
from hpccrime.storage.results import Results

Rows = list[dict[str, Any]]
RESULTS = {
    "hotspots": "Hotspots",
    "hotspot_diameter": "Hotspot diameter",
    "crime_integral": "Crime integral",
}
#: The results that need no units. A page adds `crime_share` to each row.
_PLAIN_RESULTS = {"hotspots": "Hotspots", "crime_share": "Total crime, % of the highest"}
#: Every task of a SLURM array rewrites the page, so to save time only a few runs are mapped.
_MOST_MAPPED, _MOST_CURVES = 24, 100
_MOST_LISTED = 2000


def curves_of(rows: Rows, keys: list[str], column: str) -> dict[str, list[tuple[Any, float]]]:
    is_numeric = _is_numeric(rows, keys[0])
    curves: dict[str, list[tuple[Any, float]]] = {}
    for row in rows:
        if row["status"] == "finished" and row.get(column) is not None:
            # The folders go first, since a path that is cut short is no longer known as one.
            x = row[keys[0]] if is_numeric else without_folders(str(row[keys[0]]))[-60:]
            point = (x, row[column])
            curves.setdefault(_named(row, keys[1:]), []).append(point)
    return {name: sorted(points) for name, points in curves.items()}


def _is_numeric(rows: Rows, key: str) -> bool:
    return all(isinstance(row[key], int | float) for row in rows)


def _named(row: dict[str, Any], keys: list[str]) -> str:
    return ", ".join(f"{key} = {row[key]}" for key in keys)


def _chart(rows: Rows, keys: list[str], column: str, label: str) -> Chart:
    found = list(curves_of(rows, keys, column).items())[:_MOST_CURVES]
    is_text = any(isinstance(points[0][0], str) for _, points in found)
    curves = [
        Curve(name, [x for x, _ in each], [y for _, y in each], "points" if is_text else "both")
        for name, each in found
    ]
    return Chart(keys[0], label, curves, x_type="category" if is_text else "linear")


def _sampled(folder: Path, done: Rows) -> list[tuple[dict[str, Any], Results]]:
    """Return some of the finished rows, evenly spread, each with its run."""
    found = []
    for k in np.unique(np.linspace(0, len(done) - 1, min(len(done), _MOST_MAPPED)).round()):
        with suppress(InputError):  # The user may have deleted a run's files to save space.
            run = Results(folder / done[int(k)]["directory"])
            if run.case and run.place:
                found.append((done[int(k)], run))
    return found


def _atlas(
    sampled: list[tuple[dict[str, Any], Results]], count: int, keys: list[str]
) -> tuple[Atlas | None, list[str]]:
    """Return final maps of some of `count` runs on the first one's domain, and their folders."""
    rates, labels, first = {}, {}, None
    runs: list[Results] = []
    for row, run in sampled:
        with suppress(InputError):  # Or only its fields.
            name, place, time = row["directory"], run.place, run.saved_time(None)
            first = first or place
            is_near = np.allclose(place.bounds, first.bounds, atol=2 * first.spacing)
            if place.frame == first.frame and is_near:
                rates[name] = Canvas(run, run_maps.page_grid(first)).pattern("crime_rate", time)
                runs.append(run)
                labels[name] = f"{_named(row, keys)}; {run_maps.plain_time(run.case, time)}"
    if first is None or not rates:
        return None, []
    unit, factors = run_maps.rate_scale(runs)
    images = {name: factor * rates[name] for name, factor in zip(rates, factors, strict=True)}
    moments = {name: moment(labels[name], [each]) for name, each in images.items()}
    names = list(moments)
    while sum(bytes_of(moments[name]) for name in names) > 0.8 * MOST_MOMENT_BYTES:
        names = names[::2]
    layers = crime_layers({"Crime rate at the end": np.array(list(images.values()))}, unit)
    note = f"The slider goes through {len(names)} of the {count:,} finished runs."
    grid, shown = run_maps.page_grid(first), [moments[name] for name in names]
    return Atlas(grid, first.frame, layers, shown, note=note, slider="Run"), names


def _results(rows: Rows, keys: list[str], results: dict[str, str], form: str) -> PageSection:
    """Chart and tabulate some results. An unfinished run has none: it counted part of the time."""
    listed, table = rows[:_MOST_LISTED], Columns()
    for key in keys:
        is_numeric = _is_numeric(rows, key)
        table[key] = [Sortable(str(r[key]), r[key]) if is_numeric else str(r[key]) for r in listed]
    for key, label in results.items():
        table[label] = [number(r[key] if r["status"] == "finished" else None, form) for r in listed]
    charts = [
        _chart(rows, keys, *each) for each in results.items() if curves_of(rows, keys, each[0])
    ]
    return PageSection("members", "The runs", charts=charts, table=table)


def _sections(rows: Rows, keys: list[str], mapped: list[str]) -> list[PageSection]:
    listed = rows[:_MOST_LISTED]
    moments = [mapped.index(r["directory"]) if r["directory"] in mapped else None for r in listed]
    plain, full = _results(rows, keys, _PLAIN_RESULTS, ".4g"), _results(rows, keys, RESULTS, ".5g")
    plain.table["Status"] = [row["status"] for row in listed]
    if any(row["reason"] for row in listed):
        full.table["Why it ended"] = [row["reason"] or "" for row in listed]
    told = f"{len(listed):,} of {len(rows):,} are listed. sweep.csv has all, with more columns."
    title = "Results, in model units"
    return [
        replace(plain, moments=moments, notes=[told] * (len(listed) < len(rows))),
        replace(
            full,
            name="curves",
            title=title,
            charts=full.charts[1:],
            notes=[told],
            for_specialists=True,
        ),
    ]


def _hotspots_found(ended: Rows, keys: list[str]) -> str:
    low, high = (pick(ended, key=lambda row: row["hotspots"]) for pick in (min, max))
    if low["hotspots"] == high["hotspots"]:
        return f"Every finished run ends with {counted(low['hotspots'], 'hotspot')}."
    return "The hotspots at the end number from {} ({}) to {} ({}).".format(
        *(each for row in (low, high) for each in (row["hotspots"], _named(row, keys)))
    )


def _crime_found(ended: Rows, keys: list[str]) -> tuple[str, str]:
    """Say how much total crime differs between the runs, and which has the least and the most."""
    low, high = (pick(ended, key=lambda row: row["crime_share"]) for pick in (min, max))
    if (gap := high["crime_share"] - low["crime_share"]) < 0.5:
        return "all have about the same total crime", ""
    return (
        f"the one with the least crime has {gap:.0f}% less than the one with the most",
        f" Total crime is lowest with {_named(low, keys)}, and highest with {_named(high, keys)}.",
    )


def _findings(done: Rows, keys: list[str]) -> tuple[str, str]:
    """Return the page's answer, and what came out."""
    if not (ended := [row for row in done if row["hotspots"] is not None]):
        return "None of the simulations has finished.", "There is nothing to show yet."
    counts = " to ".join(
        dict.fromkeys(str(pick(r["hotspots"] for r in ended)) for pick in (min, max))
    )
    spots, (crime, where) = f"{counts} hotspot{'s' * (counts != '1')}", _crime_found(ended, keys)
    answer = f"The {len(ended):,} finished simulations end with {spots}, and {crime}."
    if len(ended) == 1:
        answer = f"The one finished simulation ends with {spots}."
    return answer, _hotspots_found(ended, keys) + where


def sweep_page(folder: Path, rows: Rows, keys: list[str]) -> Page:
    totals = [row["crime_integral"] if row["status"] == "finished" else None for row in rows]
    most = max(filter(None, totals), default=1.0)
    rows = [
        row | {"crime_share": total and 100 * total / most}
        for row, total in zip(rows, totals, strict=True)
    ]
    done = [row for row in rows if row["status"] == "finished"]
    sampled = _sampled(folder, done)
    runs, (atlas, mapped) = [run for _, run in sampled], _atlas(sampled, len(done), keys)
    answer, found = _findings(done, keys)
    unfinished = Counter(row["status"] for row in rows if row["status"] != "finished")
    chance = "A difference may be chance, unless runs with other random numbers show it too."
    if "seed" in keys:
        chance = "Runs that differ only in their random numbers show how much is chance."
    return Page(
        f"{folder.resolve().name}: a sweep",
        with_lack_of_records(answer, runs),
        overview(
            f"How does burglary depend on the setting{'s' * (len(keys) > 1)} {' and '.join(keys)}? "
            f"The sweep has {counted(len(rows), 'run')}, each with other values.",
            found,
            f"Each run is one simulation. {chance}" + f" {grounds(runs)}" * bool(runs),
        ),
        atlas,
        _sections(rows, keys, mapped),
        [
            *(
                f"Left out of the results: {counted(n, 'run')} ({s})."
                for s, n in unfinished.items()
            ),
            *warnings_of_fits(runs),
        ],
    )
