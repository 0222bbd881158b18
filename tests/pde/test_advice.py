"""Advice names the true cause. So each test follows it, and sees that the fault is then gone."""

import pytest

import hpccrime
from hpccrime import Balance
from tests.equations.samples import changed
from tests.support import carry_on, simulate, square

FITTED = {"solver.discretization": "fitted"}
DECAY = {"parameters.generation": 0, "parameters.static_attractiveness": 1, "output.every": 100}
BLOCK = {
    "parameters.generation": 0,
    "initial": {"density": "(x < 1) * (y < 1)"},
    "time.step": 1e-3,
    "time.end": 0.02,
}
SWINGING = DECAY | {"time.scheme": "bdf2", "time.step": 1, "time.end": 10}
LOOSE = DECAY | FITTED | {"solver.tolerance": 1e-2, "time.step": 0.2, "time.end": 40}
NOISY = {"initial.density": 0, "time.step": 1e-3, "time.end": 0.02}
#: For each cause: a case, the words that name the cause, and the change that they advise.
FAULTS = {
    "a long step": (SWINGING, "overshoot", {"time.scheme": "euler"}),
    "a long step, fitted": (SWINGING | FITTED, "overshoot", {"time.step": 0.1}),
    "loose solves": (LOOSE, "solver.tolerance", {"solver.tolerance": 1e-9}),
    "noise": (NOISY, "noise", {"initial.noise.density.sigma": 0}),
    "noise, fitted": (NOISY | FITTED, "noise", {"initial.noise.density.sigma": 0}),
    "stretched cells": (
        BLOCK | FITTED | {"domain.cells": [40, 4]},
        "stretched cells",
        {"domain.cells": [40, 40]},
    ),
    "a coarse mesh": (BLOCK, "too coarse", FITTED),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_negative_density_is_blamed_on_its_cause_alone(name, tmp_path):
    settings, words, remedy = FAULTS[name]
    (warning,) = simulate(square(settings), tmp_path / "faulty").summary["warnings"]
    assert {each for _, each, _ in FAULTS.values() if each in warning} == {words}
    assert not simulate(square(settings | remedy), tmp_path / "mended").summary["warnings"]


def test_hotspots_on_a_coarse_mesh_are_not_blamed_on_bdf2(tmp_path):
    settings = {
        "domain": {"rectangle": [8, 8], "cells": [32, 32]},
        "parameters": {"eta": 0.03, "static_attractiveness": "1/30", "generation": 1},
        "initial": {"dynamic_attractiveness": "1 + 1e-8*cos(pi*x)", "density": "30/31"},
        "time": {"end": 40, "step": 0.02, "scheme": "bdf2", "accuracy": 1e-2},
        "output.every": 40,
    }
    (warning,) = simulate(square(settings), tmp_path / "faulty").summary["warnings"]
    assert "too coarse" in warning
    assert not simulate(square(settings | FITTED), tmp_path / "mended").summary["warnings"]


@pytest.mark.parametrize("more", [{}, FITTED])
def test_a_density_that_decays_to_zero_within_the_accuracy_gives_no_warning(more, tmp_path):
    adaptive = {"time.scheme": "bdf2", "time.accuracy": 1e-3, "time.end": 60}
    run = simulate(square(DECAY | adaptive | more), tmp_path)
    assert -1e-7 < run.history["rho_min"].min() < 0
    assert not run.summary["warnings"]


def test_a_variant_that_removes_absent_burglars_is_named(tmp_path):
    variant = changed(lambda u, grad, p: {"rho": Balance(source=-1, flux=-grad(u.rho))})
    run = simulate(hpccrime.load_case(square(), variant=variant), tmp_path)
    assert "variant's source" in run.summary["warnings"][-1]


def test_the_cause_is_kept_across_a_restart(tmp_path):
    before = simulate(square(NOISY), tmp_path).summary["warnings"]
    assert carry_on(tmp_path, {"time.end": 0.04}).summary["warnings"] == before != []


def test_a_failure_after_all_attractiveness_has_decayed_says_so(tmp_path):
    settings = DECAY | {"parameters.static_attractiveness": 0, "time.end": 100, "time.step": 0.2}
    with pytest.raises(hpccrime.RunFailed, match=r"decayed .* parameters\.static_attractiveness"):
        simulate(square(settings), tmp_path / "faulty")
    mended = simulate(square(settings | {"parameters.static_attractiveness": 0.01}), tmp_path / "b")
    assert not mended.summary["warnings"]


def test_a_failure_is_not_blamed_on_a_negative_density_of_long_ago(tmp_path):
    shock = {"kind": "deterrence", "strength": 3, "start": 0.3, "region": {"expression": "x < 2"}}
    settings = BLOCK | {"parameters.generation": 1, "time.end": 0.3, "intervention": [shock]}
    run = simulate(square(settings | {"output.every": 0.3}), tmp_path)
    assert run.history["rho_min"][0] < 0 < run.history["rho_min"][-1]
    strict = {"solver.max_halvings": 0, "solver.max_iterations": 1, "time.end": 0.31}
    with pytest.raises(hpccrime.RunFailed, match=r"solver\.max_iterations"):
        carry_on(tmp_path, strict)
    assert carry_on(tmp_path, strict | {"solver.max_iterations": 30}).summary["time"] == 0.31


def test_a_failed_linear_solve_is_blamed_on_the_preconditioner(tmp_path):
    strip = {"domain.rectangle": [0.2, 1], "domain.cells": [400, 1], "solver.degree": 2}
    strip |= {"solver.preconditioner": "ilu", "solver.max_halvings": 0, "time.end": 0.04}
    with pytest.raises(hpccrime.RunFailed, match=r"another solver\.preconditioner"):
        simulate(square(strip), tmp_path)
    assert carry_on(tmp_path, {"solver.preconditioner": "lu"}).summary["status"] == "finished"
