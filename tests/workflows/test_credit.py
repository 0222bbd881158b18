"""An intervention gets the credit only for what it did, and a branch keeps its past."""

import json

import pytest
import shapely

from hpccrime import InputError
from tests.support import carry_on, city, simulate, square, write_geojson

SHORT = {"domain.cells": [10, 10], "time.end": 0.4, "output.every": 0.2}
PATROL = {"kind": "deterrence", "strength": 1, "region": {"centre": [2, 2], "radius": 1}}
GRANT = {"kind": "investment", "strength": 0.5, "region": {"expression": "x < 1"}}
LATE = {"intervention": [PATROL | {"start": 0.2}]}


@pytest.fixture
def run(tmp_path):
    def of(name, changes=None, **options):
        return simulate(square(SHORT | (changes or {})), tmp_path / name, **options).path

    return of


@pytest.fixture
def compared(hpccrime_says):
    return lambda *runs: json.loads(hpccrime_says("compare", *runs, "--json"))


def keys(found, *, affecting):
    return {each["key"] for each in found["differences"] if each["affects_results"] == affecting}


def test_another_setting_takes_the_credit_away(run, compared, hpccrime_says):
    runs = run("a", LATE | {"parameters.eta": 0.1, "title": "A"}), run("b")
    found = compared(*runs)
    assert {"parameters.eta", "intervention.0.strength"} <= keys(found, affecting=True)
    assert found["intervention"]["attributable"] is False
    assert found["intervention"]["other_causes"] == ["parameters.eta"]
    text = hpccrime_says("compare", *runs)
    assert "also differ in parameters.eta, so their difference cannot be credited" in text
    assert "\ntitle " in text


def test_labels_and_spellings_do_not(run, compared):
    labels = {"title": "A", "checkpoint.keep": 1, "time.end": 0.6, "parameters.generation": "2/2"}
    both = {"intervention": [PATROL, GRANT | {"name": "old", "target": "generation"}]}
    found = compared(run("a", labels | both), run("b", {"intervention": [GRANT]}))
    assert keys(found, affecting=False) >= {"title", "checkpoint.keep", "time.end"}
    assert found["intervention"]["interventions"] == ["intervention.0"]
    assert found["intervention"]["attributable"] is True


def test_an_intervention_of_the_other_run_does(run, compared):
    runs = run("a", {"intervention": [PATROL]}), run("b", {"intervention": [GRANT]})
    assert compared(*runs)["intervention"]["other_causes"] == [f"intervention.0 of {runs[1]}"]


@pytest.mark.slow
def test_so_does_the_past_of_a_branch(run, compared):
    baseline = run("baseline")
    branch = run("a", LATE, branch_from=run("trunk", {"time.end": 0.2}))
    assert compared(branch, baseline)["intervention"]["attributable"] is True
    trunk = run("other trunk", {"time.end": 0.2, "parameters.eta": 0.1})
    branch = run("b", LATE, branch_from=trunk)
    causes = compared(branch, baseline)["intervention"]["other_causes"]
    assert causes == ["parameters.eta (from t = 0 to 0.2)"]
    summary = json.loads((branch / "summary.json").read_text())
    del summary["spans"]  # As the first release wrote it.
    (branch / "summary.json").write_text(json.dumps(summary))
    causes = compared(branch, baseline)["intervention"]["other_causes"]
    assert causes == ["their state at t = 0.2, before the intervention"]


def test_a_step_that_was_changed_on_the_way_is_named(run, compared):
    resumed = run("a", {"time.end": 0.2, "time.step": 0.1})
    carry_on(resumed, {"time.end": 0.4, "time.step": 0.02})
    (found,) = compared(resumed, run("b"))["differences"]
    assert (found["key"], found["first"], found["end"]) == ("time.step", 0.1, 0.2)


def test_a_step_that_was_changed_after_the_compared_time_is_no_cause(run, compared):
    carry_on(resumed := run("a", LATE), {"time.end": 0.6, "time.step": 0.025})
    assert compared(resumed, run("b"))["intervention"]["attributable"] is True
    longer = run("c", {"time.end": 0.6})
    assert compared(resumed, longer)["intervention"]["other_causes"] == ["time.step"]


def test_a_file_of_regions_may_grow(tmp_path, compared):
    def case(end, *names):
        boxes = {"a": (-87.7, 41.7, -87.6, 41.8), "b": (-87.75, 41.85, -87.65, 41.95)}
        areas = [(shapely.box(*boxes[name]), {"n": name}) for name in names]
        file = write_geojson(tmp_path / "areas.geojson", areas)
        measures = [
            PATROL | {"start": 0.04 * k, "region": {"file": file, "where": f"n = '{name}'"}}
            for k, name in enumerate(names)
        ]
        changes = {"time.end": end, "output.every": 0.04, "intervention": measures}
        return city({"domain.size": "2 km"} | changes)

    trunk = simulate(case(0.04, "a"), tmp_path / "trunk").path
    baseline = simulate(case(0.08, "a"), tmp_path / "baseline").path
    branch = simulate(case(0.08, "a", "b"), tmp_path / "branch", branch_from=trunk).path
    found = compared(branch, baseline)["intervention"]
    assert (found["interventions"], found["attributable"]) == (["intervention.1"], True)


def test_a_file_goes_by_its_content(tmp_path, compared):
    def case(end, west, name="area.geojson"):
        area = write_geojson(tmp_path / name, [(shapely.box(west, 41.7, -87.6, 41.9), {})])
        measure = PATROL | {"region": {"file": area}}
        return city({"domain.size": "2 km", "time.end": end, "intervention": [measure]})

    first = simulate(case(0.04, -87.7), tmp_path / "a").path
    second = simulate(case(0.04, -87.65), tmp_path / "b").path
    assert keys(compared(first, second), affecting=True) == {"intervention.0.region.file"}
    with pytest.raises(InputError, match=r"intervention\.0\.region\.file is not what it was"):
        simulate(case(0.08, -87.65), tmp_path / "c", branch_from=first)
    simulate(case(0.08, -87.7, "moved.geojson"), tmp_path / "c", branch_from=first)


@pytest.mark.parametrize("model", ["pde", "lattice"])
def test_a_branch_cannot_change_what_an_intervention_did(model, run):
    trunk = run("trunk", {"model": model, "time.end": 0.2, "intervention": [GRANT]})

    def branch(*measures):
        changes = {"model": model, "intervention": list(measures)}
        run("branch", changes, branch_from=trunk, overwrite=True)

    for change, key in [
        ({"region": {"expression": "x > 3"}}, "region.expression"),
        ({"target": "static_attractiveness"}, "target"),
        ({"end": 0.1}, "end"),
    ]:
        with pytest.raises(InputError, match=rf"intervention\.0\.{key} is not what it was"):
            branch(GRANT | change)
    same = GRANT | {"name": "first", "end": 0.2, "region": {"expression": "x<1"}}
    branch(PATROL | {"start": 0.2}, same)


def test_a_branch_that_leaves_out_an_intervention_still_has_its_past(run, compared):
    trunk = run("trunk", {"time.end": 0.2, "intervention": [GRANT]})
    without, late = run("a", branch_from=trunk), run("b", LATE, branch_from=trunk)
    assert "intervention.0 of that run is not in this case" in (without / "run.log").read_text()
    assert compared(late, without)["intervention"]["attributable"] is True
    causes = compared(late, run("baseline"))["intervention"]["other_causes"]
    assert causes == ["intervention.0 (from t = 0 to 0.2)"]


def test_a_comparison_with_incidents_says_what_it_used(tmp_path, compared, hpccrime_says):
    run = simulate(city({"domain.size": "2 km", "time.end": 0.04}), tmp_path / "run").path
    labels = ["BURGLARY RESIDENTIAL"] * 2 + ["ATTEMPTED BURGLARY RESIDENTIAL", "BURGLARY SHOP"]
    rows = (f"-87.6{k}5,41.8{k},2013-01-2{k},{each}" for k, each in enumerate(labels, 3))
    (table := tmp_path / "a.csv").write_text("\n".join(["lon,lat,date,offence", *rows]))
    choice = ("--homes", "--exclude=attempted")
    used = compared(run, table, *choice)["incidents"]
    assert (used["used"], used["offences"]) == (2, {"BURGLARY RESIDENTIAL": 2})
    text = hpccrime_says("compare", run, table, *choice)
    for each in ('offence "offence"', "BURGLARY RESIDENTIAL (2)", "2013-01-23 to 2013-01-24"):
        assert each in text


def test_an_export_spares_a_file_in_a_folder_of_incidents(tmp_path, hpccrime_says):
    (tmp_path / "years").mkdir()
    (table := tmp_path / "years/a.csv").write_text("lon,lat\n-87.65,41.8\n-87.7,41.9\n")
    term = {"kind": "incidents", "file": str(table.parent), "width": "3 km"}
    changes = {"domain.size": "2 km", "time.end": 0.04, "parameters.generation.terms": [term]}
    run = simulate(city(changes), tmp_path / "run").path
    assert "is an input" in hpccrime_says("export", run, table, code=2)
