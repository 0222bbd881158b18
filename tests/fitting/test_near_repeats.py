"""The Knox test: its counts against brute force, its finds, and what must not mislead it."""

import json

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.stats import norm

from hpccrime.fitting import near_repeats
from hpccrime.fitting.knox_wording import knox_finding, knox_rows
from hpccrime.fitting.near_repeats import knox_test
from hpccrime.report.pages.knox_table import knox_section
from scaling.branching import Offspring, as_records, invent, shuffled_within_years
from scaling.fitting import CITIES
from scaling.near_repeats import city_records
from tests.support import shared

SMALL = {"yearly": 1500.0, "radius": 2500.0}
CONTAGION = Offspring(0.3, 200.0, 10.0)


def test_the_table_holds_the_pairs_that_brute_force_counts():
    random = np.random.default_rng(0)
    # Homes lie 160 m apart, so only the rows of one home and day count as one burglary.
    days, points = random.integers(0, 300, 1500), 160.1 * random.integers(0, 15, (1500, 2))
    rows = np.column_stack([days, points])
    for entry in knox_test(as_records(days, points, 300))["table"]:
        (near, far), (first, last) = entry["metres"], entry["days"]
        used = np.unique(rows, axis=0) if last else rows
        lags, metres = pdist(used[:, :1]), pdist(used[:, 1:])
        is_near = (metres > (near or -1)) & (metres <= far)
        is_soon = (lags >= first) & (lags <= last)
        assert entry["observed"] == (is_near & is_soon).sum()
        # Without trends, the expectation is Knox's own.
        assert entry["expected"] == pytest.approx(is_near.mean() * is_soon.sum(), rel=0.1)


def test_contagion_is_found_and_told_whatever_the_order_of_the_rows():
    town = invent(1, CONTAGION, **SMALL)
    test = knox_test(town)
    assert test["found"]
    assert test["ratio"] > 1
    assert test == knox_test(as_records(town.days[::-1], town.points[::-1], town.length))
    assert test == json.loads(json.dumps(test, allow_nan=False))
    assert "finds near repeats (p < 0.001)" in knox_finding(test)
    rows, section = knox_rows(test), knox_section(test)
    assert rows[0][:3] == ["Distance", "Same day", "1 to 7 days"] == list(section.table)[:3]
    assert [rows[1][0], rows[2][0], rows[2][2][-1]] == ["Same place", "1 to 100 m", "*"]
    assert section.rows()[1][2].text.startswith(f"{rows[2][2]} ({test['table'][6]['observed']} / ")
    assert "no near repeats" in knox_finding(knox_test(shuffled_within_years(town, 0)))


def with_trends(seed):
    return invent(seed, trend=1.0, seasons=0.5, **SMALL)


def with_a_row_for_each_victim(seed):
    town, random = invent(seed, **SMALL), np.random.default_rng(seed)
    rows = np.repeat(np.arange(len(town.days)), random.geometric(0.6, len(town.days)))
    moved = town.points[rows] + random.normal(0, 80, (len(rows), 2))
    return as_records(town.days[rows], moved, town.length)


def with_batches_and_a_gap(seed):
    town = invent(seed, **SMALL)
    days = np.where(town.points[:, 0] > 1000, town.days // 7 * 7, town.days)
    is_kept = (days < 100) | (days > 190)
    return as_records(days[is_kept], town.points[is_kept], town.length)


@pytest.mark.parametrize("town", [with_trends, with_a_row_for_each_victim, with_batches_and_a_gap])
@pytest.mark.slow
def test_p_values_are_not_too_small_without_contagion(town):
    scores = norm.isf([knox_test(town(seed))["p_value"] for seed in range(16)])
    # They are at most standard normal, so their mean has a standard error of 0.25.
    assert scores.mean() < 0.6
    assert scores.std() < 1.4


def test_a_pile_on_one_point_neither_makes_nor_hides_near_repeats():
    pile = np.random.default_rng(0).integers(0, 730, 20_000)
    for kinds in ((), (CONTAGION,)):
        town = invent(2, *kinds, **SMALL)
        points = np.vstack([town.points, np.zeros((len(pile), 2))])
        assert knox_test(as_records(np.append(town.days, pile), points, 730))["found"] == any(kinds)


def test_too_many_pairs_are_sampled(monkeypatch):
    town = invent(1, CONTAGION)
    whole = knox_test(town)
    monkeypatch.setattr(near_repeats, "_MOST_PAIRS", 1_000_000)
    sampled = knox_test(town)
    share = sampled["table"][-1]["observed"] / whole["table"][-1]["observed"]
    assert share == pytest.approx(sampled["share_of_pairs_counted"], rel=0.2)
    assert share < 0.7
    assert sampled["found"]
    assert sampled["table"][-5]["ratio"] == pytest.approx(whole["table"][-5]["ratio"], rel=0.03)
    assert "a sample of the pairs" in knox_section(sampled).notes[-1]


def test_records_without_close_pairs_show_nothing():
    days = np.arange(200)
    test = knox_test(as_records(days, 2000.0 * np.column_stack([days, days]), 200))
    assert not test["found"]
    assert "too few" in knox_finding(test)
    assert knox_rows(test)[1][1:] == ["–"] * 5


@pytest.mark.slow
@pytest.mark.parametrize("name", CITIES)
def test_real_cities_have_near_repeats_until_their_dates_are_shuffled(name):
    whole = city_records(*(shared(f"data/{each}") for each in CITIES[name][:2]))
    records = whole.between(0, whole.length - 365)
    assert knox_test(records)["p_value"] < 1e-6
    assert sum(knox_test(shuffled_within_years(records, k))["found"] for k in range(8)) <= 1
