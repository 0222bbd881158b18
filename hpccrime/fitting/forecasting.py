"""Forecasts the burglaries of the coming days, with intervals, from all earlier records."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaln
from scipy.stats import nbinom

from hpccrime.arrays import Floats
from hpccrime.errors import caution
from hpccrime.fitting.city import City
from hpccrime.fitting.daily_totals import DailyTotals
from hpccrime.fitting.parameters import Values
from hpccrime.fitting.records import first_scored
from hpccrime.fitting.tracking import Tracker
from hpccrime.fitting.zones import Zones

#: Up to 46 past forecasts calibrate the intervals. They start 8 days apart, to cover each weekday.
_DAYS_APART, _MOST_PAST_FORECASTS = 8, 46
_FEW_PERIODS = 8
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


class Forecaster(Tracker):
    """Forecasts burglaries. `scatter` holds the spread of past errors for each kind of zone."""

    def __init__(
        self, city: City, values: Values, zones: Mapping[str, Zones], periods: ForecastPeriods
    ) -> None:
        records, (start, days, tuned_until) = city.records, periods
        self._totals = DailyTotals(records, tuned_until, days)
        super().__init__(city, values, tuned_until)
        known = start - first_scored(tuned_until)
        span = min(days, known // 2)
        if known < _FEW_PERIODS * days:
            caution(
                f"the records hold fewer than {_FEW_PERIODS} earlier periods of {days} days, so "
                "the intervals may be too narrow."
            )
        origins = range(start - span, start - known - 1, -_DAYS_APART)[:_MOST_PAST_FORECASTS][::-1]
        origins_seen = [day for day in origins if records.is_recorded[day : day + span].all()]
        past = defaultdict(list)
        for day in origins_seen or origins:
            self.advance_to(day)
            # To calibrate intervals, a period's first map is enough: simulating on adds little.
            expected = self.shares() * self._totals.ahead(day, span).sum()
            points = records.points_during(day, day + span)
            for name, each in zones.items():
                past[name].append((each.shares @ expected, each.count(points)))
        self.scatter = {name: Scatter.fitted(*np.concatenate(past[name], axis=1)) for name in zones}

    def expected(self, day: int, days: int) -> Floats:
        """Return each cell's expected burglaries in `days` days from `day`. Call in date order."""
        self.advance_to(day)
        daily = zip(self.shares_ahead(days), self._totals.ahead(day, days), strict=True)
        return np.asarray(sum(shares * total for shares, total in daily))
