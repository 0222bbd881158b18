"""Which districts rose or fell beyond chance, in daily counts whose truth is known."""

import numpy as np
import pytest

from hpccrime.analysis.trends import against_city, city_direction, paired_days

DAYS = np.arange(730)
SEASONS = np.exp(0.3 * np.cos(DAYS / 58.1))
RATES = np.geomspace(0.02, 3, 60)[:, None] * SEASONS


def bursty(rates, seed):
    """Burglaries come three at a time, so their counts vary three times as much as Poisson ones."""
    return 3.0 * np.random.default_rng(seed).poisson(rates / 3)


def found(daily, is_recorded=DAYS >= 0):
    days = paired_days(is_recorded)
    totals = daily.sum(axis=0)
    return against_city(daily, totals, days), city_direction(totals, days)


@pytest.mark.parametrize(("later", "direction"), [(1, 0), (0.7, -1), (1.4, 1)])
def test_bursts_seasons_and_the_citys_own_change_flag_no_district(later, direction):
    trials = [found(bursty(RATES * np.where(DAYS < 365, 1, later), seed)) for seed in range(40)]
    assert np.mean([flags.any() for flags, _ in trials]) <= 0.2
    assert np.mean([city == direction for _, city in trials]) >= 0.85


def test_a_rise_and_a_fall_are_found_whether_sudden_or_slow():
    rates = RATES.copy()
    rates[-1, 550:] *= 0.3
    rates[-5] *= np.exp(DAYS / 730)
    rates[0] = 0
    flags, _ = found(bursty(rates, 0))
    assert (flags[-1], flags[-5], np.abs(flags).sum()) == (-1, 1, 2)


def test_a_gap_in_the_records_is_no_fall():
    is_recorded = (DAYS < 500) | (DAYS > 620)
    assert found(bursty(RATES, 0) * is_recorded, is_recorded)[1] == 0


def test_short_records_are_compared_in_halves():
    days = paired_days(np.ones(301, bool))
    assert (days.earlier[0], days.later[0], len(days.earlier), len(days.later)) == (
        1,
        151,
        150,
        150,
    )
    assert not days.has_same_seasons
