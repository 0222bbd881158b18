"""Forecasts the burglaries of the coming days, with intervals, from all earlier records."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaln
from scipy.stats import nbinom
from scipy.stats import t as student

from hpccrime.arrays import Floats
from hpccrime.fitting.city import City
from hpccrime.fitting.daily_totals import DailyTotals
from hpccrime.fitting.false_hotspots import FalseHotspot, checked_forecast, hotspot_warning
from hpccrime.fitting.parameters import Z90, Peaks, Values
from hpccrime.fitting.records import Records, first_scored
from hpccrime.fitting.tracking import Tracker
from hpccrime.fitting.zones import Zones

#: Up to 46 past forecasts calibrate the intervals. They start 8 days apart, to cover each weekday.
_DAYS_APART, _MOST_PAST_FORECASTS = 8, 46
_FEW_PERIODS = 8
#: The intervals of the city's total come from the errors of two years, but not of the first weeks.
_ERROR_DAYS, _UNSETTLED_DAYS = 730, 28
_LEAST_MEAN = 1e-12


class ForecastPeriods(NamedTuple):
    """Periods of `days` days from day `start`. Only days before `tuned_until` serve for tuning."""

    start: int
    days: int
    tuned_until: int


class Scatter(NamedTuple):
    """The negative binomial distribution of a recorded count around its forecast μ. Its variance is
    μ + bursts·μ + drift·μ²."""

    bursts: float
    drift: float

    @classmethod
    def fitted(cls, expected: Floats, counts: Floats) -> Self:
        mean, is_struck = np.maximum(expected, _LEAST_MEAN), counts > 0
        struck = counts[is_struck]

        def cost(logs: Floats) -> float:
            excess = np.exp(logs[0]) + np.exp(logs[1]) * mean
            size, odds = (mean / excess)[is_struck], (excess / (1 + excess))[is_struck]
            rising = gammaln(struck + size) - gammaln(size) + struck * np.log(odds)
            return float((mean / excess * np.log1p(excess)).sum() - rising.sum())

        best = minimize(cost, np.log([0.1, 0.02]), method="L-BFGS-B", bounds=[(-9, 5)] * 2)
        return cls(*np.exp(best.x).tolist())

    def widened(self, periods: float) -> "Scatter":
        """Allow for having been fitted to so few independent periods, as Student's t does."""
        factor = float(student.ppf(0.95, periods) / Z90) ** 2
        return Scatter((1 + self.bursts) * factor - 1, self.drift * factor)

    def distribution(self, expected: Floats) -> Any:
        mean = np.maximum(expected, _LEAST_MEAN)
        excess = self.bursts + self.drift * mean
        return nbinom(mean / excess, 1 / (1 + excess))

    def interval(self, expected: Floats) -> Floats:
        """Return the 5% and the 95% quantile of each count, as two rows."""
        return self.distribution(expected).ppf([[0.05], [0.95]])

    def pit(self, expected: Floats, counts: Floats, random: np.random.Generator) -> Floats:
        """Return the randomised probability integral transform, which is uniform if calibrated."""
        law = self.distribution(expected)
        return law.cdf(counts - 1) + random.random(counts.shape) * law.pmf(counts)


class TotalErrors:
    """The errors of earlier forecasts of the city's total, one from each day."""

    def __init__(self, records: Records, totals: DailyTotals) -> None:
        self._records = records
        self._expected = cache(lambda day, days: totals.ahead(day, days).sum())

    def scatter(self, day: int, days: int) -> Scatter:
        """Return the scatter of the total of `days` days from `day`, from earlier days alone."""
        past, span = self._records.between(0, day), min(days, (day - _UNSETTLED_DAYS) // 2)
        origins = np.arange(_UNSETTLED_DAYS, day - span + 1)
        sums = np.cumsum(np.pad([past.totals, past.is_in_gap], ((0, 0), (1, 0))), axis=1)
        counts, unrecorded = sums[:, origins + span] - sums[:, origins]
        used = np.flatnonzero(unrecorded == unrecorded.min())[-_ERROR_DAYS:]
        expected = np.array([self._expected(each, span) for each in origins[used].tolist()])
        return Scatter.fitted(expected, counts[used]).widened(1 + (len(used) - 1) / span)


class Forecaster(Tracker):
    """Forecasts burglaries, and the scatter of their counts in each kind of zone.

    With `as_format_1`, the expected counts are those that a fit of that format has always given:
    they have no seasons, and keep any false hotspot.
    """

    def __init__(
        self,
        city: City,
        values: Values,
        zones: Mapping[str, Zones],
        periods: ForecastPeriods,
        *,
        other_peaks: Peaks = (),
        as_format_1: bool = False,
    ) -> None:
        records, (start, days, tuned_until) = city.records, periods
        self._records, self._cells, self._mends = records, city.cells, not as_format_1
        self.totals = DailyTotals(records, tuned_until, days, with_seasons=not as_format_1)
        self._errors = TotalErrors(records, self.totals)
        self._hotspots: list[tuple[int, FalseHotspot]] = []
        self._warnings = []
        super().__init__(city, values, tuned_until, other_peaks=other_peaks)
        known = start - first_scored(tuned_until)
        span = min(days, known // 2)
        if known < _FEW_PERIODS * days:
            self._warnings.append(
                f"the records hold fewer than {_FEW_PERIODS} earlier periods of {days} days, so "
                "the intervals are rough, and may be too narrow."
            )
        zones = {name: each for name, each in zones.items() if name != "city"}
        origins = range(start - span, start - known - 1, -_DAYS_APART)[:_MOST_PAST_FORECASTS][::-1]
        origins_seen = [day for day in origins if records.is_recorded[day : day + span].all()]
        past = defaultdict(list)
        for day in origins_seen or origins:
            self.advance_to(day)
            # To calibrate intervals, a period's first map is enough: simulating on adds little.
            expected = self.shares() * self.totals.ahead(day, span).sum()
            points = records.points_during(day, day + span)
            for name, each in zones.items():
                past[name].append((each.shares @ expected, each.count(points)))
        self._scatter = {name: Scatter.fitted(*np.hstack(past[name])) for name in zones}

    def scatter(self, kind: str, day: int, days: int) -> Scatter:
        """Return the scatter of the counts in that kind of zone, in `days` days from `day`."""
        return self._errors.scatter(day, days) if kind == "city" else self._scatter[kind]

    def expected(self, day: int, days: int) -> Floats:
        """Return each cell's expected burglaries in `days` days from `day`. Call in date order."""
        self.advance_to(day)
        maps, totals = self.shares_ahead(days), self.totals.ahead(day, days)
        past = self._records.between(0, day)
        expected, hotspot = checked_forecast(
            maps, totals, self.background, self._cells, past, mends=self._mends
        )
        if hotspot:
            self._hotspots.append((day, hotspot))
        return expected

    def warnings(self) -> list[str]:
        """Return the warnings about the forecasts made so far."""
        if not self._hotspots:
            return self._warnings
        told = hotspot_warning(self._hotspots, self._cells, self._records, mends=self._mends)
        return [told, *self._warnings]
