"""Forecasts the city's total number of burglaries per day. The PDE forecasts only their places."""

import numpy as np

from hpccrime.arrays import Flags, Floats, Ints
from hpccrime.fitting.records import WEEK, Records, fading_sums, first_scored
from hpccrime.fitting.seasons import Seasons

_MEMORY_DAYS = (3.0, 5.0, 7.0, 10.0, 14.0, 21.0, 30.0, 45.0, 60.0, 90.0, 180.0, 365.0, 1000.0)
#: The weight, in burglaries, of the prior belief that all weekdays have the same rate.
_WEEKDAY_EVIDENCE = 100.0
#: The seasons are estimated anew after this many days.
_SEASONS_KEPT_DAYS = 14


def recent_rates(records: Records, exposure: Floats | Flags) -> list[Floats]:
    """Return, for each of `_MEMORY_DAYS`, a moving average of the burglaries on earlier days.

    It divides by `exposure`: how many ordinary days each day counts as, 0 if it was not recorded.
    """
    counts, days = np.append(0.0, records.recorded_totals), np.append(0.0, exposure)
    # Through a gap in the records, the rate stays at its value from before the gap.
    latest = np.maximum.accumulate(np.arange(len(days)) * (days != 0))
    return [
        ((fading_sums(counts, memory) + 0.1) / (fading_sums(days, memory) + 0.1))[latest]
        for memory in _MEMORY_DAYS
    ]


def tuning_periods(
    records: Records, tuned_until: int, days: int, seasons: Floats | float = 1.0
) -> tuple[Ints, Floats, Floats]:
    """Return each tuning period's first day, burglary count and number of recorded days, in which
    a day counts as much as its factor in `seasons`."""
    span = min(days, tuned_until // 4)
    origins = np.arange(first_scored(tuned_until), tuned_until - span + 1)
    counts = np.cumsum(np.append(0.0, records.recorded_totals))
    seen = np.cumsum(np.append(0.0, records.is_recorded * seasons))
    return origins, counts[origins + span] - counts[origins], seen[origins + span] - seen[origins]


def best_memory(
    records: Records,
    rates: list[Floats],
    tuned_until: int,
    days: int,
    seasons: Floats | float = 1.0,
) -> int:
    """Return which of `rates` forecasts the tuning periods with the best likelihood."""
    origins, counts, seen = tuning_periods(records, tuned_until, days, seasons)
    return int(np.argmax([counts @ np.log(each[origins]) - seen @ each[origins] for each in rates]))


class DailyTotals:
    """Forecasts daily totals as a moving average of recent days, times a factor for the weekday
    and, if `with_seasons` and the earlier records show them, one for the season."""

    def __init__(
        self, records: Records, tuned_until: int, days: int, *, with_seasons: bool = True
    ) -> None:
        self._records, self._tuning, self._with_seasons = records, (tuned_until, days), with_seasons
        weekdays = np.arange(records.length) % WEEK
        is_weekday = weekdays[:, None] == np.arange(WEEK)
        burglaries, seen = (
            np.cumsum(np.vstack([np.zeros(WEEK), is_weekday * each[:, None]]), axis=0)
            for each in (records.recorded_totals, records.is_recorded)
        )
        even = seen * (burglaries.sum(axis=1) / np.maximum(seen.sum(axis=1), 1))[:, None]
        self._factors = (burglaries + _WEEKDAY_EVIDENCE) / (even + _WEEKDAY_EVIDENCE)
        self._exposure = records.is_recorded * self._factors[np.arange(records.length), weekdays]
        rates = recent_rates(records, self._exposure)
        self._plain_memory = best_memory(records, rates, tuned_until, days)
        self._known: dict[int, tuple[Seasons, Floats]] = {}

    def _seasons_and_levels(self, day: int) -> tuple[Seasons, Floats]:
        """Return the seasons known on `day`, and each day's level once they are taken out."""
        stop = day - day % _SEASONS_KEPT_DAYS if self._with_seasons else 0
        if stop not in self._known:
            records = self._records
            seasons = Seasons.estimated(records, stop)
            factors = seasons.factors(np.arange(records.length))
            rates = recent_rates(records, self._exposure * factors)
            # Seasons fit the days that they were estimated from too well, and so favour too long a
            # memory. The memory that is best without them is too short, so the two are averaged.
            memory = best_memory(records, rates, *self._tuning, factors)
            self._known[stop] = seasons, (rates[memory] + rates[self._plain_memory]) / 2
        return self._known[stop]

    def uses_seasons(self, day: int) -> bool:
        return bool(self._seasons_and_levels(day)[0].amplitudes.any())

    def ahead(self, day: int, days: int) -> Floats:
        """Return the expected total on each of `days` days from `day`, from earlier days alone."""
        (seasons, levels), coming = self._seasons_and_levels(day), day + np.arange(days)
        return levels[day] * self._factors[day, coming % WEEK] * seasons.factors(coming)
