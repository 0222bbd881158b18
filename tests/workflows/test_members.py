"""Which members a scenario keeps, and the medians, ranges and shares that it gives of them."""

import itertools
import json
import math
import shutil

import numpy as np
import pytest
import shapely

from hpccrime import RunFailed, open_run
from hpccrime.analysis import drift
from hpccrime.analysis.ranges import effect_ranges
from hpccrime.report.plain_words import roughly
from hpccrime.report.scenario_wording import displacement
from tests.browsing import column
from tests.support import CHECKOUT, command, difference, start, write_geojson
from tests.workflows.scenario_support import intervention, restless_town, sides, study


@pytest.fixture(scope="module")
def restless(tmp_path_factory):
    """A scenario of a fit whose own values, and about half of its draws, grow hotspots."""
    folder = tmp_path_factory.mktemp("restless")
    return study(folder, intervention(), restless_town(folder, 1, 1.5), members=3)


def drift_by_quarter(baseline):
    """The largest relative change of the crime rate in a quarter of the town, over the run."""
    run = open_run(baseline)
    quarters = (run.points > np.median(run.points, axis=0)) @ [1, 2]
    first, last = (
        np.bincount(quarters, run.weights * run.field("crime_rate", time))
        for time in run.times[[0, -1]]
    )
    return np.abs(last / first - 1).max()


def test_the_worst_district_bounds_every_set_of_places():
    random = np.random.default_rng(0)
    fitted = np.full(12, 12.5)
    for lean in (-0.1, 0.1):
        found = fitted * random.normal(1 + lean, 0.2, 12)
        sets = np.array(list(itertools.product([0, 1], repeat=12)))
        sets = sets[sets @ fitted >= 50]
        worst = np.abs((sets @ found) / (sets @ fitted) - 1).max()
        assert drift.worst_district(fitted, found) == pytest.approx(worst)


def test_members_that_leave_the_map_are_replaced_and_counted(restless, hpccrime_says):
    path, said = restless
    found = json.loads(hpccrime_says("compare", *sides(path), "--json"))
    assert found["dropped_by_reason"] == {"left_the_map": found["dropped"]}
    assert found["dropped"] > 1
    for text in (said, hpccrime_says("compare", *sides(path))):
        assert f"{found['dropped']} members were dropped" in text
        assert "own parameters were dropped too" in text
    baselines = sorted(path.glob("baseline/?"))
    assert [int(each.name) for each in baselines] == found["kept"] == [1, 2, 3]
    assert max(map(drift_by_quarter, baselines)) < 0.05
    assert found["ranges"]["city"]["baseline"]["high"] == pytest.approx(7096 * 40 / 365, rel=0.05)
    assert "nobody gives up" in found["assumptions"][0]
    assert found["giving_up"] == []


def test_the_headline_is_the_median_of_the_members(restless, reader, hpccrime_says, tmp_path):
    path, _ = restless
    pairs = ([side / str(k) for side in sides(path)] for k in (1, 2, 3))
    asked = ("--json", "-o", tmp_path / "member.png")
    effects = (json.loads(hpccrime_says("compare", *p, *asked))["intervention"] for p in pairs)
    low, median, high = sorted(each["city"]["change"] for each in effects)
    whole = write_geojson(tmp_path / "all.geojson", [(shapely.box(9, 49, 11, 51), {})])
    said = hpccrime_says("compare", *sides(path), "--districts", whole)
    assert f"{median:+.1f} ({low:+.1f} to {high:+.1f})" in said
    page = reader.open(path / "scenario/compare.html")
    assert f"the whole city: about {roughly(median)} fewer" in page.texts("#summary dd")[1]
    assert column(page.table("districts"), "Change") == pytest.approx([median], abs=0.06)
    assert "were set aside" in page.texts(".warning")[0]
    assert "members were dropped" in page.one("#members").text
    assert "nobody gives up" in page.texts("#assumptions p")[0]
    page.assert_sound()


@pytest.mark.slow
def test_the_members_do_not_depend_on_ranks_or_stops(tmp_path):
    fit = restless_town(tmp_path, 1, 1.5)
    whole, said = study(tmp_path, intervention('fall = "10%"', "deterrence"), fit, members=3)
    asked = ("scenario", fit, tmp_path / "plan.toml", "--members=3", "-o", tmp_path / "broken")
    command(*asked, "--wall-time=0.1s", code=75)
    process = start(*asked)
    next(line for line in process.stderr if line.startswith("2 of 4"))
    for _ in zip(range(5), process.stderr, strict=False):
        pass
    process.kill()
    process.communicate()
    assert said in " ".join(command(*asked, "-n3")[0].splitlines())
    for run in whole.glob("[sb]*/?"):
        assert difference(open_run(run), open_run(asked[-1] / run.relative_to(whole))) < 1e-5


@pytest.mark.slow
def test_a_fit_whose_members_all_leave_the_map_is_an_error(tmp_path):
    with pytest.raises(RunFailed, match=r"13 members were dropped .* too few for a range"):
        study(tmp_path, intervention(), restless_town(tmp_path, 3, 0.01))


def test_a_member_whose_baseline_fails_is_dropped(tmp_path):
    hopeless = "solver = { max_iterations = 1, max_halvings = 0, tolerance = 1e-14 }\n"
    with pytest.raises(RunFailed, match="13 because the baseline's run failed"):
        study(tmp_path, hopeless + intervention())


def test_a_stopped_scenario_of_format_1_goes_on(tmp_path, hpccrime_says):
    old = shutil.copytree(CHECKOUT / "tests/workflows/format-1", tmp_path / "old")
    assert "not finished" in hpccrime_says("compare", *sides(old / "study"), code=2)
    study(old, intervention(), days=20)
    resumed = open_run(old / "study/scenario/0")
    assert len(resumed.summary["restarts"]) == 1
    new, _ = study(tmp_path, intervention(), days=20)
    assert difference(resumed, open_run(new / "scenario/0")) < 1e-6
    assert "nobody gives up" in hpccrime_says("compare", *sides(old / "study"))


@pytest.mark.slow
def test_a_finished_scenario_of_format_1_leaves_out_what_left_the_map(
    restless, tmp_path, monkeypatch, hpccrime_says
):
    with monkeypatch.context() as unlimited:
        for limit in ("CITY_LIMIT", "DISTRICT_LIMIT", "_HOTSPOT_YEARLY"):
            unlimited.setattr(drift, limit, math.inf)
        path, _ = study(tmp_path, intervention(), restless[0].parent / "fit", members=5)
    for listed in path.glob("*/ensemble.json"):
        stored = json.loads(listed.read_text()) | {"format_version": 1}
        keys = ("format_version", "kind", "fit", "plan", "values")
        listed.write_text(json.dumps({key: stored[key] for key in keys}))
    found = json.loads(hpccrime_says("compare", *sides(path), "--json"))
    drifts = [drift_by_quarter(path / f"baseline/{k}") for k in range(6)]
    assert found["dropped"] == 6 - len(found["kept"]) > 1
    assert max(drifts[k] for k in found["kept"]) < 0.05 < max(drifts)


def effects(regions, cities, baseline=100.0):
    def zone(change, before):
        return {"baseline": before, "change": change, "percent": 100 * change / before}

    return [
        {"region": zone(region, baseline), "city": zone(city, 1000.0)}
        | {"ring": zone(0.0, 0.01), "rest": zone(0.0, 500.0)}
        for region, city in zip(regions, cities, strict=True)
    ]


def test_a_range_is_that_of_the_drawn_members_alone():
    own, *drawn = effects([-10.0] * 4, [-1.0, -9.0, -2.0, -5.0])
    found = effect_ranges(own, drawn)
    expected = {"estimate": -1, "low": -9, "high": -2, "median": -5}
    assert list(found["city"]["change"].items()) == list(expected.items())
    assert list(found["displaced_share"].values()) == pytest.approx([0.9, 0.1, 0.8, 0.5])
    assert "50% (10% to 80%) is displaced" in displacement(found)
    assert found["ring"]["percent"] is None


@pytest.mark.parametrize(
    ("last", "baseline"),
    [(-0.5, 20.0), (-5.0, 1000.0), (10.0, 100.0)],
    ids=["few", "slight", "rise"],
)
def test_no_share_is_given_of_a_change_near_0_in_any_member(last, baseline):
    own, *drawn = effects([-15.0, -15.0, -15.0, last], [-20.0] * 4, baseline)
    found = effect_ranges(own, drawn)
    assert found["displaced_share"] is None
    assert "No displaced share" in displacement(found)


def test_a_negative_displacement_is_a_spread_of_the_benefit():
    own, *drawn = effects([-10.0] * 4, [-15.0, -12.0, -15.0, -19.0])
    said = displacement(effect_ranges(own, drawn))
    assert "spread of the benefit" in said
    assert "0.50 (0.20 to 0.90) more are prevented" in said
