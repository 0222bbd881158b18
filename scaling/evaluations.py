"""Measure on the cities of ../shared/data whether evaluations and trends can be believed.

placebos  each district in turn, as a programme that did nothing
effects   Chicago's ten busiest districts in turn, with 30% of their records removed or moved
trends    the districts that a brief flags, as recorded and with the dates shuffled
"""

from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from hpccrime.analysis.trends import against_city, paired_days
from hpccrime.arrays import Array
from hpccrime.fitting.programmes import Periods, Programme
from hpccrime.fitting.records import Records
from hpccrime.fitting.zones import daily_counts
from hpccrime.report.place_files import read_places
from scaling import commands
from scaling.commands import Rows
from scaling.fitting import CITIES, DATA
from scaling.near_repeats import city_outline, city_records

_RING_METRES, _YEAR, _SHARE, _SHUFFLES = 1000.0, 365, 0.3, 100


@cache
def _city(name: str) -> tuple[Records, Array]:
    boundary, incidents = (DATA / each for each in CITIES[name][:2])
    file = DATA / "chicago_community_areas.geojson" if name == "Chicago" else boundary
    districts = read_places(file, None, None, None).districts
    return city_records(boundary, incidents), districts.in_frame(city_outline(boundary)[1])


def _programme(records: Records, shapes: Array, district: int, days: int) -> Programme:
    """Return a programme of `days` days, which starts a year before the records end."""
    start, is_treated = records.length - _YEAR, np.arange(len(shapes)) == district
    periods = Periods.with_baseline(start, start + days)
    return Programme(records, shapes, is_treated, _RING_METRES, periods)


def _holds_zero(ends: list[float]) -> bool:
    return ends[0] <= 0 <= ends[1]


def _untreated(name: str, days: int) -> list[dict[str, Any]]:
    (records, shapes), rows = _city(name), []
    for district in range(len(shapes)):
        programme = _programme(records, shapes, district, days)
        region, test = programme.effect("region"), programme.displacement_difference()
        rows.append(
            {
                "region holds 0": _holds_zero(region["interval"]),
                "ring holds 0": _holds_zero(programme.effect("ring")["interval"]),
                "WDD, widened": _holds_zero(test["interval"]),
                "WDD, Poisson": _holds_zero(test["poisson_interval"]),
                "warned of a peak": bool(programme.spikes()),
                "smallest detectable": region["smallest_detectable_percent"] / 100,
            }
        )
    return rows


def _in_percent(rows: list[dict[str, Any]]) -> dict[str, float]:
    return {key: 100 * float(np.mean([row[key] for row in rows])) for key in rows[0]}


def placebos(folder: Path, lengths: tuple[int, ...] = (_YEAR, 91)) -> Rows:
    table = []
    for days in lengths:
        found = {name: _untreated(name, days) for name in CITIES}
        found["pooled"] = [row for rows in found.values() for row in rows]
        table += [
            {"days": days, "city": name, "districts": len(rows), **_in_percent(rows)}
            for name, rows in found.items()
        ]
    return table


def effects(folder: Path) -> Rows:
    (records, shapes), random, rows = _city("Chicago"), np.random.default_rng(0), []
    is_during = records.days >= records.length - _YEAR
    busiest = np.argsort(-daily_counts(records, shapes).sum(axis=1))[:10]
    for district in busiest.tolist():
        region = shapes[district]
        is_taken = shapely.contains_xy(region, *records.points.T) & is_during
        is_taken &= random.random(len(is_taken)) < _SHARE
        around = region.buffer(_RING_METRES / 2).difference(region.buffer(1))
        points = records.points.copy()
        points[is_taken] = random.choice(
            points[shapely.contains_xy(around, *points.T)], is_taken.sum()
        )
        as_recorded, removed, moved = (
            _programme(each, shapes, district, _YEAR)
            for each in (records, records.only(~is_taken), replace(records, points=points))
        )
        region, ring = removed.effect("region"), moved.effect("ring")
        rows.append(
            {
                "estimate": region["percent"] / 100,
                "detected": region["interval"][1] < 0,
                "smallest detectable": region["smallest_detectable_percent"] / 100,
                "moved, and counted in the ring": (
                    ring["change"] - as_recorded.effect("ring")["change"]
                )
                / is_taken.sum(),
                "ring's estimate": ring["percent"] / 100,
                "ring's rise detected": ring["interval"][0] > 0,
            }
        )
    return [_in_percent(rows)]


def flagged(folder: Path) -> Rows:
    def count(records: Records, shapes: Array) -> int:
        days = paired_days(~records.is_in_gap)
        sides = against_city(daily_counts(records, shapes), records.totals, days)
        return int(np.count_nonzero(sides))

    rows, random = [], np.random.default_rng(0)
    for name in CITIES:
        records, shapes = _city(name)
        shuffled = [
            count(replace(records, points=random.permutation(records.points)), shapes)
            for _ in range(_SHUFFLES)
        ]
        rows.append(
            {"city": name, "districts": len(shapes), "as recorded": count(records, shapes)}
            | {"shuffled, mean": float(np.mean(shuffled)), "shuffled, most": max(shuffled)}
        )
    return rows


if __name__ == "__main__":
    commands.run_parts(__doc__, {"placebos": placebos, "effects": effects, "trends": flagged})
