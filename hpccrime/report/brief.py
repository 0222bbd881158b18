"""What a brief knows of a city, and the same as plain data."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from hpccrime.analysis import trends
from hpccrime.arrays import Array, Floats
from hpccrime.fitting.directory import Fit
from hpccrime.fitting.records import Records
from hpccrime.fitting.zones import daily_counts
from hpccrime.report.exports.forecasts import Forecast
from hpccrime.report.households import FEWEST_HOUSEHOLDS
from hpccrime.report.places import NamedShapes, Places
from hpccrime.report.withholding import is_withheld
from hpccrime.storage.gis_outputs import as_rows

#: A percentage of fewer burglaries than this is mostly chance.
FEWEST_FOR_PERCENT = 10
_AGAINST_CITY = np.array(["better", "in line", "worse"], object)


@dataclass(frozen=True)
class Brief:
    """`unplaced` counts each day's incidents that `records` lacks, as they have no usable place.
    `scores` is a backtest's result. If there is none, `better_end` is the `fit --end` that would
    leave days to score. Each of `plans` is a comparison of a scenario, with its `name`."""

    title: str
    fit: Fit
    records: Records
    unplaced: Floats
    places: Places
    households: Floats | None
    week: Forecast
    quarter: Forecast
    scores: dict[str, Any] | None
    better_end: datetime.date | None
    plans: Sequence[dict[str, Any]]

    @property
    def districts(self) -> NamedShapes:
        assert self.places.districts
        return self.places.districts

    @cached_property
    def year(self) -> Array:
        """The days of the last year that are on record."""
        days = np.arange(self.records.length)[-trends.YEAR_DAYS :]
        return days[~self.records.is_in_gap[days]]

    @cached_property
    def paired(self) -> trends.PairedDays:
        return trends.paired_days(~self.records.is_in_gap)

    def span(self, days: Array) -> dict[str, Any]:
        first, last = (str(self.records.date(days[end])) for end in (0, -1))
        daily = {"recorded": self.records.totals, "without_place": self.unplaced}
        counts = {key: int(each[days].sum()) for key, each in daily.items()}
        return {"start": first, "end": last, "days": len(days), **counts}

    @cached_property
    def city_trend(self) -> dict[str, Any]:
        earlier, later = self.span(self.paired.earlier), self.span(self.paired.later)
        # Without the unplaced incidents, a change in the geocoding would pass for a trend.
        totals = self.records.totals + self.unplaced
        direction = trends.city_direction(totals, self.paired)
        before, after = (float(totals[days].sum()) for days in self.paired[:2])
        return {
            "earlier": earlier,
            "later": later,
            "has_same_seasons": self.paired.has_same_seasons,
            "percent": 100 * (after / max(1, before) - 1),
            "direction": ("falling", "steady", "rising")[direction + 1],
        }

    def per_1000_households(self, counts: Floats) -> Floats:
        assert self.households is not None
        is_known = self.households >= FEWEST_HOUSEHOLDS
        return 1000 * counts / np.where(is_known, self.households, np.nan)

    @cached_property
    def by_district(self) -> dict[str, Array]:
        """The recorded figures of each district, with NaN for any that are unknown or withheld."""
        cells = self.fit.cells
        shapes = self.districts.in_frame(cells.frame)
        km2 = shapely.area(shapely.intersection(shapes, cells.area)) / 1e6
        # A district that only touches the city has no records, which is not the same as none.
        km2[km2 <= shapely.area(shapes) / 1e6 / 100] = np.nan
        daily = daily_counts(self.records, shapes)
        sides = trends.against_city(daily, self.records.totals, self.paired)

        def shown(days: Array) -> Floats:
            counts, total = daily[:, days].sum(axis=1), self.span(days)["recorded"]
            return np.where(np.isnan(km2) | is_withheld(km2, counts, total), np.nan, counts)

        recorded, before, after = map(shown, (self.year, *self.paired[:2]))
        yearly = recorded * trends.YEAR_DAYS / len(self.year)
        table = {
            "district": self.districts.names,
            "area_km2": km2,
            "recorded": recorded,
            "per_km2": yearly / km2,
            "earlier": before,
            "later": after,
            "percent": 100 * (after / np.where(before >= FEWEST_FOR_PERCENT, before, np.nan) - 1),
            "against_city": _AGAINST_CITY[sides + 1],
        }
        if self.households is not None:
            table["households"] = self.households
            table["per_1000_households"] = self.per_1000_households(yearly)
        return table

    def to_json(self) -> dict[str, Any]:
        return {
            "last_year": self.span(self.year),
            "trend": self.city_trend,
            "districts": [
                {key: value if value == value else None for key, value in row.items()}
                for row in as_rows(self.by_district)
            ],
            "next_week": self.week.to_json(),
            "next_quarter": self.quarter.to_json(),
            "backtest": self.scores,
            "plans": [
                {key: each[key] for key in ("name", "dates", "ranges")} for each in self.plans
            ],
        }
