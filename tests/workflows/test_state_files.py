"""`export DIR state.bp`, and `run --from state.bp`."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import hpccrime
from hpccrime import InputError, stack
from hpccrime.parallel.launch import launcher
from tests.support import (
    CHECKOUT,
    ENVIRONMENT,
    carry_on,
    city,
    command,
    contents,
    difference,
    simulate,
    square,
    square_options,
)

pytestmark = pytest.mark.skipif(stack.uses_wheels(), reason="the wheels' ADIOS2 is serial")
STATE = ("A", "rho")
LATER = {"time.end": 2}
POLICE = {"police.strategy": "delayed", "police.density": 0.5, "police.delay": 5}
INVESTMENT = {
    "kind": "investment",
    "target": "static_attractiveness",
    "strength": 0.5,
    "region": {"expression": "x < 2"},
    "start": 0.5,
}


@pytest.fixture
def exported(tmp_path, hpccrime_says):
    """Runs a case, and gives its state file."""

    def export(case):
        hpccrime_says("export", simulate(case, tmp_path / "first").path, tmp_path / "state.bp")
        return tmp_path / "state.bp"

    return export


@pytest.mark.parametrize(
    ("make", "changes"),
    [
        (city, {"domain.refine": 1}),
        pytest.param(square, {"solver.degree": 2}, marks=pytest.mark.slow),
        pytest.param(city, {"model": "agents"}, marks=pytest.mark.slow),
    ],
)
def test_a_plain_script_gets_the_integral_on_three_ranks(make, changes, exported, tmp_path):
    state = exported(make(changes))
    script = (CHECKOUT / "docs/examples/read_state.py").read_text("utf-8")
    script = "import sys; sys.modules['hpccrime'] = None\n" + script
    start, environment = launcher(3)
    path = {"PATH": f"{os.path.dirname(sys.executable)}:{ENVIRONMENT['PATH']}"}  # For its compiler.
    done = subprocess.run(
        [*start, sys.executable, "-c", script, state],
        env=environment | ENVIRONMENT | path | {"XDG_CACHE_HOME": str(tmp_path)},
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 0, done.stderr
    run = hpccrime.open_run(tmp_path / "first")
    expected = run.summary["rho"]["mean"] * run.weights.sum()
    assert float(done.stdout.split()[-1]) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    "changes",
    [
        {"domain.cell": "triangle", "domain.cells": [5, 5], "domain.refine": 2},
        {"solver.degree": 2, "domain.cells": [5, 5], "domain.refine": 1},
        {"parameters.static_attractiveness": "0.1 + 0.05*t", "intervention": [INVESTMENT]},
        POLICE,
        POLICE | {"police.start": 1.5},
        {"model": "agents", "intervention": [INVESTMENT]},
        POLICE | {"model": "lattice"},
    ],
    ids=str,
)
def test_a_run_from_a_state_file_goes_on_as_the_unbroken_one(changes, exported, tmp_path):
    state, case = exported(square(changes)), square(changes | LATER)
    run, whole = (
        simulate(case, tmp_path / "on", branch_from=state),
        simulate(case, tmp_path / "all"),
    )
    assert run.times.tolist() == [1, 1.5, 2]
    assert difference(run, whole, whole.summary["fields"]) < 1e-7
    since = whole.field("crime_integral") - whole.field("crime_integral", 1)
    assert run.field("crime_integral") == pytest.approx(since, abs=1e-7)


FIXED = {"police.strategy": "fixed", "police.density": 0.5}
DRIFTING = {"model": "lattice", "parameters.static_attractiveness": "0.1 + 0.05*t"}


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({}, {"intervention": [INVESTMENT | {"start": 1}]}),
        ({}, {"parameters.static_attractiveness": "0.03 + 2*(x < 2)"}),
        (DRIFTING, {"parameters.static_attractiveness": 2}),
        (FIXED, {"police.density": 2}),
        (FIXED, {"police.strategy": "optimal"}),
    ],
    ids=str,
)
def test_a_changed_case_goes_on_from_a_state_as_a_branch_does(before, after, exported, tmp_path):
    state, case = exported(square(before)), square(before | after | LATER)
    run = simulate(case, tmp_path / "on", branch_from=state)
    branch = simulate(case, tmp_path / "branch", branch_from=tmp_path / "first")
    assert difference(run, branch, branch.summary["fields"]) < 1e-7


def test_a_plan_acts_in_full_on_a_state_of_time_0(exported, tmp_path, hpccrime_says):
    at_once = {"intervention": [INVESTMENT | {"start": 0}]}
    state, plan = exported(square()), square(at_once)
    with pytest.raises(InputError, match="start = 0 is before the state's t = 1"):
        simulate(square(at_once | LATER), tmp_path / "late", branch_from=state)
    hpccrime_says("export", tmp_path / "first", state, "--time", 0)
    run = simulate(plan, tmp_path / "on", branch_from=state)
    assert difference(run, simulate(plan, tmp_path / "whole"), STATE) < 1e-7


def test_a_plan_from_a_state_is_credited_beside_the_unbroken_run(exported, tmp_path, hpccrime_says):
    plan = square(LATER | {"intervention": [INVESTMENT | {"start": 1}]})
    simulate(plan, tmp_path / "plan", branch_from=exported(square()))
    simulate(square(LATER), tmp_path / "whole")
    found = json.loads(hpccrime_says("compare", tmp_path / "plan", tmp_path / "whole", "--json"))
    assert found["intervention"]["other_causes"] == []


def test_a_page_says_when_its_burglaries_count_from(exported, tmp_path, hpccrime_says):
    real = {"units.start": "2020-01-01", "units.time": "10 days", "units.burglaries_per_year": 1e4}
    state = exported(city(real))
    first = simulate(city(real | LATER), tmp_path / "on", branch_from=state)
    simulate(city(real | {"time.end": 3}), tmp_path / "branch", branch_from=first.path)
    for name, period in (("on", "in that time"), ("branch", "since 2020-01-11")):
        command("report", tmp_path / name)
        assert f"are expected {period}." in (tmp_path / name / "report.html").read_text("utf-8")
        assert hpccrime_says("info", tmp_path / name).count(" since t = 1\n") == 2
    assert "since" not in hpccrime_says("info", tmp_path / "first")


@pytest.mark.parametrize(
    ("before", "warnings"), [({}, 0), ({"agents.boost": 1}, 1), ({"model": "lattice"}, 1)], ids=str
)
def test_agents_say_when_they_round_a_state(before, warnings, exported, tmp_path):
    agents = {"model": "agents"}
    state = exported(square(agents | before))
    run = simulate(square(agents | LATER), tmp_path / "on", branch_from=state)
    assert sum("whole burglars" in each for each in run.summary["input_warnings"]) == warnings


def test_a_mean_is_not_taken_for_a_state_in_silence(exported, tmp_path, hpccrime_says):
    state = exported(square())
    hpccrime_says("export", tmp_path / "first", state, "--average-from", 0)
    run = simulate(square(LATER), tmp_path / "on", branch_from=state.rename(tmp_path / "mean"))
    assert "mean holds means from t = 0 to 1" in run.summary["input_warnings"][0]


def test_it_starts_on_three_ranks_and_resumes_without_the_file(exported, tmp_path):
    state, folder = exported(square()), tmp_path / "on"
    options = ("--from", state, "-n3", "-o", folder, "--no-report")
    _, said = command("run", *square_options({"time.end": 1.5}), *options)
    assert "starts at t = 1 with A, rho of state.bp" in said
    shutil.rmtree(state)
    whole = simulate(square(LATER), tmp_path / "whole")
    assert difference(carry_on(folder, LATER), whole, STATE) < 1e-7


def write_own(path, fields, degree=1, time=0.0):
    """As a user's program would: with DOLFINx's mesh, and in DOLFINx's order."""
    dolfinx, library = stack.dolfinx(), stack.adios4dolfinx()
    mesh = dolfinx.mesh.create_rectangle(
        stack.mpi().COMM_SELF, [[0, 0], [4, 4]], [20, 20], dolfinx.mesh.CellType.quadrilateral
    )
    library.write_mesh(path, mesh)
    for name, rule in fields.items():
        element = ("Lagrange", degree if name == "rho" else 1)
        function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
        function.interpolate(lambda x, rule=rule: rule(x[0], x[1]))
        library.write_function(path, function, time=time, name=name)
    return path


OWN = {"A": lambda x, y: 1 + x * y**2 / 50, "rho": lambda x, y: 1 + 0.5 * np.cos(x)}


def test_a_users_own_file_gives_the_first_fields(tmp_path):
    run = simulate(square(), tmp_path / "run", branch_from=write_own(tmp_path / "own.bp", OWN))
    for name, rule in OWN.items():
        assert run.field(name, 0) == pytest.approx(rule(*run.points.T), abs=1e-13)


def test_a_plan_from_time_0_lowers_the_a_of_a_users_own_file(tmp_path):
    case = square(
        {"intervention": [INVESTMENT | {"start": 0}], "parameters.static_attractiveness": 0.8}
    )
    run = simulate(case, tmp_path / "run", branch_from=write_own(tmp_path / "own.bp", OWN))
    x, y = run.points.T
    assert run.field("A", 0) == pytest.approx(OWN["A"](x, y) - 0.4 * (x < 2), abs=1e-13)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"intervention": [INVESTMENT]}, "are taken to include its effect"),
        ({"parameters.static_attractiveness": 1.1}, "A is up to 0.1 below"),
        (FIXED, "police.density has no effect"),
    ],
)
def test_what_is_assumed_of_a_users_own_file_is_said(changes, warning, tmp_path):
    state = write_own(tmp_path / "own.bp", OWN | {"police": OWN["rho"]}, time=1.0)
    run = simulate(square(changes | LATER), tmp_path / "run", branch_from=state)
    assert [each for each in run.summary["input_warnings"] if warning in each]


@pytest.mark.parametrize(
    ("fields", "degree", "reason"),
    [
        ({"A": OWN["A"]}, 1, "no function named rho, only A"),
        (OWN | {"A": lambda x, y: x}, 1, "Make it positive"),
        (OWN | {"rho": lambda x, y: x - 1}, 1, "its rho has the value -1"),
        (OWN | {"rho": lambda x, y: np.nan * x}, 1, "Make it finite"),
        (OWN, 2, "another element"),
    ],
)
def test_wrong_fields_are_refused(fields, degree, reason, tmp_path):
    state = write_own(tmp_path / "own.bp", fields, degree)
    with pytest.raises(InputError, match=f"own.bp: .*{reason}"):
        simulate(square(), tmp_path / "run", branch_from=state)
    assert not (tmp_path / "run").exists()


def test_another_domain_an_earlier_end_and_damage_are_refused(exported, tmp_path):
    state = exported(square())

    def refusal(changes, source=state):
        with pytest.raises(InputError) as raised:
            simulate(square(changes), tmp_path / "run", branch_from=source)
        assert not (tmp_path / "run").exists()
        return str(raised.value)

    assert "441 nodes, and case2 has 121" in refusal(LATER | {"domain.cells": [10, 10]})
    assert "no node at x = 5" in refusal(LATER | {"domain.rectangle": [5, 4]})
    assert "Give a later end" in refusal({})
    assert "does not exist" in refusal(LATER, tmp_path / "other.bp")
    assert "holds no mesh" in refusal(LATER, next(tmp_path.glob("first/checkpoints/*/*.bp")))
    os.truncate(state / "data.0", 1000)
    assert "is damaged" in refusal(LATER)
    (state / "hpccrime.json").write_text('{"format_version": 9, "kind": "hpccrime state"}')
    assert "format version 9" in refusal(LATER)


def test_export_replaces_only_its_own_folder(exported, tmp_path, hpccrime_says):
    state, run = exported(square()), tmp_path / "first"
    hpccrime_says("export", run, state, "--time", 0.5)
    assert json.loads((state / "hpccrime.json").read_text())["time"] == 0.5
    assert sorted(path.name for path in tmp_path.iterdir()) == ["first", "state.bp"]
    (state / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    for taken in (state, next(run.glob("checkpoints/*/*.bp"))):
        assert "export did not write" in hpccrime_says("export", run, taken, code=2)
    assert contents(tmp_path) == before


def test_a_comparison_names_a_state_as_a_cause_only_if_it_differs(tmp_path, hpccrime_says):
    theirs = write_own(tmp_path / "own.bp", OWN)
    ours = write_own(tmp_path / "other.bp", OWN | {"rho": lambda x, y: 1 + 0 * x})
    simulate(square(), tmp_path / "baseline", branch_from=theirs)
    simulate(square({"intervention": [INVESTMENT]}), tmp_path / "plan", branch_from=ours)
    found = json.loads(hpccrime_says("compare", tmp_path / "plan", tmp_path / "baseline", "--json"))
    assert found["intervention"]["other_causes"][0].startswith("initial.state")
    plan = square(LATER | {"intervention": [INVESTMENT | {"start": 1}]})
    simulate(plan, tmp_path / "branch", branch_from=tmp_path / "baseline")
    carry_on(tmp_path / "baseline", LATER)
    found = json.loads(
        hpccrime_says("compare", tmp_path / "branch", tmp_path / "baseline", "--json")
    )
    assert found["intervention"]["other_causes"] == []
