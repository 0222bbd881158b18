"""The city's burglaries a day. The PDE says where they fall; this says how many there are."""

import numpy as np
from scipy.signal import lfilter

from hpccrime.arrays import Flags, Floats, Ints
from hpccrime.fitting.background import WEEK
from hpccrime.fitting.city import first_scored
from hpccrime.fitting.records import Records

MEMORIES = (3.0, 5.0, 7.0, 10.0, 14.0, 21.0, 30.0, 45.0, 60.0, 90.0, 180.0, 365.0, 1000.0)
#: Burglaries that it takes to show that a weekday differs.
_WEEKDAY_EVIDENCE = 100.0


def recent_rate(counts: Floats, exposure: Floats | Flags, memory: float) -> Floats:
    """At the dawn of each day, and of the day after the last. Older days fade over `memory`."""
    total, days = (
        lfilter([1.0], [1.0, -np.exp(-1 / memory)], np.append(0.0, each))
        for each in (counts, exposure)
    )
    rate: Floats = (total + 0.1) / (days + 0.1)
    # In a gap nothing is learnt, and nothing must be forgotten.
    is_news = np.append(True, np.asarray(exposure, bool))
    return rate[np.maximum.accumulate(np.arange(len(rate)) * is_news)]


def periods_ahead(records: Records, tuned_until: int, days: int) -> tuple[Ints, Floats, Floats]:
    """For tuning: past days, and the burglaries and recorded days of the period after each."""
    span = min(days, tuned_until // 4)
    origins = np.arange(first_scored(tuned_until), tuned_until - span + 1)
    is_seen = ~records.is_missing[:tuned_until]
    counts, seen = (
        np.cumsum(np.append(0.0, each))
        for each in (records.totals[:tuned_until] * is_seen, is_seen)
    )
    return origins, counts[origins + span] - counts[origins], seen[origins + span] - seen[origins]


def best_rate(records: Records, rates: list[Floats], tuned_until: int, days: int) -> Floats:
    """The one that was likeliest, as a forecast of so many days, before `tuned_until`."""
    origins, counts, seen = periods_ahead(records, tuned_until, days)
    return max(rates, key=lambda rate: counts @ np.log(rate[origins]) - seen @ rate[origins])


class DailyTotals:
    """A level that follows the last weeks, times a factor for the day of the week."""

    def __init__(self, records: Records, tuned_until: int, days: int) -> None:
        is_seen = ~records.is_missing
        counts, weekdays = records.totals * is_seen, np.arange(records.length) % WEEK
        is_weekday = weekdays[:, None] == np.arange(WEEK)
        burglaries, seen = (
            np.cumsum(np.vstack([np.zeros(WEEK), is_weekday * each[:, None]]), axis=0)
            for each in (counts, is_seen)
        )
        even = seen * (burglaries.sum(axis=1) / np.maximum(seen.sum(axis=1), 1))[:, None]
        self._factors = (burglaries + _WEEKDAY_EVIDENCE) / (even + _WEEKDAY_EVIDENCE)
        exposure = is_seen * self._factors[np.arange(records.length), weekdays]
        levels = [recent_rate(counts, exposure, memory) for memory in MEMORIES]
        self._level = best_rate(records, levels, tuned_until, days)

    def ahead(self, day: int, days: int) -> Floats:
        """For each of so many days from `day`, as known at its dawn."""
        found: Floats = self._level[day] * self._factors[day, (day + np.arange(days)) % WEEK]
        return found
