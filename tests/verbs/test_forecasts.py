"""`hpccrime.forecast` and `hpccrime.backtest`, and the dates in a forecast's files."""

import csv
import datetime
import json
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely

import hpccrime
from tests.fitting.test_forecast_limits import incident_file, town
from tests.support import write_geojson
from tests.workflows.scenario_support import TOWN

#: The invented records end on the day before this.
AFTER, WEEK_END = datetime.date(2020, 7, 19), datetime.date(2020, 7, 25)


@pytest.fixture(scope="module")
def incidents(tmp_path_factory):
    return incident_file(tmp_path_factory.mktemp("records") / "in.csv", town(0, 200))


@pytest.fixture(scope="module")
def halves(incidents):
    boxes = {
        "west": shapely.box(9.97, 49.98, 10, 50.02),
        "east": shapely.box(10, 49.98, 10.03, 50.02),
    }
    features = [(box, {"id": f"#{name}", "side": name}) for name, box in boxes.items()]
    return write_geojson(incidents.with_name("halves.geojson"), features)


def test_a_forecast_starts_after_the_last_record(incidents, halves, hpccrime_says, capsys):
    found = hpccrime.forecast(TOWN, incidents, districts=halves, name_column="side", per_cell=True)
    assert capsys.readouterr().out == ""
    assert (found["start"], found["end"], found["output"]) == (str(AFTER), str(WEEK_END), None)
    assert [row["district"] for row in found["districts"]] == ["west", "east"]
    for rows in (found["districts"], found.pop("cells")):
        assert sum(row["expected"] for row in rows) == pytest.approx(found["city"]["expected"])
    asked = ("forecast", TOWN, incidents, "--districts", halves, "--name-column=side")
    assert json.loads(hpccrime_says(*asked, f"--start={AFTER}", "--json")) == found
    said = hpccrime_says(*asked)
    assert said.startswith(f"From {AFTER} to {WEEK_END}, expect {found['city']['expected']:.1f} ")
    assert said.splitlines()[-1].split()[:2] == ["east", f"{found['districts'][1]['expected']:.1f}"]


def test_every_file_of_a_forecast_carries_its_dates(incidents, halves, tmp_path):
    def written(name, **options):
        return Path(hpccrime.forecast(str(TOWN), [incidents], tmp_path / name, **options)["output"])

    header, *rows = csv.reader(written("a.csv").read_text().splitlines())
    assert ",".join(header) == "longitude,latitude,expected,low,high,area_km2,start,end"
    assert {tuple(row[-2:]) for row in rows} == {(str(AFTER), str(WEEK_END))}
    package = written("a.gpkg", districts=halves)
    for path, layer in ((package, "districts"), (package, "cells"), (written("a.geojson"), None)):
        about, _, _, columns = pyogrio.raw.read(path, layer=layer)
        assert list(about["fields"][-2:]) == ["start", "end"]
        assert [np.unique(each).tolist() for each in columns[-2:]] == [[AFTER], [WEEK_END]]
    with rasterio.open(written("a.tif", start=datetime.date(2020, 7, 10), days=2)) as raster:
        tags = raster.tags()
    assert (tags["start"], tags["end"], tags["days"]) == ("2020-07-10", "2020-07-11", "2")


def test_a_warning_reaches_the_log_the_result_and_the_page(incidents, tmp_path, caplog):
    found = hpccrime.forecast(TOWN, incidents, output=tmp_path / "a.html", road_column="name")
    warning = "--road-column has no effect"
    assert sum(warning in text for text in caplog.messages) == 1
    assert sorted(found["warnings"]) == sorted(caplog.messages)
    assert warning in (tmp_path / "a.html").read_text()


def test_a_backtest_returns_what_its_command_prints(incidents, tmp_path, hpccrime_says):
    found = hpccrime.backtest(
        TOWN, incidents, tmp_path / "a.html", start="2020-07-11", end=datetime.date(2020, 7, 18)
    )
    asked = ("backtest", TOWN, incidents, "--start=2020-07-11", "--end=2020-07-18", "--json")
    assert json.loads(hpccrime_says(*asked)) == found
    assert found["periods"] == 8
    assert (tmp_path / "a.html").exists()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"days": 0}, "--days is 0. Give a whole number from 1 to 366"),
        ({"days": 367}, "--days is 367"),
        ({"days": 1.5}, "--days is 1.5"),
        ({"start": "Monday"}, "--start = Monday is not a date"),
        ({"cell": 250}, "--cell .* not a length"),
        ({"incidents": []}, "INCIDENTS names no file"),
        ({"incidents": np.zeros((3, 3))}, "INCIDENTS is of type ndarray"),
        ({"districts": "a.geojson", "layer": 3}, "--layer = 3 must be text"),
        ({"timezone": "Chicago"}, "America/Chicago"),
        ({"output": "a.xlsx"}, "names no format"),
    ],
)
def test_bad_arguments_are_refused(incidents, given, message):
    with pytest.raises(hpccrime.InputError, match=message):
        hpccrime.forecast(**{"fit": TOWN, "incidents": incidents} | given)


def test_an_input_is_not_replaced_and_a_misspelt_keyword_is_named(incidents):
    with pytest.raises(hpccrime.InputError, match="is an input"):
        hpccrime.forecast(TOWN, incidents, str(incidents))
    with pytest.raises(TypeError, match=r"no argument district\. Did you mean districts"):
        hpccrime.forecast(TOWN, incidents, district="a.geojson")
