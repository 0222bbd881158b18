"""On a small invented town, whose burglaries come from the agents."""

import csv
import json
import shutil
import signal
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely

import hpccrime
from hpccrime.fitting.directory import Fit, FitDirectory
from scaling import towns
from tests.browsing import column, numbers
from tests.support import command, contents, finish, simulate, start, wait_for, write_geojson

pytestmark = pytest.mark.slow
END, START = "--end=2020-06-30", "--start=2020-07-01"
PLAN = """
time.end = "60 days"
output.every = "30 days"
[[intervention]]
kind = "investment"
strength = 0.3
region = { longitude = 10, latitude = 50, radius = "700 m" }
"""


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    truth = towns.TRUTH | {"strength": 0.25, "reach": 300.0}
    towns.make_town(folder, 1, truth, radius=2000, days=240, yearly=7000)
    (folder / "run/strikes.csv").rename(folder / "incidents.csv")
    halves = {"<b>west</b>": (9.9, 49.9, 10, 50.1), "=east": (10, 49.9, 10.1, 50.1)}
    write_geojson(
        folder / "halves.geojson", [(shapely.box(*v), {"name": k}) for k, v in halves.items()]
    )
    return folder


def fitting(town, incidents=None):
    return ["fit", town / "town.geojson", incidents or town / "incidents.csv", END]


@pytest.fixture(scope="module")
def fit(town):
    command(*fitting(town), "-o", town / "fit")
    return town / "fit"


def found(fit):
    return json.loads((fit / "fit.json").read_text())


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def rewritten(town, path, change):
    """`change` takes the rows of the incident file."""
    old = rows(town / "incidents.csv")
    with path.open("w") as stream:
        writer = csv.DictWriter(stream, list(old[0]))
        writer.writeheader()
        writer.writerows(change(old))
    return path


def test_a_fit_finds_contagion_and_stores_no_incident(town, fit):
    summary = found(fit)
    assert summary["contagion"]["found"]
    assert summary["last_day"] == "2020-06-30"
    assert not summary["parameters"]["lifetime"]["determined"]
    page = (fit / "report.html").read_text()
    assert "an assumption; scenarios try 10% to 90%" in page
    assert "The Knox test finds near repeats" in page
    assert "Near repeats are real" in page
    assert hpccrime.load_case(fit / "case.toml").fit.sureness.startswith("From week to week")
    stored = b"".join(contents(fit).values())
    places = {row["longitude"] for row in rows(town / "incidents.csv")[::50]} - {"10.0000000"}
    assert not any(f"{place},".encode() in stored for place in places)
    # The maps are compressed numbers, in which no search for text finds a place.
    finished, early = Fit(fit), rows(town / "incidents.csv")[:200]
    degrees = np.array([(row["longitude"], row["latitude"]) for row in early], float)
    metres = finished.cells.frame.from_degrees(degrees)
    arrays = [each.ravel() for each in finished.maps.values() if each.dtype.kind == "f"]
    numbers_stored = np.concatenate(arrays)[:, None]
    for eastings, tolerance in ((degrees[:, 0], 1e-6), (metres[:, 0], 1e-3)):
        assert (np.abs(numbers_stored - eastings) < tolerance).any(axis=0).mean() < 0.5


def test_the_fitted_case_rests_on_its_map_with_the_recorded_total(town, fit, tmp_path):
    moved = shutil.copytree(fit, tmp_path / "moved")
    run = simulate(hpccrime.load_case(moved / "case.toml"), tmp_path / "run")
    first, last = (run.field("crime_rate", time) for time in run.times[[0, -1]])
    assert run.weights @ np.abs(last - first) < 0.05 * run.weights @ first
    count = sum(row["date"] <= "2020-06-30" for row in rows(town / "incidents.csv"))
    assert run.summary["burglaries"] == pytest.approx(count * 365 / 182, rel=0.01)


def test_a_forecast_sees_nothing_from_its_first_day_on(town, fit, tmp_path, hpccrime_says):
    day = "2020-07-15"
    changes = {
        "same": lambda old: old,
        "removed": lambda old: [row for row in old[::-1] if row["date"] < day],
        "moved": lambda old: [r | {"longitude": 10} if r["date"] >= day else r for r in old],
        "earlier": lambda old: [row for row in old if row["date"] != "2020-07-14"],
    }
    made = {}
    for name, change in changes.items():
        incidents, out = rewritten(town, tmp_path / "in.csv", change), tmp_path / f"{name}.csv"
        hpccrime_says("forecast", fit, incidents, "--start", day, "-o", out)
        made[name] = out.read_bytes()
    assert made["same"] == made["removed"] == made["moved"] != made["earlier"]


def test_a_forecast_counts_incidents_and_not_rows(town, fit, tmp_path, hpccrime_says):
    def forecast(*given):
        hpccrime_says("forecast", fit, *given, START, "-o", tmp_path / "out.csv")
        return (tmp_path / "out.csv").read_bytes()

    history = town / "incidents.csv"
    recent = rewritten(town, tmp_path / "recent.csv", lambda old: old[len(old) // 3 :])
    twice = rewritten(town, tmp_path / "twice.csv", lambda old: old + old[::3])
    assert forecast(history, recent) == forecast(history) != forecast(twice)
    assert forecast(twice, "--merge=1 m") == forecast(history, "--merge=1 m")


def test_every_format_holds_the_same_forecast(town, fit, tmp_path, hpccrime_says):
    asked = ("forecast", fit, town / "incidents.csv", START, "--days=3")
    by_halves = ("--districts", town / "halves.geojson")
    said = hpccrime_says(*asked, "-o", tmp_path / "cells.csv")
    total = sum(float(row["expected"]) for row in rows(tmp_path / "cells.csv"))
    assert f"expect {total:.1f} burglaries" in said
    assert total == pytest.approx(3 * 7000 / 365, rel=0.3)
    hpccrime_says(*asked, "--cell=400 m", "-o", tmp_path / "cells.tif")
    with rasterio.open(tmp_path / "cells.tif") as raster:
        assert raster.res == (400, 400)
        assert np.nansum(raster.read(1)) == pytest.approx(total, rel=1e-5)
    for name in ("both.gpkg", "halves.csv", "page.html"):
        hpccrime_says(*asked, *by_halves, "-o", tmp_path / name)
    assert list(pyogrio.list_layers(tmp_path / "both.gpkg")[:, 0]) == ["districts", "cells"]
    halves = rows(tmp_path / "halves.csv")
    assert [row["district"] for row in halves] == ["<b>west</b>", "'=east"]
    assert sum(float(row["expected"]) for row in halves) == pytest.approx(total)
    assert all(int(row["low"]) < float(row["expected"]) < int(row["high"]) for row in halves)
    assert "&lt;b&gt;west" in (tmp_path / "page.html").read_text()


def test_a_backtest_scores_what_forecast_writes(town, fit, tmp_path, hpccrime_says):
    incidents = town / "incidents.csv"
    hpccrime_says("forecast", fit, incidents, START, "-o", tmp_path / "out.gpkg")
    week = (START, "--end=2020-07-07", "--days=7", "--json")
    scores = json.loads(hpccrime_says("backtest", fit, incidents, *week))["scores"]
    about, _, shapes, columns = pyogrio.raw.read(tmp_path / "out.gpkg")
    cells = dict(zip(about["fields"], columns, strict=True))
    struck = [
        shapely.Point(float(row["longitude"]), float(row["latitude"]))
        for row in rows(incidents)
        if "2020-07-01" <= row["date"] <= "2020-07-07"
    ]
    holders = shapely.STRtree(shapely.from_wkb(shapes)).nearest(struck)
    rates = (
        cells["expected"] / cells["area_km2"] * cells["area_km2"].sum() / cells["expected"].sum()
    )
    assert scores["model"]["log_score"] == pytest.approx(np.log(rates[holders]).mean(), abs=0.01)
    assert scores["model"]["total_bias"] == pytest.approx(cells["expected"].sum() - len(struck))


def test_where_there_is_contagion_the_model_beats_a_frozen_map(town, fit, hpccrime_says):
    asked = ("backtest", fit, town / "incidents.csv", START, "--end=2020-08-27")
    tested = json.loads(hpccrime_says(*asked, "--json"))
    assert list(tested["scores"]) == ["model", "self_exciting", "rolling_density", "frozen_density"]
    assert all(0.1 < each["top_10"] < 1 for each in tested["scores"].values())
    assert tested["differences"]["frozen_density"]["log_score"]["interval"][0] > 0
    assert tested["calibration"]["cells"]["central_90"] == pytest.approx(0.9, abs=0.02)
    for name, curve in tested["hit_rates"].items():
        assert (curve[0], curve[100]) == (0, 1)
        assert curve[10] == pytest.approx(tested["scores"][name]["top_10"], abs=1e-6)


def test_the_pages_hold_what_the_commands_print(reader, town, fit, tmp_path, hpccrime_says):
    incidents, halves = town / "incidents.csv", f"--districts={town / 'halves.geojson'}"
    hpccrime_says("report", copy := shutil.copytree(fit, tmp_path / "fit"), halves)
    assert FitDirectory(copy).changed(found(copy)["files"]) == []
    reader.open(copy / "report.html")
    yearly = found(fit)["burglaries_per_year"]
    assert sum(column(reader.table("districts"), "Burglaries a year")) == pytest.approx(
        yearly, abs=2
    )
    told = reader.hover(Fit(fit).cells.frame.from_degrees(np.array([[9.993, 50]]))[0])
    assert told["district"] == "<b>west</b>"
    assert 0.3 < told["Recorded, blurred over 400 m"] / (yearly / (4 * np.pi)) < 3
    reader.assert_sound()

    hpccrime_says("forecast", fit, incidents, START, "-o", tmp_path / "week.csv")
    hpccrime_says("forecast", fit, incidents, START, "-o", tmp_path / "week.html")
    cell = max(rows(tmp_path / "week.csv"), key=lambda row: float(row["expected"]))
    (centre,) = Fit(fit).cells.frame.from_degrees(
        np.array([[cell["longitude"], cell["latitude"]]], float)
    )
    told = reader.open(tmp_path / "week.html", 400).hover(centre)
    assert told["Expected in one square"] == pytest.approx(float(cell["expected"]), rel=0.006)
    reader.assert_sound()

    asked = ("backtest", fit, incidents, START, "--end=2020-07-14", "--days=7", halves, "--json")
    tested = json.loads(hpccrime_says(*asked, "-o", tmp_path / "test.html"))
    reader.open(tmp_path / "test.html")
    shares = [100 * each["top_10"] for each in tested["scores"].values()]
    assert column(reader.table("scores"), "Top 10%") == pytest.approx(shares, abs=0.051)
    assert sum(column(reader.table("districts"), "Recorded")) == tested["incidents"]
    reader.assert_sound()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda old: old[::40], "too few incidents"),
        (lambda old: [row for row in old if row["date"] > "2020-05"], "too few incidents"),
        (lambda old: [row | {"date": row["date"][:7]} for row in old], "dates have no days"),
        (lambda old: [row | {"date": row["date"][:8] + "15"} for row in old], "dates have no days"),
    ],
)
def test_records_that_cannot_be_fitted_are_refused(town, tmp_path, change, message):
    incidents = rewritten(town, tmp_path / "in.csv", change)
    _, said = command(*fitting(town, incidents), "-o", tmp_path / "fit", code=2)
    assert said.startswith(str(incidents))
    assert message in said
    assert not (tmp_path / "fit").exists()


def test_a_gap_is_named_and_does_not_lower_the_forecast(town, fit, tmp_path):
    def change(old):
        return [row for row in old if not "2020-07-05" <= row["date"] <= "2020-07-30"]

    incidents = rewritten(town, tmp_path / "in.csv", change)
    _, said = command("forecast", fit, incidents, "--start=2020-08-01", "-o", tmp_path / "out.csv")
    assert "gap in its records, with hardly any incident: 2020-07-05 to 2020-07-30" in said
    total = sum(float(row["expected"]) for row in rows(tmp_path / "out.csv"))
    assert total == pytest.approx(7 * 7000 / 365, rel=0.06)


def test_districts_outside_the_city_do_not_pass_for_calibrated(town, fit, tmp_path):
    def boxes(count):
        areas = [(shapely.box(9.9 + k, 49.9, 10.1 + k, 50.1), {"name": k}) for k in range(count)]
        asked = ("backtest", fit, town / "incidents.csv", START, "--end=2020-07-30", "--json")
        out, said = command(*asked, "--districts", write_geojson(tmp_path / "d.geojson", areas))
        return json.loads(out)["calibration"]["districts"], said

    (alone, _), (among, said) = boxes(1), boxes(4)
    assert alone == among
    assert "lie mostly outside the fitted city" in said


def test_totals_that_all_touch_a_gap_are_not_scored(town, fit, tmp_path, hpccrime_says):
    def change(old):
        return [row for row in old if not "2020-07-05" <= row["date"] <= "2020-07-15"]

    asked = ("backtest", fit, rewritten(town, tmp_path / "in.csv", change), START)
    assert "not scored" in hpccrime_says(*asked, "--end=2020-07-30", "--days=30")


def test_a_backtests_page_counts_no_gap_and_shows_no_address(
    reader, town, fit, tmp_path, hpccrime_says
):
    def change(old):
        return [row for row in old if not "2020-07-08" <= row["date"] <= "2020-07-21"]

    incidents = rewritten(town, tmp_path / "in.csv", change)
    one = next(row for row in rows(incidents) if row["date"] == "2020-07-02")
    parcel = shapely.Point(float(one["longitude"]), float(one["latitude"])).buffer(1e-4)
    areas = [(shapely.box(9, 49, 11, 51), {"name": "all"}), (parcel, {"name": "parcel"})]
    asked = ("backtest", fit, incidents, START, "--end=2020-07-28", "--days=7", "--districts")
    hpccrime_says(*asked, write_geojson(tmp_path / "d.geojson", areas), "-o", tmp_path / "t.html")
    table = reader.open(tmp_path / "t.html").table("districts")
    assert (table["Recorded"][1], table["Forecast less recorded"][1]) == ("–", "–")
    assert column(table, "Forecast")[0] == pytest.approx(numbers(table["Recorded"][0])[0], rel=0.3)


def test_the_rivals_are_not_held_to_the_cells_of_the_fit(town, fit, tmp_path, hpccrime_says):
    def change(old):
        return [row | {"longitude": 10.0003, "latitude": 50.0003} for row in old]

    asked = ("backtest", fit, rewritten(town, tmp_path / "in.csv", change), START, "--json")
    scores = json.loads(hpccrime_says(*asked, "--end=2020-07-14", "--cell=125 m"))["scores"]
    # All at one address: the best map has them in one cell of the town's 4π km².
    best = np.log(4 * np.pi / 0.125**2)
    assert scores["frozen_density"]["log_score"] == pytest.approx(best, abs=0.05)


def test_a_day_that_the_fit_has_seen_is_refused(town, fit, tmp_path, hpccrime_says):
    seen = (fit, town / "incidents.csv", "--start=2020-06-30")
    for asked in (("forecast", "-o", tmp_path / "out.csv"), ("backtest", "--end=2020-08-01")):
        assert "Start on 2020-07-01 or later" in hpccrime_says(*asked, *seen, code=2)


def test_no_file_of_the_user_is_replaced(town, fit, tmp_path, hpccrime_says):
    (tmp_path / "boundary.geojson").write_text("mine")
    assert (
        "not written by a fit" in command(*fitting(town), "-o", tmp_path, "--overwrite", code=2)[1]
    )
    before = contents(fit)
    assert "--overwrite" in command(*fitting(town), "--size=300 m", "-o", fit, code=2)[1]
    for out in (fit / "report.html", town / "incidents.csv"):
        asked = ("forecast", fit, town / "incidents.csv", START, "-o", out)
        assert "would be replaced" in hpccrime_says(*asked, code=2)
    assert contents(fit) == before


def test_a_stored_fit_still_forecasts(town, tmp_path, hpccrime_says):
    """Never make format-1 again: add a directory for a new format."""
    stored = Path(__file__).with_name("format-1")
    hpccrime_says("forecast", stored, town / "incidents.csv", START, "-o", tmp_path / "out.csv")
    assert len(rows(tmp_path / "out.csv")) > 200
    assert hpccrime.load_case(stored / "case.toml").units.start.isoformat() == "2020-07-01"
    hpccrime_says("report", shutil.copytree(stored, tmp_path / "fit"))
    assert "the lasting map of risk" in (tmp_path / "fit/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (PLAN + "start = 2", "intervention.0.start is a bare number"),
        (PLAN.replace('"700 m"', "1"), "intervention.0.radius is a bare number"),
        ("parameters.eta = 0.1\n" + PLAN, "parameters is not part of a plan"),
        (PLAN.replace("strength", "strenght"), "Did you mean"),
        (PLAN + "start = 2030-01-01", "no intervention acts"),
        (PLAN + "start = 2020-01-01", "2020-01-01 is not after units.start, 2020-07-01"),
    ],
)
def test_a_plan_that_means_different_things_to_the_members_is_refused(fit, tmp_path, plan, message):
    from hpccrime import stack
    from hpccrime.workflows.scenarios import Study

    (path := tmp_path / "plan.toml").write_text(plan)
    with pytest.raises(hpccrime.InputError, match=f"^{path}: .*{message}"):
        Study(Fit(fit), path, tmp_path / "study", 2, stack.mpi().COMM_SELF).run(None)
    assert not (tmp_path / "study").exists()


def test_a_scenario_gives_ranges(reader, fit, tmp_path, hpccrime_says):
    (tmp_path / "plan.toml").write_text(PLAN + "start = 2020-07-20")
    asked = ("scenario", fit, tmp_path / "plan.toml", "-o", tmp_path / "study")
    sides = (tmp_path / "study/scenario", tmp_path / "study/baseline")
    command(*asked, "--members=4", "--wall-time=0.1s", code=75)
    assert "not finished" in hpccrime_says("compare", *sides, code=2)
    command(*asked, "--members=4", "-n2")
    assert "another scenario" in command(*asked, "--members=3", code=2)[1]
    compared = json.loads(hpccrime_says("compare", *sides, "--json"))
    assert (compared["dates"][0], compared["coverage"]) == ("2020-07-20", 0.75)
    ranges = compared["ranges"]
    members = [
        json.loads(hpccrime_says("compare", *(s / str(k) for s in sides), "--json"))["intervention"]
        for k in range(5)
    ]
    changes = [each["city"]["change"] for each in members]
    own, *changes = changes
    spread = [own, min(changes), max(changes), np.median(changes)]
    assert list(ranges["city"]["change"].values()) == pytest.approx(spread)
    # The burglaries that go are those of the outings that no longer take place.
    assert all(abs(e["balance"]["residual"]) < -1e-3 * e["city"]["change"] for e in members)
    whole = write_geojson(tmp_path / "all.geojson", [(shapely.box(9, 49, 11, 51), {})])
    assert "in the region" in hpccrime_says("compare", *sides, "--districts", whole)
    (shown,) = reader.open(sides[0] / "compare.html").table("districts")["Range of the change"]
    assert numbers(shown) == pytest.approx([min(changes), max(changes)], abs=0.06)


def test_a_fit_resumes_on_other_ranks_to_the_same_bits(town, fit, tmp_path):
    asked = (*fitting(town), "-o", tmp_path)
    process = start(*asked, "-n2")
    wait_for(lambda: (tmp_path / "fit.json").exists() and "true" in str(found(tmp_path)["journal"]))
    process.send_signal(signal.SIGTERM)
    finish(process, 75)
    (record := tmp_path / "slurm-1.tries").write_text("1")
    in_a_job = {"HPCCRIME_TRIES_RECORD": str(record)}
    assert "resuming after" in command(*asked, "-n3", "--overwrite", env=in_a_job)[1]
    assert not record.exists()  # So a job script knows that this start got further.
    assert found(tmp_path)["search"] == found(fit)["search"]
    (tmp_path / "case.toml").write_text("# my changes")
    assert "already holds" in command(*asked)[1]
    command(*asked, "--overwrite", "--size=500 m", "--start=2020-01-05")
    assert found(tmp_path)["options"] == {"start": "2020-01-05"}
    assert (tmp_path / "case.toml.kept").read_text() == "# my changes"


@pytest.mark.long
def test_a_covariate_gets_its_power(town, tmp_path):
    """Incidents are thinned to a quarter on narrow strips, where the covariate is a half."""
    width, random = 0.007, np.random.default_rng(0)
    strips = [
        (shapely.box(9.9 + k * width, 49.9, 9.9 + (k + 1) * width, 50.1), {"homes": 1 + k % 2})
        for k in range(30)
    ]
    file = write_geojson(tmp_path / "strips.geojson", strips)

    def change(old):
        is_full = [(float(row["longitude"]) - 9.9) // width % 2 for row in old]
        return [r for r, full in zip(old, is_full, strict=True) if full or random.random() < 0.25]

    asked = fitting(town, rewritten(town, tmp_path / "in.csv", change))
    term = f'{{kind = "polygons", file = "{file}", column = "homes"}}'
    command(*asked, "--covariate", term, "-o", tmp_path / "fit")
    power = found(tmp_path / "fit")["parameters"]["covariate_0"]
    assert power["determined"]
    assert power["estimate"] == pytest.approx(2, abs=0.7)
