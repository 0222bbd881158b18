"""Plans that give the fall in their own region, in place of a strength."""

import json
import math
import shutil

import pytest

import hpccrime
from hpccrime.analysis import falls
from hpccrime.workflows.plans import Plan
from tests.workflows.scenario_support import intervention, sides, study

NORTH = 'region = { longitude = 10, latitude = 50.01, radius = "500 m" }'


def plan_with(folder, size):
    (folder / "plan.toml").write_text(intervention(size))
    return Plan(folder / "plan.toml")


@pytest.mark.parametrize("fall", ['"25%"', '" 25.0 % "', '"25 per cent"', "0.25"])
def test_a_fall_is_a_percentage_or_a_share(tmp_path, fall):
    assert plan_with(tmp_path, f"fall = {fall}").falls == {0: 0.25}


@pytest.mark.parametrize(
    ("size", "message"),
    [
        *((f"fall = {v}", 'write "25%"') for v in (25, 1, 0, '"-25%"', '"100%"', "true", "[0.2]")),
        ('fall = "25%"\nstrength = 0.3', "both a strength and a fall"),
        ('fal = "25%"', "Did you mean fall"),
        ("", "needs a strength"),
    ],
)
def test_an_unclear_fall_is_refused(tmp_path, size, message):
    with pytest.raises(hpccrime.InputError, match=f"plan.toml: intervention.0.*{message}"):
        plan_with(tmp_path, size)


def test_a_fall_in_an_ordinary_case_points_to_scenario():
    listed = [{"kind": "investment", "fall": "25%", "region": {"expression": "x < 1"}}]
    with pytest.raises(hpccrime.InputError, match=r"intervention\.0 has a fall.*hpccrime scenario"):
        hpccrime.load_case("case2", {"intervention": listed})


@pytest.mark.parametrize(
    ("response", "most_runs"),
    [
        (lambda cut: 0.6 * cut, 2),
        (lambda cut: 1 - (1 - cut) ** 3, 4),
        (lambda cut: 0.3 * cut**3, 7),
        (lambda cut: 0.3 * math.tanh(20 * cut), 10),
        (lambda cut: cut * (cut - 0.4), 7),
    ],
)
def test_the_search_takes_few_runs(response, most_runs):
    trials = []
    while not falls.is_reached(0.25, trials):
        cut = falls.next_cut(0.25, trials)
        trials.append((cut, response(cut)))
    assert trials[-1][1] == pytest.approx(0.25, abs=5e-4)
    assert len(trials) <= most_runs


def test_every_member_gives_the_fall_while_the_intervention_acts(tmp_path, hpccrime_says):
    size = 'fall = "25%"\nstart = 2020-07-11\nend = 2020-07-31'
    path, _ = study(tmp_path, intervention(size, "deterrence"))
    found = json.loads(hpccrime_says("compare", *sides(path), "--time=2020-07-31", "--json"))
    assert list(found["ranges"]["region"]["percent"].values()) == pytest.approx([-25] * 4, abs=0.05)
    (fall,) = found["falls"]
    ran = [hpccrime.open_run(path / f"scenario/{k}").case.intervention[0].strength for k in (1, 2)]
    assert [fall["strength"]["low"], fall["strength"]["high"]] == sorted(ran)
    assert ran[0] != ran[1]
    told = "gives the fall of 25% in its region, from 2020-07-11 until 2020-07-31."
    assert told in hpccrime_says("compare", *sides(path))


@pytest.mark.slow
def test_an_intervention_is_given_the_strength_that_it_needs_alone(tmp_path):
    found = intervention('fall = "10%"', "deterrence")
    runs = []
    for name, plan in (("alone", found), ("both", intervention(region=NORTH) + found)):
        (tmp_path / name).mkdir()
        runs.append(hpccrime.open_run(study(tmp_path / name, plan, days=10)[0] / "scenario/1"))
    alone, both = ([each.strength for each in run.case.intervention] for run in runs)
    assert both == pytest.approx([0.3, *alone], rel=1e-4)


def test_a_fall_out_of_reach_is_refused_and_leaves_no_scenario(tmp_path):
    with pytest.raises(hpccrime.InputError, match=r"no strength gives .* 90%.* at most \d+\.\d%"):
        study(tmp_path, intervention('fall = "90%"'), days=10)
    assert not (tmp_path / "study").exists()


def test_the_command_makes_a_lost_run_again(tmp_path, hpccrime_says):
    path, _ = study(tmp_path, plan := intervention('fall = "10%"', "deterrence"), days=10)
    before = hpccrime_says("compare", *sides(path), "--json")
    shutil.rmtree(path / "scenario/2")
    shutil.rmtree(path / "baseline/1")
    study(tmp_path, plan, days=10)
    assert hpccrime_says("compare", *sides(path), "--json") == before
