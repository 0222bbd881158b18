"""Scenarios of a fit in which burglars give up and come back."""

import json
import shutil

import numpy as np
import pytest

import hpccrime
from hpccrime.fitting.estimate import Estimate
from hpccrime.fitting.parameters import Space
from hpccrime.fitting.posterior import Posterior
from scaling import towns
from tests.browsing import column
from tests.support import command, square
from tests.workflows.scenario_support import TOWN, intervention, sides, study


@pytest.mark.parametrize("model", ["pde", "lattice"])
def test_an_intervention_from_time_0_leaves_the_outings_that_were_resting(model):
    table = {"model": model, "burglars": {"giving_up": 1, "returning": 0.5, "rest": 0.3}}
    plan = [{"kind": "deterrence", "strength": 1, "region": {"expression": "1"}}]
    starts, ends = [], []
    for listed in ([], plan):
        with hpccrime.Simulation(square(table | {"intervention": listed})) as simulation:
            starts.append(simulation.field("resting"))
            simulation.advance(to=0.1)
            ends.append(simulation.field("crime_integral").mean())
    assert np.array_equal(*starts)
    assert ends[1] < 0.5 * ends[0]


@pytest.mark.slow
def test_hardening_prevents_more_the_more_burglars_give_up(tmp_path, reader, hpccrime_says):
    contagious = towns.TRUTH | {"strength": 0.25, "reach": 300.0}
    towns.make_town(tmp_path, 1, contagious, radius=2000, days=240, yearly=7000)
    records = (tmp_path / "town.geojson", tmp_path / "run/strikes.csv")
    command("fit", *records, "--giving-up=0.3", "-o", tmp_path / "fit")
    plan = intervention('fall = "20%"\ntarget = "static_attractiveness"')
    path, _ = study(tmp_path, plan, tmp_path / "fit", days=60)
    found = json.loads(hpccrime_says("compare", *sides(path), "--json"))
    runs = found["giving_up"]
    assert found["intervention"]["attributable"]
    assert found["members"] == 3
    assert [each["share"] for each in runs] == [0.1, 0.5, 0.9]
    assert [each["region"]["percent"] for each in runs] == pytest.approx([-20] * 3, abs=0.05)
    prevented = [-each["city"]["change"] for each in runs]
    assert 0 < prevented[0] < -found["intervention"]["city"]["change"] < prevented[1] < prevented[2]
    assumed = "is an assumption, which the records cannot tell. Every member has the 30%"
    assert assumed in found["assumptions"][0]
    said = hpccrime_says("compare", *reversed(sides(path)))
    assert assumed in said
    assert "looks like returning burglars" in said
    assert f"{-prevented[2]:+.1f}" in said
    page = reader.open(path / "scenario/compare.html")
    assert "a guess at how often burglars give up" in page.texts("#summary dd")[2]
    assert assumed in page.texts("#assumptions p")[0]
    shown = column(page.table("assumptions"), "Whole city")
    assert shown == pytest.approx(-np.array(prevented), abs=0.06)
    shutil.rmtree(path / "giving-up")
    assert "is missing, so the table" in command("compare", *sides(path))[1]


EVERYWHERE = 'region = { longitude = 10, latitude = 50, radius = "5 km" }'


def town_with_outings(folder, **values):
    """The stored fit of a small town, with these values and a tenth of all outings given up."""
    fit = shutil.copytree(TOWN, folder / "fit")
    stored = json.loads((fit / "fit.json").read_text())
    space = Space.of([], {"giving_up_share": 0.1, "journey": 800.0}, is_classic=False)
    count = len(space.parameters)
    posterior = Posterior.around(space.moved(np.zeros(count), values), 1e-4 * np.eye(count))
    estimate = Estimate(space, posterior, (True,) * count, (0.1, 0.1, 0.1), 50.0, 0.4, True)
    (fit / "fit.json").write_text(json.dumps(stored | {"search": estimate.to_json()}, indent=2))
    return fit


def test_a_plan_that_makes_crime_run_away_gives_no_figure(tmp_path, hpccrime_says):
    """Tripling A takes np from 0.7 to 0.75 if a tenth give up, but to 1.05 if half do."""
    fit = town_with_outings(tmp_path, strength=0.02, returning_share=0.7)
    plan = intervention('strength = -2\ntarget = "static_attractiveness"', region=EVERYWHERE)
    path, _ = study(tmp_path, plan, fit, days=20)
    runs = json.loads(hpccrime_says("compare", *sides(path), "--json"))["giving_up"]
    assert [each["dropped"] for each in runs] == [None, "plan_ran_away", "plan_ran_away"]
    said = hpccrime_says("compare", *sides(path))
    assert "dropped: crime grew without bound" in said
    assert "The region is the whole city" in said
    assert "without seasons" in said


@pytest.mark.slow
def test_hardening_that_grows_hotspots_gives_no_range(tmp_path):
    fit = town_with_outings(tmp_path, strength=0.15, fading=4, reach=150, returning_share=0.3)
    plan = intervention('strength = 0.85\ntarget = "static_attractiveness"', region=EVERYWHERE)
    with pytest.raises(hpccrime.RunFailed, match=r"the plan grew hotspots.*Give a weaker plan"):
        study(tmp_path, plan, fit, days=20)
