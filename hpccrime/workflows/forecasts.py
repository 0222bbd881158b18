"""The `forecast` and `backtest` commands, which apply a stored fit to a file of incidents."""

import datetime
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import numpy as np
import shapely

from hpccrime.errors import InputError, caution, naming, one_line
from hpccrime.fitting import backtesting, zones
from hpccrime.fitting.cells import Cells
from hpccrime.fitting.city import City
from hpccrime.fitting.directory import Fit
from hpccrime.fitting.forecasting import Forecaster, ForecastPeriods
from hpccrime.fitting.records import (
    due_at_end,
    warn_of_gaps,
    warn_of_quiet_end,
    warn_of_thin_end,
)
from hpccrime.fitting.seasons import FEWEST_DAYS
from hpccrime.fitting.wording import stability_warnings
from hpccrime.geometry.outline import dissolve
from hpccrime.report.exports.forecasts import Forecast, Table
from hpccrime.report.pages.score_pages import Backtest
from hpccrime.report.places import Places
from hpccrime.workflows.fit_records import ONE_DAY, FitRecords, repeat_warnings_of, require_unseen

#: The cells that are forecast, and the zones of each kind: "cells", "city" and any "districts".
Areas = tuple[Cells, dict[str, zones.Zones]]


def areas_of(own: Cells, size: float, places: Places) -> Areas:
    """Return cells of side `size` metres, and the zones to forecast: cells, city and districts."""
    with naming("--cell"):
        cells = own if size == own.size else Cells(own.area, own.frame, size)
    if size < own.size:
        caution(
            f"--cell is finer than the fit's {own.size:g} m, so it shows no more detail. "
            "For that, fit with a smaller --size."
        )
    kinds = {"cells": zones.of_cells(own, cells), "city": zones.whole_city(own)}
    if districts := places.districts:
        shapes = districts.unrepaired(own.frame)
        shapes = np.array([dissolve(np.array([each])) for each in shapes], dtype=object)
        kinds["districts"] = zones.of_shapes(own, shapes)
        if not kinds["districts"].shares.sum():
            raise InputError(
                f"no polygon of {districts.source} lies in the city. Check the file and its crs."
            )
        inside = kinds["districts"].shares @ own.areas * 1e6
        if (is_out := inside < shapely.area(shapes) / 2).any():
            caution(
                f"{is_out.sum()} of the districts in {districts.source} lie mostly outside the "
                f'fitted city, such as "{one_line(districts.names[is_out.argmax()], 40)}". '
                "Only their part inside it is forecast."
            )
    places.require_on(own.frame, own.grid.bounds)
    return cells, kinds


def _tuned_until(fit: Fit, city: City, start: int) -> int:
    """Return the day before which forecasts are tuned: the day after the fit's last, or `start` if
    the records cover less than 90% of the fit's days."""
    seen = city.records.day(fit.last_day) + 1
    return seen if seen >= 0.9 * ((fit.last_day - fit.first_day).days + 1) else start


def _is_format_1(fit: Fit) -> bool:
    return bool(fit.summary["format_version"] < 2)


def _forecaster(
    fit: Fit, city: City, kinds: dict[str, zones.Zones], periods: ForecastPeriods
) -> closing[Forecaster]:
    given, peaks = (city, fit.estimate.values(), kinds, periods), fit.estimate.other_peaks()
    return closing(Forecaster(*given, other_peaks=peaks, as_format_1=_is_format_1(fit)))


def _warn(fit: Fit, model: Forecaster) -> list[str]:
    """Give the fit's warnings and those about the forecasts themselves, and return the latter."""
    for text in (warnings := [*model.warnings(), *stability_warnings(fit.summary)]):
        caution(text)
    repeat_warnings_of(fit)
    return warnings


def _seasons_in_words(fit: Fit, model: Forecaster, days: range) -> tuple[bool, str]:
    """Tell whether the forecasts that start on `days` follow seasons, and if not, why not."""
    if used := sum(map(model.totals.uses_seasons, days)):
        some = f", in {used:,} of the {len(days):,} forecasts" * (used < len(days))
        return True, f"The total follows the seasons of the earlier records{some}."
    if _is_format_1(fit):
        return False, "The total ignores seasons, as the fit is of format 1. Fit again to use them."
    return False, (
        "The total ignores seasons: the earlier records show none, or have fewer than the "
        f"{FEWEST_DAYS} days that it takes."
    )


def forecast(
    fit: Fit,
    paths: Sequence[Path],
    start: datetime.date | None,
    days: int,
    size: float,
    places: Places,
) -> Forecast:
    """Forecast from `start`, or else from the day after the last record."""
    areas = areas_of(fit.cells, size, places)
    return forecast_after(FitRecords.before(fit, paths, start), days, areas, places)


def forecast_after(known: FitRecords, days: int, areas: Areas, places: Places) -> Forecast:
    (cells, kinds), fit, name, start = areas, known.fit, known.name, known.last + ONE_DAY
    city = known.city(start)
    warn_of_gaps(city.records, name)
    warn_of_quiet_end(city.records, name)
    warn_of_thin_end(city.records, name)
    known.warn_of_unplaced(city.records)
    if not city.records.is_recorded[-1]:
        caution("the forecast begins in a gap, and its intervals are as if the records were fresh.")
    day = city.records.length
    periods = ForecastPeriods(day, days, _tuned_until(fit, city, day))
    with _forecaster(fit, city, kinds, periods) as model:
        expected = model.expected(day, days)

    def table(kind: str) -> Table:
        mean = kinds[kind].shares @ expected
        low, high = model.scatter(kind, day, days).interval(mean).astype(int)
        return {"expected": mean, "low": low, "high": high}

    districts = places.districts
    return Forecast(
        title=fit.summary["title"],
        start=start,
        days=days,
        cells=cells,
        by_cell=table("cells"),
        city=table("city"),
        by_district={"district": districts.names, **table("districts")} if districts else None,
        places=places,
        seasons=_seasons_in_words(fit, model, range(day, day + 1))[1],
        warnings=_warn(fit, model),
    )


def backtest(
    fit: Fit,
    paths: Sequence[Path],
    span: tuple[datetime.date, datetime.date],
    days: int,
    size: float,
    places: Places,
) -> Backtest:
    start, end = span
    require_unseen(fit, start)
    areas = areas_of(fit.cells, size, places)
    return backtest_from(FitRecords(fit, paths, end), start, days, areas, places)


def backtest_from(
    known: FitRecords, start: datetime.date, days: int, areas: Areas, places: Places
) -> Backtest:
    (cells, kinds), fit, name, end = areas, known.fit, known.name, known.last
    city = known.city(start)
    records, first = city.records, city.records.day(start)
    if not records.totals[first:].any():
        raise InputError(f"{name} has no incident from {start} to {end}. Check the dates.")
    if due_at_end(records) > 20:
        records = records.between(0, int(records.days[-1]) + 1)
        city, end = City(city.mesh, records, city.covariates), records.date(records.length - 1)
        caution(f"{name}: the records end on {end}, so the backtest ends there.")
    warn_of_gaps(records, name)
    warn_of_quiet_end(records, name)
    periods = ForecastPeriods(first, days, _tuned_until(fit, city, first))
    with _forecaster(fit, city, kinds, periods) as model:
        scores, expected, recorded, whole_days = backtesting.backtest(
            city, model, kinds, cells, periods
        )
    has_seasons, told = _seasons_in_words(fit, model, range(first, records.length, days))
    found = {"start": str(start), "end": str(end), "days": days, "cell_m": cells.size}
    found |= {"tuned_up_to": str(records.date(periods.tuned_until - 1)), **scores}
    found |= {"seasons": {"used": has_seasons, "note": told}, "warnings": _warn(fit, model)}
    return Backtest(fit.summary["title"], found, cells, expected, recorded, whole_days, places)
