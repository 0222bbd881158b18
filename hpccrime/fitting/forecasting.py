"""Expected burglaries in the coming days, from everything recorded before them."""

from collections.abc import Iterator, Mapping
from typing import Self

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.cautions import caution
from hpccrime.fitting.city import City, first_scored, first_tracked
from hpccrime.fitting.counts import Scatter
from hpccrime.fitting.daily_totals import DailyTotals
from hpccrime.fitting.parameters import Values
from hpccrime.fitting.tracking import Tracker
from hpccrime.fitting.zones import Zones

#: Earlier forecasts size the intervals. They start so far apart, and so on every weekday.
_APART, _MOST_EARLIER = 8, 46
_FEW_PERIODS = 8


class Forecaster:
    """Stands at the dawn of `start`. `scatter` has the intervals' size for each kind of zone."""

    def __init__(
        self,
        city: City,
        values: Values,
        zones: Mapping[str, Zones],
        *,
        start: int,
        days: int,
        tuned_until: int,
    ) -> None:
        self._records = records = city.records
        self._totals = DailyTotals(records, tuned_until, days)
        self._tracker = Tracker(city, values, first_tracked(tuned_until))
        known = start - first_scored(tuned_until)
        span = min(days, known // 2)
        if known < _FEW_PERIODS * days:
            caution(
                f"the records hold fewer than {_FEW_PERIODS} earlier periods of {days} days, so "
                "the intervals may be too narrow."
            )
        origins = range(start - span, start - known - 1, -_APART)[:_MOST_EARLIER][::-1]
        origins_seen = [day for day in origins if not records.is_missing[day : day + span].any()]
        earlier: dict[str, list[tuple[Floats, Floats]]] = {name: [] for name in zones}
        for day in origins_seen or origins:
            self._go_to(day)
            # The first day's map stands for the period's: running each ahead would add little.
            expected = self._tracker.shares() * self._totals.ahead(day, span).sum()
            points = records.points[records.during(day, day + span)]
            for name, each in zones.items():
                earlier[name].append((each.shares @ expected, each.count(points)))
        self.scatter = {
            name: Scatter.fitted(*np.concatenate(pairs, axis=1)) for name, pairs in earlier.items()
        }
        self._go_to(start)

    def _go_to(self, day: int) -> None:
        while self._tracker.day < day:
            self._tracker.observe()

    def expected(self, day: int, days: int) -> Floats:
        """By cell, over so many days from `day`, which is not before that of an earlier call."""
        self._go_to(day)
        maps: Iterator[Floats] = self._tracker.ahead(days)
        totals = self._totals.ahead(day, days)
        return np.asarray(sum(shares * total for shares, total in zip(maps, totals, strict=True)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._tracker.__exit__()
