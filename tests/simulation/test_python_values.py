"""Parameters as NumPy numbers, functions and arrays, and parameters that vary in time."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hpccrime
from hpccrime import InputError
from hpccrime.case.loading import as_toml
from tests.support import carry_on, city, command, contents, difference, simulate, square

MODELS = ["pde", "agents", "lattice"]
SEASONS = {
    "parameters.generation": "1 + 0.5 * sin(3 * t) * (x < 9)",
    "parameters.static_attractiveness": "0.2 + 0.1 * cos(t)",
    "parameters.eta": "0.3 + 0.1 * sin(x + t)",
}


def test_every_number_may_be_numpys():
    case = square(
        {
            "intervention": [
                {"kind": "deterrence", "strength": 0.5, "region": {"centre": [1, 1], "radius": 1}}
            ]
        }
    )
    kinds = {bool: np.bool_, int: np.int32, float: np.float32, tuple: np.array}
    theirs = {k: kinds[type(v)](v) for k, v in case.settings().items() if type(v) in kinds}
    assert len(theirs) > 20
    theirs |= {"parameters.generation": np.array(1.0), "solver.petsc.ksp_max_it": np.int64(9)}
    ours = {"parameters.generation": 1.0, "solver.petsc.ksp_max_it": 9}
    assert as_toml(hpccrime.load_case(case, theirs)) == as_toml(hpccrime.load_case(case, ours))


@pytest.mark.parametrize("model", MODELS)
def test_functions_and_arrays_equal_expressions(model, tmp_path):
    texts = SEASONS | {"parameters.eta": "0.2 + 0.01 * x", "initial.density": "0.5 + y / 24"}
    expected = simulate(city({"model": model} | texts), tmp_path / "texts")
    given = texts | {
        "parameters.generation": lambda x, y, t: 1 + 0.5 * np.sin(3 * t) * (x < 9),
        "parameters.eta": 0.2 + 0.01 * expected.points[:, 0],
        "initial.density": lambda x, y: 0.5 + y / 24,
    }
    run = simulate(city({"model": model} | given), tmp_path / "python", report=True)
    assert difference(run, expected) < 1e-12
    command("report", run.path)
    assert "parameters at t = 0" in (run.path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("settings", "tolerance"),
    [
        ({"time.scheme": "bdf2", "time.step": 0.01}, 1e-3),
        ({"time.scheme": "bdf2", "time.accuracy": 1e-6, "solver.coupling": "monolithic"}, 1e-3),
        ({"model": "lattice", "domain.cells": [80, 80]}, 2e-3),
        ({"model": "agents", "domain.cells": [80, 80], "agents.boost": 0.05}, 0.02),
    ],
)
def test_seasons_follow_the_ordinary_equations(settings, tolerance, tmp_path):
    def slopes(t, u):
        crime = u[1] * (u[0] + 0.2 + 0.1 * np.cos(t))
        return crime - u[0], 1 + 0.5 * np.sin(3 * t) - crime

    B, rho = solve_ivp(slopes, (0, 1), [1, 0.8], rtol=1e-10).y[:, -1]
    uniform = SEASONS | {"parameters.eta": 1, "initial": {"density": 0.8}}
    found = simulate(square(settings | uniform), tmp_path).summary
    expected = [B + 0.2 + 0.1 * np.cos(1), rho]
    assert [found["A"]["mean"], found["rho"]["mean"]] == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("settings", [{}, {"solver.discretization": "fitted"}, {"model": "agents"}])
def test_seasons_go_on_across_a_restart(settings, tmp_path):
    help_ = {"kind": "investment", "strength": 0.3, "region": {"expression": "x < 2"}, "start": 0.2}
    settings = settings | SEASONS | {"intervention": [help_]}
    simulate(square(settings | {"time.end": 0.5}), tmp_path / "run")
    whole = simulate(square(settings), tmp_path / "whole")
    assert difference(carry_on(tmp_path / "run", {"time.end": 1}), whole) < 1e-13


def test_an_array_is_stored_and_a_function_is_asked_for(tmp_path):
    def generation(x, y, t):
        return 1 + t * x

    eta = np.linspace(0.1, 0.3, 441)
    given = {"parameters.eta": eta, "initial.density": lambda x, y: 1 + y}
    whole = simulate(square(given | {"parameters.generation": generation}), tmp_path / "whole")
    run = tmp_path / "run"
    simulate(square(given | {"parameters.generation": generation, "time.end": 0.5}), run)
    before = contents(run)
    assert "parameters.generation needs its Python function" in command("resume", run, code=2)[1]
    for changes in (
        {"parameters.generation": lambda x, y, t: 1 + t * x * 1.001},
        {"parameters.generation": generation, "parameters.eta": eta[::-1]},
    ):
        with pytest.raises(InputError, match="has other values than the run started with"):
            carry_on(run, changes)
    assert contents(run) == before
    resumed = carry_on(run, {"parameters.generation": generation, "time.end": 1})
    assert difference(resumed, whole) < 1e-13

    simulate(square(given | {"time.end": 0.5}), tmp_path / "arrays")
    command("resume", tmp_path / "arrays", "--set=time.end=1", "--no-report")
    assert (
        difference(hpccrime.open_run(tmp_path / "arrays"), simulate(square(given), tmp_path / "w"))
        < 1e-13
    )


@pytest.mark.slow
def test_compare_tells_two_functions_apart(tmp_path):
    help_ = {"kind": "investment", "strength": 0.3, "region": {"expression": "x < 2"}}
    for name, slope, measures in (("helped", 1, [help_]), ("same", 1, []), ("other", 2, [])):
        settings = {"parameters.generation": lambda x, y, k=slope: 1 + k * x}
        simulate(square(settings | {"intervention": measures}), tmp_path / name)
    for name in ("same", "other"):
        found = json.loads(command("compare", tmp_path / "helped", tmp_path / name, "--json")[0])
        assert found["intervention"]["attributable"] == (name == "same")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"parameters.generation": "1 - 2 * t"}, "generation is -0.005025 at t = 0.502513"),
        ({"parameters.eta": np.ones(7)}, "has 7 values, and the domain has 441 nodes"),
        ({"parameters.eta": np.ones((21, 21))}, "has the shape"),
        ({"parameters.eta": lambda t: t}, "is a function of"),
        ({"parameters.eta": lambda x, y: 0.1 if x < 1 else 0.2}, "must take NumPy arrays"),
        ({"parameters.eta": lambda x, y: x[:3]}, "gave the shape"),
        ({"parameters.eta": lambda x, y: None}, "no real numbers"),
        ({"time.step": "t"}, "cannot vary"),
        ({"time.step": lambda x, y: x}, "must be a number"),
        (
            {
                "intervention": [
                    {"kind": "deterrence", "strength": 1, "region": {"expression": "x < t"}}
                ]
            },
            "cannot move with t",
        ),
    ],
)
def test_bad_values_are_refused_before_the_run(settings, message, tmp_path):
    with pytest.raises(InputError, match=message):
        simulate(square(settings), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_value_that_goes_bad_later_leaves_the_run_saved(tmp_path):
    with pytest.raises(InputError, match=r"generation is -1 at t = 0\.3\."):
        simulate(square({"parameters.generation": "where(abs(t - 0.3) < 1e-6, -1, 1)"}), tmp_path)
    summary = hpccrime.open_run(tmp_path).summary
    assert (summary["status"], summary["checkpoint_time"]) == ("failed", 0.28)


def test_a_short_campaign_that_changed_is_refused(tmp_path):
    def campaign(gain):
        return {"parameters.generation": lambda x, y, t: 1 + gain * (0.3 < t < 0.305)}

    simulate(square(campaign(1) | {"time.end": 0.1}), tmp_path)
    with pytest.raises(InputError, match="other values"):
        carry_on(tmp_path, campaign(50) | {"time.end": 1})


def test_time_is_never_left_out_in_silence():
    vectorized = np.vectorize(lambda x, y, t: max(x, t))
    assert "x, y and t" in as_toml(square({"parameters.generation": vectorized}))
    for function in (lambda x, y, *, t=0: t, lambda x, y, a=1, t=0: a * t):
        with pytest.raises(InputError, match=r"or \(x, y, t\)"):
            square({"parameters.generation": function})


def test_a_parameter_is_not_asked_for_beyond_the_end(tmp_path):
    settings = {"time.end": 0.3, "time.step": 0.1, "parameters.generation": "sqrt(0.3 - t)"}
    assert simulate(square(settings), tmp_path).summary["status"] == "finished"


def test_a_branch_with_another_parameter_keeps_the_order_of_bdf2(tmp_path):
    def rates(_, u, generation):
        crime = u[1] * (u[0] + 0.02)
        return crime - u[0], generation - crime

    exact, errors = [1.5, 0.7], []
    for generation in (1.5, 0.5):
        exact = solve_ivp(rates, (0, 1), exact, args=(generation,), rtol=1e-11, atol=1e-12).y[:, -1]
    even = {
        "domain": {"rectangle": [4, 4], "cells": [4, 4]},
        "parameters": {"eta": 0.9, "static_attractiveness": 0.02, "generation": 1.5},
        "initial": {"dynamic_attractiveness": 1.5, "density": 0.7},
    }
    for step in (0.1, 0.05):
        time = {"time": {"end": 1, "step": step, "scheme": "bdf2"}}
        simulate(hpccrime.load_case(even | time), trunk := tmp_path / f"trunk-{step}")
        case = hpccrime.load_case(even | time, {"time.end": 2, "parameters.generation": 0.5})
        branch = simulate(case, tmp_path / f"branch-{step}", branch_from=trunk)
        errors.append(branch.field("A").mean() - 0.02 - exact[0])
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.15)
