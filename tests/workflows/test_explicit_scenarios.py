"""The scenarios of a new fit take explicit steps, and give what implicit ones do."""

import json
import shutil

import pytest

import hpccrime
from tests.workflows.scenario_support import TOWN, intervention, sides, study


def run_plan(folder, plan, scheme):
    """Return the scheme that the plan's runs took, and the burglaries that it prevented."""
    fit = shutil.copytree(TOWN, folder / "fit")
    stored = json.loads((fit / "fit.json").read_text())
    (fit / "fit.json").write_text(json.dumps(stored | scheme))
    planned, baseline = (
        hpccrime.open_run(each / "0") for each in sides(study(folder, plan, fit)[0])
    )
    assert planned.case.time.scheme == baseline.case.time.scheme
    saved = baseline.summary["crime_integral"] - planned.summary["crime_integral"]
    return planned.case.time.scheme, saved


@pytest.mark.slow
def test_a_new_fit_takes_explicit_steps_and_an_earlier_one_keeps_its_own(tmp_path):
    plan = 'time.step = "3 hours"\n' + intervention()
    new, saved = run_plan(tmp_path / "new", plan, {"scheme": "chebyshev"})
    old, saved_before = run_plan(tmp_path / "old", plan, {})
    assert (new, old) == ("chebyshev", "euler")
    assert saved == pytest.approx(saved_before, rel=0.01)


@pytest.mark.parametrize(
    ("plan", "is_explicit"),
    [
        (intervention("strength = 2", "deterrence"), True),
        (intervention("strength = 8", "deterrence"), False),
        ("solver.tolerance = 1e-8\n" + intervention(), False),
    ],
)
def test_some_plans_keep_implicit_steps(plan, is_explicit, tmp_path):
    from hpccrime.workflows.plans import Plan

    (tmp_path / "plan.toml").write_text(plan)
    assert Plan(tmp_path / "plan.toml").may_be_explicit == is_explicit
