"""Forecasts the city's total number of burglaries per day. The PDE forecasts only their places."""

import numpy as np

from hpccrime.arrays import Flags, Floats, Ints
from hpccrime.fitting.records import WEEK, Records, fading_sums, first_scored

_MEMORY_DAYS = (3.0, 5.0, 7.0, 10.0, 14.0, 21.0, 30.0, 45.0, 60.0, 90.0, 180.0, 365.0, 1000.0)
#: The weight, in burglaries, of the prior belief that all weekdays have the same rate.
_WEEKDAY_EVIDENCE = 100.0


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


def tuning_periods(records: Records, tuned_until: int, days: int) -> tuple[Ints, Floats, Floats]:
    """Return each tuning period's first day, burglary count and number of recorded days."""
    span = min(days, tuned_until // 4)
    origins = np.arange(first_scored(tuned_until), tuned_until - span + 1)
    counts = np.cumsum(np.append(0.0, records.recorded_totals))
    seen = np.cumsum(np.append(0.0, records.is_recorded))
    return origins, counts[origins + span] - counts[origins], seen[origins + span] - seen[origins]


def best_rate(records: Records, rates: list[Floats], tuned_until: int, days: int) -> Floats:
    """Return the one of `rates` whose forecasts of the tuning periods have the best likelihood."""
    origins, counts, seen = tuning_periods(records, tuned_until, days)
    return max(rates, key=lambda rate: counts @ np.log(rate[origins]) - seen @ rate[origins])


class DailyTotals:
    """Forecasts daily totals as a moving average of recent days, times a factor for the weekday."""

    def __init__(self, records: Records, tuned_until: int, days: int) -> None:
        weekdays = np.arange(records.length) % WEEK
        is_weekday = weekdays[:, None] == np.arange(WEEK)
        burglaries, seen = (
            np.cumsum(np.vstack([np.zeros(WEEK), is_weekday * each[:, None]]), axis=0)
            for each in (records.recorded_totals, records.is_recorded)
        )
        even = seen * (burglaries.sum(axis=1) / np.maximum(seen.sum(axis=1), 1))[:, None]
        self._factors = (burglaries + _WEEKDAY_EVIDENCE) / (even + _WEEKDAY_EVIDENCE)
        exposure = records.is_recorded * self._factors[np.arange(records.length), weekdays]
        self._level = best_rate(records, recent_rates(records, exposure), tuned_until, days)

    def ahead(self, day: int, days: int) -> Floats:
        """Return the expected total on each of `days` days from `day`, from earlier days alone."""
        return self._level[day] * self._factors[day, (day + np.arange(days)) % WEEK]
