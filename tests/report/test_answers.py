"""What every kind of page tells a reader without mathematics, as a browser shows it."""

import datetime
import json
import re
import shutil
from types import SimpleNamespace
from urllib.parse import unquote

import numpy as np
import pytest
import shapely

import hpccrime
from hpccrime.fitting.directory import Fit
from hpccrime.report.cell_maps import Squares
from hpccrime.report.document import write_page
from hpccrime.report.pages.fit_page import fit_page
from hpccrime.report.pages.score_pages import Backtest, backtest_page
from hpccrime.report.place_files import read_places
from hpccrime.report.places import Places
from hpccrime.report.provenance import NO_RECORDS
from hpccrime.settings.data_fields import IncidentChoice
from hpccrime.storage.ensemble import Ensemble
from hpccrime.storage.results import Results
from hpccrime.workflows import comparing
from hpccrime.workflows.comparing_members import compare_ensembles
from hpccrime.workflows.reporting import report_again
from hpccrime.workflows.sweep import Sweep
from scaling.branching import FIRST_DAY
from tests.browsing import column
from tests.fitting.test_forecast_limits import incident_file, town
from tests.support import simulate, square, write_geojson
from tests.workflows.scenario_support import TOWN, intervention, sides, study

FOLDER = "private files"
WARNING = "in.csv: 18% of the incidents lie close together."
JARGON = re.compile(
    r"[α-ωΑ-Ω]|\bp [<=]|\bt = |(?i:\b(?:nats?|priors?|model (?:units|time)|log score|knox|residual"
    r"|members?|medians?|intervals?|contagion|integral|correlation)\b)"
)
#: The kinds of page, with one of the terms that each keeps for specialists.
FITTED = {
    "fit": "Prior",
    "forecast": None,
    "backtest": "Nats",
    "scenario": "Median",
    "run": "ρ",
    "two runs": "Model units",
    "records": "Correlation",
}
KINDS = FITTED | {"sweep": "Crime integral", "plan on a square": "Crime integral"}


def _of_the_fit(folder, incidents, districts):
    """Write the pages of a forecast and a backtest, and return what the backtest found."""
    start, end = (FIRST_DAY + datetime.timedelta(days) for days in (182, 199))
    given, options = (folder / "fit", incidents), {"start": start, "districts": districts}
    hpccrime.forecast(*given, folder / "forecast.html", **options)
    return hpccrime.backtest(*given, folder / "backtest.html", end=end, days=3, **options)


def _of_squares(folder, places):
    """Return the page of a plan in model units, and write a sweep in which a run fails midway."""
    plan = {"kind": "deterrence", "strength": 1, "region": {"centre": [2, 2], "radius": 1}}
    short = {"title": "A square", "time.end": 0.1}
    sweep = Sweep("case2", [], ["seed=1,2,3"], folder / "sweep")
    paths = [sweep.directory / member.name for member in sweep.members]
    for path, more in zip(paths, ({}, {"intervention": [plan]}, {"time.end": 0.02}), strict=True):
        simulate(square(short | more), path)
    failed = json.loads((paths[2] / "summary.json").read_text())
    failed |= {"status": "failed", "reason": f"Its last good state is saved in {paths[2]}."}
    (paths[2] / "summary.json").write_text(json.dumps(failed))
    sweep.write_results()
    shutil.copy(sweep.directory / "sweep.html", folder / "sweep.html")
    answer = comparing.compare_runs(Results(paths[1]), Results(paths[0]), None, None, None)
    return {"plan on a square": answer.page(places)}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Every kind of page. The fit is of an earlier release, and has a warning with a path."""
    folder = tmp_path_factory.mktemp("answers") / FOLDER
    path = shutil.copytree(TOWN, folder / "fit")
    summary = json.loads((path / "fit.json").read_text())
    summary["warnings"] = [f"/home/ann/{FOLDER}/{WARNING}"]
    summary["residuals"] |= {"passes": False, "variance_ratio": 1.5}
    (path / "fit.json").write_text(json.dumps(summary))
    fit, incidents = Fit(path), incident_file(folder / "in.csv", town(0, 200))
    boxes = {
        "Hyde Park/Kenwood": (9.995, 49.995, 10.005, 50.005),
        "East": (10.005, 49, 11, 51),
        "Far west": (9, 49, 9.9733, 51),
    }
    shapes = [(shapely.box(*box), {"name": name}) for name, box in boxes.items()]
    districts = write_geojson(folder / "districts.geojson", shapes)
    places, test = (
        read_places(districts, None, None, None),
        _of_the_fit(folder, incidents, districts),
    )
    pages = {"fit": fit_page(fit.summary, fit.cells, fit.background, fit.maps, places)}

    region = 'region = { longitude = 10, latitude = 50, radius = "400 m" }'
    planned, baseline = sides(
        study(folder, intervention("strength = 1", "deterrence", region), path, days=5)[0]
    )
    ensembles = Ensemble(planned), Ensemble(baseline)
    pages["scenario"] = compare_ensembles(*ensembles, None, lambda run: (None, None)).page(places)
    pair = (Results(baseline / number) for number in "01")
    pages["two runs"] = comparing.compare_runs(*pair, 0.0, None, None).page(places)
    case = hpccrime.load_case(path / "case.toml", {"time.end": "1 day", "domain.refine": 0})
    run = Results(simulate(case, folder / "run").path)
    sizes = {"earlier": None, "time": None, "average_from": None, "cell": "250 m", "width": "125 m"}
    scored = comparing.compare_with_incidents(run, incidents, IncidentChoice(), **sizes)
    pages["records"] = scored.page(places)
    for name, page in (pages | _of_squares(folder, Places())).items():
        write_page(folder / f"{name}.html", page)
    shutil.copy(report_again(run.path, places), folder / "run.html")
    return SimpleNamespace(folder=folder, fit=fit, backtest=test, places=places, run=run)


def opened(reader, made, kind, width=1400):
    return reader.open(made.folder / f"{kind}.html", width)


@pytest.mark.parametrize("kind", KINDS)
def test_a_page_is_plain_warns_of_its_fit_and_names_no_folder(reader, made, kind):
    opened(reader, made, kind, 400)
    assert re.fullmatch(r"[A-Z].{30,300}\.", reader.one("#answer").text)
    above, _, below = reader.run("return document.body.innerText").partition("For specialists")
    assert JARGON.findall(above) == []
    if term := KINDS[kind]:
        assert JARGON.search(below)
        assert reader.texts("#glossary th").count(term) == 1
    assert "Knox test" not in reader.texts("#glossary th")
    assert sum(WARNING in each for each in reader.texts(".warning")) == (kind in FITTED)
    text = unquote((made.folder / f"{kind}.html").read_text("utf-8"))
    assert FOLDER not in text
    assert made.folder.parent.name not in text
    if kind in ("fit", "scenario", "run", "two runs"):
        assert "ranges are probably too narrow" in reader.texts("#summary dd")[2]
    assert NO_RECORDS not in above
    reader.assert_sound()


def test_a_scenarios_runs_keep_the_warnings_of_a_fit_that_has_gone(made, tmp_path):
    def page_of(run):
        copy = shutil.copytree(run, tmp_path / run.name)
        case = (copy / "case.toml").read_text()
        (copy / "case.toml").write_text(case.replace(str(made.fit.path), "/gone"))
        return report_again(copy, made.places).read_text("utf-8")

    assert WARNING in page_of(made.folder / "study/scenario/1")
    assert "its warnings are not known" in page_of(made.run.path)


def test_a_scenario_says_who_gains_and_puts_its_baseline_first(reader, made):
    opened(reader, made, "scenario")
    said = reader.texts("#districts p")
    assert re.search(r"gains? by having less burglary: Hyde Park/Kenwood \([\d.]+ fewer", said[0])
    assert "1 district loses by having more burglary: East (" in said[0]
    assert "No change to speak of in 1 district: Far west." in said
    assert "Far west" not in reader.table("districts")["District"]
    assert not [cell for cell in reader.texts("td") if re.search(r"-0\.0(?!\d)", cell)]
    assert list(reader.table("runs")) == ["Figure", "Baseline", "Scenario"]
    differences = reader.table("differences")
    assert list(differences)[1:3] == ["Baseline", "Scenario"]
    assert set(differences["Baseline"]) == {"–"}
    assert "deterrence" in differences["Scenario"]


def test_a_backtest_draws_its_lead_over_each_rival(reader, made):
    opened(reader, made, "backtest")
    find = "return [...document.querySelectorAll('#rivals .chart')].map(each => each.data[0].y[10])"
    own, *rivals = (each["top_10"] for each in made.backtest["scores"].values())
    assert reader.run(find) == pytest.approx([100 * (own - each) for each in rivals], abs=1e-3)


def test_a_map_that_is_exactly_right_looks_like_the_records(reader, made, tmp_path):
    cells = made.fit.cells
    counts, peak = np.full(len(cells), 3.0), len(cells) // 2 + 8
    counts[peak] = 200
    exact = {"cells": counts}
    recorded = Squares.of(cells).recorded(cells.image(counts), 1.0)
    ((title, image),) = recorded.items()
    summary = made.fit.summary | dict.fromkeys(("burglaries_per_year", "incidents"), counts.sum())
    rate = counts / cells.areas * cells.areas.sum() / counts.sum()
    data = {"recorded": image, "recorded_title": title}
    for page in (
        backtest_page(Backtest("", made.backtest, cells, exact, exact, 18, Places())),
        fit_page(summary, cells, rate, data, made.places),
    ):
        write_page(tmp_path / "page.html", page)
        told = reader.open(tmp_path / "page.html").hover(cells.centres[peak])
        was, modelled = (told[caption] for caption in reader.texts("figcaption"))
        assert modelled == pytest.approx(was, rel=0.02)


def test_a_forecasts_map_and_table_count_the_same_days(reader, made):
    opened(reader, made, "forecast")
    assert reader.texts(".unit") == ["burglaries in 7 days, in a square 250 m wide"]
    assert "Expected in 7 days" in reader.table("districts")
    assert "year" not in reader.one("#atlas").text


def test_a_failed_run_of_a_sweep_is_not_ranked(reader, made):
    opened(reader, made, "sweep")
    for name, heading in (
        ("members", "Total crime, % of the highest"),
        ("curves", "Crime integral"),
    ):
        reader.sort(name, heading)
        table = reader.sort(name, heading)
        assert (table["seed"][-1], table[heading][-1]) == ("3", "–")
        assert min(column({heading: table[heading][:2]}, heading)) > 0
    assert "The 2 finished simulations" in reader.one("#answer").text


def test_hotspots_that_were_given_are_not_said_to_be_absent(reader, tmp_path):
    peak = {"parameters.static_attractiveness": "1 + 9 * exp(-(x - 2)**2 - (y - 2)**2)"}
    simulate(square(peak | {"parameters.eta": 0.9, "time.end": 0.02}), tmp_path, report=True)
    reader.open(tmp_path / "report.html")
    assert "gathered in 1 hotspot" in reader.one("#answer").text
    assert "do not form by themselves here" in reader.one("#hotspots p").text
    assert "No hotspots are expected to form by themselves" in reader.one("#theory p").text
