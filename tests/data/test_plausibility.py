"""Faults of the recording get a warning, and ordinary records get none."""

import re

import numpy as np
import pytest

from hpccrime import InputError
from hpccrime.case.loading import load_case
from hpccrime.errors import holding
from hpccrime.fields.placing import incidents_in
from hpccrime.geometry.outline import read_outline
from hpccrime.settings.data_fields import IncidentChoice
from tests.data.invented import as_csv, burglaries
from tests.support import shared

CHANGE = np.datetime64("2019-09-01")


def named_day(said):
    return np.datetime64(re.search(r"around (\d{4}-\d\d-\d\d)", said)[1])


def test_seasons_and_a_burst_are_no_faults(read):
    dates, points = burglaries(12000)
    season = 0.75 + 0.25 * np.sin(2 * np.pi * dates.astype(int) / 365)
    kept = np.random.default_rng(2).random(len(dates)) < season
    points[6000:6080] = np.random.default_rng(3).normal((-87.65, 41.85), 0.003, (80, 2))
    read(as_csv(dates[kept], points[kept]))
    assert not read.said


def test_a_lasting_change_in_the_city_is_dated(read):
    dates, points = burglaries(6000)
    kept = (dates < CHANGE) | (np.arange(len(dates)) % 2 == 0)
    read(as_csv(dates[kept], points[kept]))
    assert "the incidents in a week change" in read.said
    assert abs(named_day(read.said) - CHANGE) < np.timedelta64(21, "D")
    read(None, start=str(CHANGE))
    assert not read.said


def test_a_district_that_stops_reporting_is_dated_and_placed(read):
    dates, points = burglaries(6000)
    kept = (dates < CHANGE) | ~(points > (-87.63, 41.87)).all(axis=1)
    read(as_csv(dates[kept], points[kept]))
    x, y = map(float, re.search(r"part around \((\S+), (\S+)\)", read.said).groups())
    assert x > -87.63
    assert y > 41.87
    assert abs(named_day(read.said) - CHANGE) < np.timedelta64(21, "D")


@pytest.mark.parametrize("typo", ["2201-03-04", "2025-03-04", "9999-12-31"])
def test_a_date_far_ahead_is_named(typo, read):
    dates, points = burglaries(500)
    dates[7] = typo
    read(as_csv(dates, points))
    assert f"1 row(s) are dated in the future or long after the rest, up to {typo}" in read.said
    assert len(read.cautions) == 1


def test_a_pile_on_one_address_is_placed(read):
    dates, points = burglaries(1000)
    points[::5] = (-87.6512, 41.8534)
    read(as_csv(dates, points))
    assert "20% of the incidents lie on 1 place, the fullest at (-87.65120, 41.85340)" in read.said


def test_many_small_piles_add_up_and_are_no_lasting_change(read):
    dates, points = burglaries(20000)
    points[::4] = np.resize(points[1:88:4], (5000, 2))
    read(as_csv(dates, points))
    assert "25% of the incidents lie on 22 places" in read.said
    assert "lasting" not in read.said


def test_a_lasting_change_is_found_among_months(read):
    dates, points = burglaries(6000)
    kept = (dates < CHANGE) | (np.arange(len(dates)) % 3 == 0)
    read(as_csv(dates[kept].astype("datetime64[M]"), points[kept]))
    assert abs(named_day(read.said) - CHANGE) < np.timedelta64(31, "D")


def test_rows_for_each_victim_get_a_warning_that_merge_settles(read):
    dates, points = burglaries(2000)
    victims = points[::4] + np.random.default_rng(2).uniform(-5e-4, 5e-4, (500, 2))
    read(as_csv(np.r_[dates, dates[::4]], np.r_[points, victims]))
    assert re.search(r"20% of the incidents lie within 150 m .*--merge", read.said)
    assert read(None, merge="150 m").counts["used"] == pytest.approx(2000, abs=5)
    assert not read.said


def test_points_outside_the_area_of_their_system_or_the_city_get_a_warning(read, tmp_path):
    read("type,x,y\nBURGLARY,1170000,1890000\n", crs="EPSG:3435")
    assert not read.said
    read("type,x,y\nBURGLARY,2491051,6963661\n", crs="EPSG:3435")
    assert "outside the area" in read.said
    case = load_case("chicago")
    given = *read_outline(case.domain, case.units), tmp_path / "crimes.csv"
    with holding() as said:
        incidents_in(*given, IncidentChoice(crs="EPSG:2276"), may_be_empty=True)
    assert re.search("none of its 1 incidents is inside the city.* crs", said[0])
    with pytest.raises(InputError, match=r"is inside the city.* crs"):
        incidents_in(*given, IncidentChoice(crs="EPSG:2276"))


@pytest.mark.parametrize("choice", [{}, {"homes": True}, {"end": "2012-12-31"}])
@pytest.mark.parametrize(
    "name", ["chicago_burglaries_2011_2013", "minneapolis_burglaries_2011_2015"]
)
def test_chicago_and_minneapolis_raise_no_false_warning(name, choice, read):
    found = read(None, shared(f"data/{name}.csv"), **choice)
    assert found.counts["repeated"] == found.counts["withdrawn"] == 0
    assert [each for each in read.cautions if "have a vehicle" not in each] == []


def test_a_fifth_of_cincinnatis_rows_repeat_a_neighbour(read):
    read(None, shared("data/cincinnati_burglaries_2016_2018.csv"))
    assert "20% of the incidents lie within 150 m" in read.said
