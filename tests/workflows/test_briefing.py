"""`brief`, and forecasts that start after the last record, on a town with a known change."""

import csv
import io
import urllib.request
from dataclasses import replace

import numpy as np
import pytest
import shapely

import hpccrime
from hpccrime.errors import holding
from hpccrime.fitting.directory import Fit
from hpccrime.fitting.records import warn_of_thin_end
from hpccrime.report.glossary import terms_in
from hpccrime.workflows.fit_records import FitRecords
from scaling.branching import as_records
from tests.browsing import MARKUP
from tests.workflows.scenario_support import TOWN, intervention, study
from tests.workflows.town_support import (
    BOXES,
    changed_fit,
    chosen,
    date,
    town,
    write_incidents,
    write_shapes,
)

#: The stored fit has seen 182 days.
DAYS = 230
WHOLE = town(DAYS)
RECORDS = WHOLE.only(~chosen(WHOLE, "c3", 0.8, DAYS // 2))
FITTED_A_YEAR = 2 * len(WHOLE.days) * 365 / DAYS
FORMULA = "=1+1"
NAMES = {"c3": MARKUP, "b2": FORMULA}


def with_more(days):
    all_days = np.append(WHOLE.days, days).astype(int)
    return as_records(all_days, np.resize(WHOLE.points, (len(all_days), 2)), all_days.max() + 1)


@pytest.mark.parametrize(
    ("more", "last", "warning"),
    [
        ([], DAYS - 1, ""),
        (
            [DAYS + 40, DAYS + 3000],
            DAYS - 1,
            f"2 incident(s) after that day, up to {date(DAYS + 3000)}",
        ),
        ([DAYS] * 3, DAYS, f"its last day, {date(DAYS)}, has 3 incidents"),
    ],
)
def test_the_records_end_where_steady_recording_does(tmp_path, more, last, warning):
    with holding() as warnings:
        known = FitRecords.before(
            Fit(TOWN), [write_incidents(tmp_path / "a.csv", with_more(more))], None
        )
    assert str(known.last) == date(last)
    about_the_end = [each for each in warnings if "records end" in each or "last day" in each]
    assert [warning in each for each in about_the_end] == [True] * bool(more)


@pytest.mark.parametrize(("arrived", "warns"), [(0.3, True), (0.8, False)])
def test_reports_that_are_still_to_come_are_warned_of(arrived, warns):
    is_late = np.random.default_rng(0).random(len(WHOLE.days)) > arrived
    with holding() as warnings:
        warn_of_thin_end(WHOLE.only(~is_late | (WHOLE.days < DAYS - 10)), "a.csv")
    assert len(warnings) == warns


@pytest.mark.slow
def test_a_recent_extract_with_failing_geocoding_shows_no_false_fall(tmp_path):
    """It begins after the fit, and its districts cover only a part of the town."""
    file = write_incidents(tmp_path / "in.csv", replace(WHOLE, days=WHOLE.days + 200))
    lines = file.read_text().splitlines()
    blanked = range(len(lines) // 2, len(lines), 3)
    for k in blanked:
        lines[k] = ",," + lines[k].rpartition(",")[2]
    file.write_text("\n".join(lines))
    districts = write_shapes(tmp_path / "d.geojson", list(BOXES.items())[:15])
    found = hpccrime.brief(TOWN, file, districts=districts)
    assert found["last_year"]["without_place"] == len(blanked)
    halves = np.bincount(WHOLE.days * 2 // DAYS)
    assert found["trend"]["percent"] == pytest.approx(100 * (halves[1] / halves[0] - 1))
    assert found["answer"].startswith("The records are too short to tell a trend from the seasons")
    assert found["backtest"]["periods"] == (DAYS - 112) // 7
    for said in ("have no usable coordinates", "lie in no district"):
        assert any(said in each for each in found["warnings"])


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The folder of a brief with a plan and households, its inputs, and its result."""
    folder = tmp_path_factory.mktemp("brief")
    fit = changed_fit(
        folder, warnings=["the search ended early."], burglaries_per_year=FITTED_A_YEAR
    )
    block = shapely.box(-10, -10, 10, 10)
    shapes = [(NAMES.get(name, name), box) for name, box in BOXES.items()]
    points = RECORDS.points.copy()
    points[chosen(RECORDS, "c3", 1).argmax()] = 0
    given = {
        "fit": fit,
        "incidents": write_incidents(folder / "in.csv", replace(RECORDS, points=points)),
        "districts": write_shapes(folder / "d.geojson", [*shapes, ("One block", block)]),
    }
    homes = write_shapes(
        folder / "h.geojson", [(50_000, shapely.box(-2e3, -2e3, 2e3, 2e3))], "households"
    )
    plan, _ = study(folder, intervention(), fit)
    found = hpccrime.brief(**given, output=folder / "brief.html", households=homes, scenario=plan)
    return folder, given, found


@pytest.mark.slow
def test_the_figures_are_those_of_the_records_and_of_the_other_commands(made):
    folder, given, found = made
    rows = {row["district"]: row for row in found["districts"]}
    count = chosen(RECORDS, "b2", 1).sum()
    assert rows[FORMULA]["recorded"] == count
    assert rows[FORMULA]["per_1000_households"] == pytest.approx(count * 365 / DAYS / 2, 1e-3)
    assert rows["One block"]["recorded"] is None
    flagged = {
        name: row["against_city"] for name, row in rows.items() if row["against_city"] != "in line"
    }
    assert flagged == {MARKUP: "better"}
    week = hpccrime.forecast(**given)
    assert week["start"] == found["next_week"]["start"] == date(DAYS)
    assert found["next_week"]["districts"] == week["districts"]
    assert found["next_quarter"]["end"] == date(DAYS + 90)
    assert (found["backtest"]["start"], found["backtest"]["periods"]) == (date(DAYS - 42), 6)
    compared = hpccrime.compare(folder / "study/scenario", folder / "study/baseline")
    assert found["plans"][0]["ranges"] == compared["ranges"]


@pytest.mark.slow
def test_the_page_answers_six_questions_in_plain_words(made, reader):
    folder, _, found = made
    reader.open(page := folder / "brief.html", 400).assert_sound()
    assert reader.texts("#summary dd") == list(found["answers"].values())
    high, trend, _, _, past, plans = found["answers"].values()
    busiest = max(found["districts"], key=lambda row: row["recorded"] or 0)
    assert f"The most were in {busiest['district']} ({busiest['recorded']:,.0f})" in high
    assert f"better than the city, beyond chance: {MARKUP} (down" in trend
    assert "forecast 6 past weeks" in past
    assert "fewer burglaries in the city as a whole" in plans
    recent = found["last_year"]["recorded"] * 365 / DAYS
    assert f"That is {FITTED_A_YEAR / recent - 1:.0%} more than of late" in plans
    assert not terms_in(" ".join([found["answer"], *found["answers"].values()]))
    assert any("the search ended early" in each for each in reader.texts("p.warning"))
    assert str(folder.parent) not in page.read_text()
    assert reader.table("trends")["District"] == [MARKUP]
    assert reader.table("districts")["Burglaries"][-1] == "–"
    for name in ("trends", "districts", "outlook"):
        assert any("1,000 households" in heading for heading in reader.table(name))
    with urllib.request.urlopen(reader.one("#districts a").get_attribute("href")) as saved:
        rows = list(csv.DictReader(io.TextIOWrapper(saved, "utf-8-sig")))
    assert {MARKUP, f"'{FORMULA}"} < {row["District"] for row in rows}
    assert float(rows[0]["Burglaries"]) == busiest["recorded"]


@pytest.mark.slow
def test_a_brief_without_later_days_says_how_to_get_them(made, hpccrime_says):
    _, given, _ = made
    arguments = "brief", given["fit"], given["incidents"], "--districts", given["districts"]
    said = hpccrime_says(*arguments, "--start", date(182))
    assert f"fit again with --end {date(136)}" in said
    assert "No plan was simulated" in said
    assert "the fit has seen" in hpccrime_says(*arguments, "--start", date(100), code=2)
    assert "holds no scenario" in hpccrime_says(*arguments, "--scenario", given["fit"], code=2)


@pytest.mark.slow
def test_a_scenario_of_another_fit_is_refused(made, tmp_path):
    folder, given, _ = made
    other = changed_fit(tmp_path, digest="0")
    with pytest.raises(hpccrime.InputError, match="simulated with another fit"):
        hpccrime.brief(**given | {"fit": other}, scenario=folder / "study/scenario")
