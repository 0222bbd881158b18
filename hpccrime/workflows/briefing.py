"""The `brief` command's work: it gathers the records, forecasts, a backtest and scenarios."""

import datetime
import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from hpccrime.analysis.trends import YEAR_DAYS
from hpccrime.errors import InputError, caution
from hpccrime.fitting.directory import Fit
from hpccrime.fitting.records import FEWEST_DAYS, FEWEST_INCIDENTS, WEEK, Records, require_enough
from hpccrime.geometry.frame import Frame
from hpccrime.report.brief import Brief
from hpccrime.report.households import read_households
from hpccrime.report.place_files import joined_by_name
from hpccrime.report.places import NamedShapes, Places
from hpccrime.report.scenario_wording import plainly_dropped
from hpccrime.storage.ensemble import SIDES, Ensemble
from hpccrime.workflows import forecasts
from hpccrime.workflows.comparing_members import compare_ensembles
from hpccrime.workflows.fit_records import FitRecords

_QUARTER_DAYS, _MOST_SCORED_WEEKS = 13 * WEEK, 52
_NOTABLE_SHARE = 0.05
_log = logging.getLogger("hpccrime")


def _plan(fit: Fit, path: Path) -> dict[str, Any]:
    """Compare the two sides of the scenario in `path`, which may also name one of them."""
    folder = path.resolve().parent if Ensemble(path).exists() else path
    planned, baseline = (Ensemble(folder / side) for side in SIDES)
    if not (planned.exists() and baseline.exists()):
        raise InputError(f"--scenario {path} holds no scenario. Name what `scenario -o` wrote.")
    if planned.about()["fit"] != fit.summary["digest"]:
        raise InputError(
            f"--scenario {path} was simulated with another fit than {fit.path}. Give the brief "
            "that fit, or run the scenario again with this one."
        )
    found = compare_ensembles(planned, baseline, None, lambda _: (None, None)).found
    if found["dropped"]:
        caution(f"Plan “{folder.resolve().name}”: {plainly_dropped(found)}")
    return found | {"name": folder.resolve().name}


def _better_end(records: Records) -> datetime.date | None:
    """Return a last day for a fit that leaves a year to score, or else a quarter of the records."""
    left = YEAR_DAYS if records.length >= 2 * YEAR_DAYS else records.length // 4
    stop = records.length - left
    is_enough = stop >= FEWEST_DAYS and records.totals[:stop].sum() >= FEWEST_INCIDENTS
    return records.date(stop - 1) if is_enough else None


def _first_scored(records: Records, fit: Fit) -> datetime.date | None:
    """Return the first day of the last whole weeks that the fit has not seen, and that have enough
    records before them for a forecast."""
    unseen = (records.length - 1 - records.day(fit.last_day)) // WEEK
    for first in range(
        records.length - WEEK * min(unseen, _MOST_SCORED_WEEKS), records.length, WEEK
    ):
        with suppress(InputError):
            require_enough(records, max(first, 0), "")
            return records.date(first) if records.recorded_totals[first:].any() else None
    return None


def _warn_of_cover(records: Records, districts: NamedShapes, frame: Frame) -> None:
    """Warn if the districts are not a division of the city, as a reader will suppose."""
    points = shapely.points(records.points_during(records.length - YEAR_DAYS, records.length))
    held = shapely.STRtree(points).query(districts.in_frame(frame), "contains")[1]
    holders = np.bincount(held, minlength=len(points))
    for is_meant, where in ((holders == 0, "no district"), (holders > 1, "more than one district")):
        if is_meant.sum() > _NOTABLE_SHARE * len(points):
            caution(
                f"{is_meant.mean():.0%} of the last year's burglaries lie in {where} of "
                f"{districts.source}, so the districts do not add up to the city."
            )


def brief(
    fit: Fit,
    paths: Sequence[Path],
    places: Places,
    *,
    start: datetime.date | None,
    households: tuple[Path, str | None] | None,
    scenarios: Sequence[Path],
    title: str | None,
) -> Brief:
    """Gather a brief from the records before `start`. `households` is a file and its column."""
    assert places.districts
    places = replace(places, districts=(districts := joined_by_name(places.districts)))
    areas = forecasts.areas_of(fit.cells, fit.cells.size, places)
    homes = read_households(*households, districts, fit.cells.frame) if households else None
    plans = [_plan(fit, path) for path in dict.fromkeys(scenarios)]
    known = FitRecords.before(fit, paths, start)
    _log.info("forecasting the week and the quarter after %s", known.last)
    week, quarter = (
        forecasts.forecast_after(known, n, areas, places) for n in (WEEK, _QUARTER_DAYS)
    )
    records, scores = known.records(), None
    if first := _first_scored(records, fit):
        _log.info("scoring the forecasts since %s", first)
        scores = forecasts.backtest_from(known, first, WEEK, areas, places).found
    better_end = _better_end(records)
    if fit.choice.start:
        known = FitRecords(fit, paths, known.last, is_whole=True)
        records = known.records()
    _warn_of_cover(records, districts, fit.cells.frame)
    title = title or f"{fit.city_name}: a brief on burglary"
    return Brief(
        *(title, fit, records, known.unplaced(records), places, homes),
        *(week, quarter, scores, better_end, plans),
    )
