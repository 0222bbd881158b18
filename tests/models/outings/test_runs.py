"""Runs with burglars who give up and come back: their keys, restarts, branches and pages."""

import numpy as np
import pytest

import hpccrime
from hpccrime import stack
from hpccrime.case.loading import as_toml
from tests.models.outings.samples import FIELDS, uneven
from tests.models.police.samples import police
from tests.support import carry_on, command, difference, simulate

HALF = {"time.end": 0.5}
MODELS = ["pde", "agents", "lattice"]


def assert_at_rest(run, time):
    """R is nτS, to within what the mesh or the rounding to whole outings allows."""
    wanted = (0.3 + run.points[:, 1] / 10) * 0.3 * run.field("crime_rate", time)
    assert run.weights @ run.field("resting", time) == pytest.approx(run.weights @ wanted, rel=0.05)


@pytest.mark.parametrize(
    "changes",
    [
        *({"model": model} for model in MODELS),
        {"solver.discretization": "fitted", "time.scheme": "bdf2"},
        {"burglars.returning": 0, "burglars.rest": None},
        police("delayed", start=0.25) | {"model": "agents"},
    ],
    ids=str,
)
def test_a_restart_changes_no_bit(changes, tmp_path):
    whole = simulate(uneven(changes), tmp_path / "whole")
    simulate(uneven(changes, HALF), tmp_path / "chain")
    assert difference(carry_on(tmp_path / "chain", {"time.end": 1}), whole, FIELDS) == 0


@pytest.mark.parametrize("model", MODELS)
def test_a_branch_keeps_the_resting_outings_or_starts_them_at_rest(model, tmp_path):
    def branch(name, source, *changes):
        case = uneven({"model": model}, *changes)
        return simulate(case, tmp_path / name, branch_from=source and source.path)

    plain = branch("plain", None, HALF, {"burglars": None})
    assert_at_rest(branch("into", plain), 0.5)
    first = branch("first", None, HALF)
    for name, changes in (("rest", {"burglars.rest": 2}), ("police", police("optimal"))):
        kept = branch(name, first, changes).field("resting", 0.5)
        assert np.array_equal(kept, first.field("resting"))
    assert "resting" not in branch("out", first, {"burglars": None}).summary["fields"]
    no_rest = branch("none", first, {"burglars.returning": 0, "burglars.rest": None})
    assert not no_rest.field("resting", 0.5).any()


@pytest.mark.skipif(stack.uses_wheels(), reason="the wheels' ADIOS2 is serial")
@pytest.mark.parametrize(
    "changes", [{}, {"model": "agents"}, police("delayed") | {"model": "lattice"}], ids=str
)
def test_a_state_file_gives_its_resting_outings_or_they_start_at_rest(
    changes, tmp_path, hpccrime_says
):
    def from_state(name, more):
        first, state = simulate(uneven(changes, HALF, more), tmp_path / name), f"{name}.bp"
        hpccrime_says("export", first.path, tmp_path / state)
        return simulate(uneven(changes), tmp_path / f"{name}-on", branch_from=tmp_path / state)

    whole = simulate(uneven(changes), tmp_path / "whole")
    assert difference(from_state("with", {}), whole, whole.summary["fields"]) < 1e-8
    assert_at_rest(from_state("without", {"burglars": None}), 0.5)


def test_the_page_and_the_summary_tell_of_the_outings(tmp_path, hpccrime_says):
    run = simulate(uneven(police("fixed")), tmp_path / "run", report=True)
    assert_at_rest(run, 0)
    page = (run.path / "report.html").read_text("utf-8")
    assert "Burglars may give up, and come back" in page
    assert "of outings end in a burglary" in page
    assert "Resting outings R" in hpccrime_says("info", run.path)


def test_the_rest_may_have_a_unit():
    case = uneven({"units.time": "40 days", "burglars.rest": "2 weeks"})
    assert case.burglars.rest == pytest.approx(0.35)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("burglars.giving_up=-1", "burglars.giving_up is -1. It is a rate"),
        ("burglars.returning=x-1", "burglars.returning is -1 at x = 0"),
        ("burglars.giving_up=1+t", "cannot vary with t"),
        ("burglars.rest=0", "burglars.rest = 0 must be greater"),
        ("burglars.rest=14 days", "needs units.time"),
        ("burglars={returning=0.5}", "needs burglars.rest"),
        ("burglars.givingup=1", "Did you mean burglars.giving_up?"),
    ],
)
def test_bad_burglars_are_refused(setting, message, hpccrime_says):
    assert message in hpccrime_says("check", "burglars-case2", "--set", setting, code=2)


def test_a_rest_without_returns_gets_a_warning(tmp_path):
    run = simulate(uneven({"burglars.returning": "0"}), tmp_path / "run")
    assert any("burglars.rest has no effect" in each for each in run.summary["warnings"])


def test_nobody_can_be_set_to_rest_without_a_rest():
    refusal = pytest.raises(hpccrime.InputError, match=r"without burglars\.rest")
    with hpccrime.Simulation(uneven({"burglars": {"giving_up": 1}})) as simulation, refusal:
        simulation.set_field("resting", 1)


@pytest.mark.slow
def test_a_sweep_varies_the_burglars(tmp_path):
    (path := tmp_path / "case.toml").write_text(as_toml(uneven()))
    command("sweep", path, "-o", tmp_path / "sweep", "--vary", "burglars.giving_up=0,2")
    runs = [hpccrime.open_run(each.parent) for each in tmp_path.glob("sweep/**/history.csv")]
    crime = {run.case.burglars.giving_up: run.summary["crime_integral"] for run in runs}
    assert crime[2] < 0.8 * crime[0]
