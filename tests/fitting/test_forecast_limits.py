"""Seasons, the intervals of the city's total, and the guard against false hotspots."""

import csv
import datetime
import json
import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import shapely

from hpccrime.fitting import zones
from hpccrime.fitting.cell_mesh import CellMesh
from hpccrime.fitting.cells import Cells
from hpccrime.fitting.city import City
from hpccrime.fitting.daily_totals import DailyTotals
from hpccrime.fitting.directory import Fit
from hpccrime.fitting.false_hotspots import checked_forecast, hotspot_warning
from hpccrime.fitting.forecasting import Forecaster, ForecastPeriods, TotalErrors
from hpccrime.fitting.records import Records
from scaling.branching import FIRST_DAY, Offspring, as_records, invent
from scaling.towns import FRAME
from tests.support import command

CELLS = Cells(shapely.Point(0, 0).buffer(2000), FRAME, 250.0)
STORED = Path(__file__).with_name("format-1")
DAYS = np.arange(1100)
SEASONAL = 30 * np.exp(0.25 * np.cos(DAYS / 58.13 + 1) - DAYS / 4000)


def series(means, seed=0):
    counts = np.random.default_rng(seed).poisson(means)
    days = np.repeat(np.arange(len(means)), counts)
    return as_records(days, np.zeros((len(days), 2)), len(means))


def error_of_a_quarter(totals):
    ratios = [totals.ahead(d, 90).sum() / SEASONAL[d : d + 90].sum() for d in range(730, 1000, 10)]
    return np.abs(np.log(ratios)).mean()


@pytest.mark.parametrize("gap", [slice(0), slice(400, 460)])
def test_seasons_are_forecast_once_the_record_is_long_enough(gap):
    means = SEASONAL.copy()
    means[gap] = 0
    totals = DailyTotals(records := series(means), 730, 90)
    assert (totals.uses_seasons(500), totals.uses_seasons(730)) == (False, True)
    plain = DailyTotals(records, 730, 90, with_seasons=False)
    assert error_of_a_quarter(totals) < 0.05 < 0.1 < error_of_a_quarter(plain)


def test_a_trend_or_a_step_is_not_taken_for_seasons():
    for means in (30 * np.exp(-DAYS / 1500), np.where(DAYS < 500, 30, 22)):
        assert not DailyTotals(series(means), 1100, 7).uses_seasons(1100)


def test_totals_and_their_intervals_see_nothing_from_their_first_day_on():
    def forecast(records):
        totals = DailyTotals(records, 700, 7)
        return totals.ahead(803, 7).tolist(), TotalErrors(records, totals).scatter(803, 7)

    whole = series(SEASONAL)
    assert forecast(whole) == forecast(whole.between(0, 803))


def test_the_intervals_of_the_total_learn_from_later_errors():
    # The days after the fit are far more erratic than those before it.
    shocks = np.random.default_rng(1).gamma(10, 0.1, 1500)
    records = series(60 * np.where(np.arange(1500) < 400, 1, shocks))
    totals, days = DailyTotals(records, 400, 1), np.arange(1000, 1500)
    errors, expected = TotalErrors(records, totals), np.ravel([totals.ahead(d, 1) for d in days])

    def held(day):
        low, high = errors.scatter(day, 1).interval(expected)
        return np.mean((low <= records.totals[days]) & (records.totals[days] <= high))

    assert held(400) < 0.6
    assert 0.85 < held(1000) < 0.95


def town(pile=0, days=400):
    """It has `pile` more incidents at one address in its last week."""
    found = invent(0, Offspring(0.2, 200.0, 15.0), radius=1990.0, days=days, yearly=3000.0)
    on = np.append(found.days, days - 1 - np.arange(pile) % 7)
    found = as_records(on, np.vstack([found.points, np.tile([610.0, 110.0], (pile, 1))]), days)
    return Records(FIRST_DAY, days, found.days, found.points, CELLS.holding(found.points))


def test_a_hotspot_that_grows_is_found_and_left_out():
    past, even = town(), CELLS.areas / CELLS.areas.sum()
    grown = np.minimum(1e-4 * 1.2 ** np.arange(60), 0.5)
    maps = [(1 - each) * even + each * (np.arange(len(CELLS)) == 100) for each in grown]
    given = maps, np.full(60, 8.0), np.ones(len(CELLS)), CELLS, past
    kept, hotspot = checked_forecast(*given, mends=False)
    assert kept == pytest.approx(8 * np.sum(maps, axis=0))
    assert (hotspot.cell, hotspot.share) == (100, maps[-1][100])
    assert 0.02 < grown[hotspot.day - 400] < 0.06
    mended, _ = checked_forecast(*given, mends=True)
    assert mended.sum() == pytest.approx(480)
    assert mended[100] < 2.5 * 480 * even[100] < kept[100] / 10
    told = hotspot_warning([(400, hotspot)], CELLS, past, mends=False)
    assert "50.2% of a day's burglaries" in told
    assert f"--days {hotspot.day - 400} or fewer" in told


@pytest.mark.parametrize("as_format_1", [True, False])
@pytest.mark.parametrize("pile", [0, 150])
def test_a_pile_at_one_address_is_no_hotspot_in_silence(pile, as_format_1):
    city = City(CellMesh(CELLS), town(pile, 150), np.empty((0, len(CELLS))))
    given = city, Fit(STORED).estimate.values(), {}, ForecastPeriods(150, 7, 140)
    with closing(Forecaster(*given, as_format_1=as_format_1)) as model:
        expected = model.expected(150, 7)
    assert (expected.max() > 0.1 * expected.sum()) == bool(pile and as_format_1)
    assert ["false hotspot" in each for each in model.warnings()] == [True] * bool(pile)


def test_an_incident_on_a_border_is_counted_once_and_one_in_an_overlap_twice():
    shapes = shapely.box([-900, 0, -900], -900, [0, 900, 900], [900, 900, -500])
    points = np.array([[0, 0], [900, 0], [-5, 0], [5, -600]], float)
    assert zones.of_shapes(CELLS, shapes).count(points).tolist() == [2, 2, 1]


def incident_file(path, records):
    dates = (records.date(day) for day in records.days)
    rows = zip(*FRAME.to_degrees(records.points).T, dates, strict=True)
    with path.open("w", newline="") as stream:
        csv.writer(stream).writerows([("longitude", "latitude", "date"), *rows])
    return path


@pytest.mark.slow
def test_warnings_reach_the_terminal_the_pages_and_the_json(reader, tmp_path):
    fit = shutil.copytree(STORED, tmp_path / "fit")
    summary = json.loads((fit / "fit.json").read_text())
    summary["stability"]["forms_hotspots"] = True
    (fit / "fit.json").write_text(json.dumps(summary))
    incidents, page = incident_file(tmp_path / "in.csv", town(150, 200)), tmp_path / "page.html"
    last = FIRST_DAY + datetime.timedelta(199)
    for verb, *more in (("forecast",), ("backtest", f"--end={last}", "--json")):
        out, said = command(verb, fit, incidents, f"--start={last}", "-o", page, *more)
        shown = reader.open(page).texts("p.warning")
        assert "false hotspot from 2020-07-18 on" in shown[0]
        assert "in the cell at (10.009, 50.001)" in shown[0]
        assert "forms hotspots by itself" in shown[1]
        assert len(set(shown)) == len(shown)
        assert all(each in said for each in shown)
        assert "ignores seasons, as the fit is of format 1" in out
    assert json.loads(out)["warnings"] == shown[:2]


@pytest.mark.slow
def test_a_fit_of_format_1_forecasts_the_counts_of_its_release(tmp_path):
    """The figures are those of the release f6ddffb, for records with seasons and a pile."""
    incidents = incident_file(tmp_path / "in.csv", town(40, 800))
    command("forecast", STORED, incidents, "--start=2022-03-11", "-o", out := tmp_path / "out.csv")
    expected = [float(row["expected"]) for row in csv.DictReader(out.read_text().splitlines())]
    assert [sum(expected), max(expected)] == pytest.approx([81.80951, 6.219768], rel=1e-4)
