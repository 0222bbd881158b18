"""Tells which districts did better or worse than their city, from one period to another.

A district is judged against the rest of the city, or a change in the city's total would show as a
trend in every one of them. Burglaries come in bursts, so counts vary more than Poisson ones. How
much more is measured within the two periods, where a change between them cannot add to it.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.signal import detrend
from scipy.special import betainc

from hpccrime.arrays import Flags, Floats, Ints

YEAR_DAYS = 365
#: The same days of two years are compared if there are this many, and otherwise two halves.
_FEWEST_PAIRED_DAYS = 91
#: Near repeats last some weeks, so the scatter is measured between stretches of about this length.
_STRETCH_DAYS, _FEWEST_STRETCHES = 28, 4
#: Of the districts that are flagged, at most this share is expected to be so by chance.
_FALSE_SHARE = 0.1
_TINY = 1e-9


class PairedDays(NamedTuple):
    """Equally many earlier and later days. With `has_same_seasons`, they are a year apart."""

    earlier: Ints
    later: Ints
    has_same_seasons: bool

    def stretches(self, daily: Floats) -> Floats:
        """Sum the last axis into stretches of days. A new first axis has the two periods."""
        count = max(_FEWEST_STRETCHES, round(len(self.later) / _STRETCH_DAYS))
        starts = np.arange(count) * len(self.later) // count
        periods = (daily[..., days] for days in (self.earlier, self.later))
        return np.array([np.add.reduceat(each, starts, axis=-1) for each in periods])


def paired_days(is_recorded: Flags) -> PairedDays:
    """Pair the last year with the one before, without the days that either has no records of."""
    days = np.arange(len(is_recorded))
    later = days[max(YEAR_DAYS, len(days) - YEAR_DAYS) :]
    later = later[is_recorded[later] & is_recorded[later - YEAR_DAYS]]
    if len(later) >= _FEWEST_PAIRED_DAYS:
        return PairedDays(later - YEAR_DAYS, later, has_same_seasons=True)
    recorded = days[is_recorded][-YEAR_DAYS:]
    half = len(recorded) // 2
    return PairedDays(recorded[-2 * half : -half], recorded[-half:], has_same_seasons=False)


def city_direction(totals: Floats, days: PairedDays) -> int:
    """Return 1 if the city's total rose by more than its paired stretches scatter, −1 if it fell,
    and otherwise 0. This is Student's paired test, at 5%."""
    earlier, later = days.stretches(totals)
    changes = later - earlier
    variance = max(float(changes.var(ddof=1)), float((earlier + later).mean()))
    limit = stats.t.ppf(0.975, len(changes) - 1) * np.sqrt(variance / len(changes))
    return int(np.sign(changes.mean()) * (abs(changes.mean()) > limit))


def _burstiness(counts: Floats, city: Floats) -> Floats:
    """Return the variance of each district's counts over their mean, without the swings of the city
    and the district's own slope. That figure is rough, so it is never taken as below the median."""
    shares = city / np.maximum(city.sum(axis=1, keepdims=True), _TINY)
    expected = counts.sum(axis=2, keepdims=True) * shares[:, None]
    residuals = detrend((counts - expected) / np.sqrt(np.maximum(expected, _TINY)))
    own = (residuals**2).sum(axis=(0, 2)) / (2 * (counts.shape[2] - 2))
    return np.maximum(own, np.median(own[own > 0]) if own.any() else 1).clip(1)


def against_city(daily: Floats, totals: Floats, days: PairedDays) -> Ints:
    """Return 1 for each district that did worse than the rest of the city beyond chance, −1 if it
    did better, and otherwise 0. `daily` has a row for each district. `totals` are the city's."""
    counts, city = days.stretches(daily), days.stretches(totals)
    own = counts.sum(axis=2)
    rest = city.sum(axis=1)[:, None] - own
    share = (rest[1] + 0.5) / (rest.sum(axis=0) + 1)
    # The rest of the city is a count too, whose own scatter matters beside a large district.
    variance = _burstiness(counts, city) * city.sum() / np.maximum(rest.sum(axis=0), _TINY)
    before, after = np.maximum(own / variance, _TINY)
    # These are the tails of the binomial distribution, for counts that need not be whole.
    above, below = betainc(after, before + 1, share), betainc(before, after + 1, 1 - share)
    chances = stats.false_discovery_control(np.minimum(1, 2 * np.minimum(above, below)))
    return np.where(above < below, 1, -1) * (chances <= _FALSE_SHARE)
