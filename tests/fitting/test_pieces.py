import datetime
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from hpccrime.errors import InputError, holding
from hpccrime.fitting import backtesting, diagnostics, zones
from hpccrime.fitting.cell_mesh import CellMesh
from hpccrime.fitting.cells import Cells
from hpccrime.fitting.city import City
from hpccrime.fitting.daily_totals import DailyTotals
from hpccrime.fitting.forecasting import ForecastPeriods, Scatter
from hpccrime.fitting.paper_dynamics import DailySimulation
from hpccrime.fitting.parameters import BACKGROUND, Z90, Parameter, mean_crime
from hpccrime.fitting.piles import without_piles
from hpccrime.fitting.records import as_records
from hpccrime.fitting.rivals import Rivals
from hpccrime.fitting.tracking import Tracker
from scaling.towns import FIRST_DAY, FRAME, OUTINGS, TRUTH

AREA = shapely.Point(0, 0).buffer(2000) - shapely.box(300, 300, 900, 1100)
CELLS = Cells(AREA, FRAME, 250.0)
MESH = CellMesh(CELLS)
VALUES = TRUTH | {each.name: each.value(0) for each in BACKGROUND}


def recorded(totals, seed=0, west=lambda days: 0.5):
    """Incidents in the town's west with a chance that may change by the day, else in its east."""
    random, days = np.random.default_rng(seed), np.repeat(np.arange(len(totals)), totals)
    points = random.uniform((0, -1400), (1400, 200), (len(days), 2))
    points[random.random(len(days)) < west(days), 0] *= -1
    last = FIRST_DAY + datetime.timedelta(len(totals) - 1)
    return as_records(
        points, np.datetime64(FIRST_DAY) + days.astype("m8[D]"), CELLS, last, last, "file"
    )


def city_of(records):
    return City(MESH, records, np.zeros((0, len(CELLS))))


def poisson(means, seed=0):
    return np.random.default_rng(seed).poisson(means)


def test_cells_cover_the_city_and_kernels_keep_their_incidents():
    assert CELLS.areas.sum() == pytest.approx(AREA.area / 1e6, rel=1e-4)
    points = np.array([[-700.0, -650], [-500, -800]])
    for width in (0, 50, 150):
        assert CELLS.density(points, width).sum() * 0.25**2 == pytest.approx(2, rel=1e-3)
    # Binning adds h²/12 to a Gaussian's variance.
    spread = CELLS.density(points[:1], 200) @ (CELLS.centres[:, 0] + 700) ** 2 * 0.25**2
    assert spread == pytest.approx(200**2 + 250**2 / 12, rel=1e-2)


# Cells of 314 m leave out slivers of the city.
@pytest.mark.parametrize("size", [100.0, 314.0, 1000.0])
def test_other_cells_get_all_the_burglaries_by_area(size):
    others = Cells(AREA, FRAME, size)
    moved = zones.of_cells(CELLS, others).shares @ CELLS.areas
    assert moved.sum() == pytest.approx(CELLS.areas.sum(), rel=1e-12)
    assert moved == pytest.approx(others.areas, abs=1e-4)


@pytest.mark.parametrize("ceiling", [np.inf, 1.0])
def test_a_prior_holds_nine_tenths_between_its_ends(ceiling):
    prior = Parameter("p", "", "", 0.02, 0.4, ceiling)
    assert [prior.value(-Z90), prior.value(Z90)] == pytest.approx([0.02, 0.4])


def test_any_map_is_a_steady_state_of_the_solver():
    rate = np.random.default_rng(0).uniform(0.3, 2, len(CELLS))
    daily = DailySimulation(MESH, TRUTH, MESH.steady_state(TRUTH, rate), 0.25)
    with daily.simulation as simulation:
        for _ in range(20):
            daily.step()
        crime = simulation.field("crime_rate") / mean_crime(TRUTH)
    assert crime == pytest.approx(rate[MESH.nodes], rel=1e-8)


@pytest.mark.parametrize(("strength", "forms"), [(0.25, False), (0.7, True)])
def test_an_even_city_forms_hotspots_only_above_a_share_of_a_third(strength, forms):
    values = TRUTH | {"strength": strength, "reach": 150.0, "eta": 0.01}
    assert diagnostics.stability(MESH, values, np.ones(len(CELLS)))["forms_hotspots"] is forms


def test_a_burglary_raises_the_risk_near_it_and_that_fades():
    usual = recorded(poisson(np.full(150, 10)))
    spot, last = np.array([[-700.0, -650]]), FIRST_DAY + datetime.timedelta(149)
    points, days = np.vstack([usual.points, spot]), np.append(usual.days, 99)
    more = as_records(
        points, np.datetime64(FIRST_DAY) + days.astype("m8[D]"), CELLS, last, last, "file"
    )
    maps = []
    for records in (usual, more):
        with closing(Tracker(city_of(records), VALUES, records.length)) as tracker:
            tracker.advance_to(100)
            maps.append(np.array(list(tracker.shares_ahead(60))))
            assert tracker.shares() == pytest.approx(maps[-1][0], rel=1e-12)
    gain = maps[1] / maps[0] - 1
    assert gain[0].argmax() == CELLS.holding(spot)[0]
    assert gain[0].max() > 5 * gain[20].max() > 5 * gain[59].max() > 0


def test_a_forecast_is_the_weighted_mean_of_the_peaks():
    city = city_of(recorded(poisson(np.full(150, 10))))
    one, other = (VALUES | OUTINGS[kind] for kind in ("short journeys", "long journeys"))

    def week_ahead(values, *other_peaks):
        tracker = Tracker(city, values, 150, other_peaks=other_peaks)
        tracker.advance_to(100)
        return np.array(list(tracker.shares_ahead(7)))

    first, second, mean = week_ahead(one), week_ahead(other), week_ahead(one, (0.3, other))
    assert np.abs(mean - 0.7 * first - 0.3 * second).sum() < 0.05 * np.abs(first - second).sum()


def test_a_pile_is_trimmed_and_ordinary_records_are_not():
    usual = recorded(poisson(np.full(150, 10)))
    assert without_piles(usual) is usual
    spot, last = np.array([[-700.0, -650]]), FIRST_DAY + datetime.timedelta(149)
    points, days = np.vstack([usual.points, spot.repeat(60, 0)]), np.append(usual.days, [99] * 60)
    dates = np.datetime64(FIRST_DAY) + days.astype("m8[D]")
    with holding() as cautions:
        trimmed = without_piles(as_records(points, dates, CELLS, last, last, "file"))
    added = trimmed.counts(0, 150, len(CELLS)) - usual.counts(0, 150, len(CELLS))
    assert 0 < added[CELLS.holding(spot)[0]] == np.abs(added).sum() < 20
    assert "around 2020-04-09" in cautions[0]


def test_a_gap_is_found_whole_and_a_quiet_town_has_none():
    totals = poisson(np.full(300, 5))
    totals[100:140], totals[[99, 140]] = 0, 5
    totals[120] = 1
    assert recorded(totals).gaps() == [(100, 139)]
    for seed in range(5):
        assert recorded(poisson(np.full(1000, 0.5), seed)).gaps() == []


@given(st.lists(st.integers(0, 40), min_size=1, max_size=60), st.integers(0, 30))
def test_whether_a_day_is_missing_depends_on_no_later_day(later, quiet):
    early = [20] * 40 + [0] * quiet
    shorter, longer = recorded(early), recorded(early + later)
    assert np.array_equal(shorter.is_recorded, longer.is_recorded[: len(early)])


def test_offences_from_long_before_the_records_are_left_out():
    totals = np.append(np.zeros(900, int), poisson(np.full(200, 8)))
    totals[[0, 300, 860, 885]] = 1
    with holding() as cautions:
        records = recorded(totals)
    assert records.first == FIRST_DAY + datetime.timedelta(900)
    assert "4 scattered incidents" in cautions[0]


def test_dates_by_the_week_are_refused():
    with pytest.raises(InputError, match=r"no days: 100% fall on one day of the week"):
        recorded(50 * (np.arange(200) % 7 == 0))


def test_totals_follow_a_season_and_the_weekdays():
    days = np.arange(700)
    means = 80 * (1 + 0.3 * np.sin(days / 58)) * np.where(days % 7 == 6, 0.7, 1.05)
    totals = DailyTotals(recorded(poisson(means)), 500, 1)
    expected = np.array([totals.ahead(day, 1)[0] for day in range(500, 700)])
    assert np.abs(expected / means[500:] - 1).mean() < 0.04


def test_the_scatter_of_counts_is_recovered_and_calibrated():
    random = np.random.default_rng(0)
    means = random.uniform(0.1, 30, 20_000)
    excess = 0.3 + 0.05 * means
    counts = random.poisson(random.gamma(means / excess, excess)).astype(float)
    scatter = Scatter.fitted(means, counts)
    assert (scatter.bursts, scatter.drift) == pytest.approx((0.3, 0.05), rel=0.15)
    quantiles = scatter.pit(means, counts, random)
    assert (np.abs(quantiles - 0.5) < 0.45).mean() == pytest.approx(0.9, abs=0.01)
    low, high = scatter.interval(means)
    assert 0.9 < ((low <= counts) & (counts <= high)).mean() < 0.95


def test_the_rivals_tune_their_memory_to_the_city():
    totals, when = poisson(np.full(240, 20)), ForecastPeriods(240, days=1, tuned_until=240)
    still = Rivals(CELLS, recorded(totals), when)
    moving = Rivals(CELLS, recorded(totals, west=lambda days: days // 30 % 2), when)
    assert still.tuning["rolling_density"]["memory_days"] >= 60
    assert moving.tuning["rolling_density"]["memory_days"] <= 7
    in_west = {k: v[CELLS.centres[:, 0] < 0].sum() for k, v in moving.expected(240, 1).items()}
    assert in_west["frozen_density"] == pytest.approx(10, abs=1)
    assert min(in_west["self_exciting"], in_west["rolling_density"]) > 16


def test_the_residual_test_passes_chance_and_fails_bursts():
    calm, values = recorded(poisson(np.full(400, 20))), VALUES | {"strength": 0.0}
    assert diagnostics.residuals(city_of(calm), values)["passes"]
    twice = replace(
        calm, **{k: np.repeat(getattr(calm, k), 2, 0) for k in ("days", "points", "cells")}
    )
    found = diagnostics.residuals(city_of(twice), values)
    assert found["variance_ratio"] == pytest.approx(2, rel=0.15)
    assert not found["passes"]


def test_the_bootstrap_covers_a_mean_of_days_that_err_alike():
    random, covered = np.random.default_rng(0), 0
    for _ in range(100):
        gains = np.convolve(random.normal(size=369), np.ones(5), "valid")[:, None]
        low, high = backtesting._bootstrap(gains, np.ones((365, 1)), 1)[0]["interval"]
        covered += low < 0 < high
    assert 85 <= covered <= 99
