"""Easy steps leave out some bookkeeping, and that changes neither the answer nor a restart."""

import pytest

import hpccrime
from hpccrime.pde.schemes.history import LEVELS
from hpccrime.pde.solvers import operators
from tests.support import carry_on, difference, simulate, square

SMOOTH = {
    "domain.cells": [8, 8],
    "initial": {"dynamic_attractiveness": "1 + 0.5*cos(pi*x/4)", "density": 0.8},
    "solver.tolerance": 1e-6,
    "time.end": 6,
}


def test_skipping_the_measure_of_drift_changes_no_bit(tmp_path, monkeypatch):
    calls, drift = [], operators.Snapshot.drift
    monkeypatch.setattr(operators.Snapshot, "drift", lambda self: calls.append(1) or drift(self))
    skipping, fewer = simulate(square(SMOOTH), tmp_path / "skipping"), len(calls)
    monkeypatch.setattr(operators, "_LONGEST_REST", 0)
    assert difference(simulate(square(SMOOTH), tmp_path / "measuring"), skipping) == 0
    assert fewer < 0.75 * (len(calls) - fewer)


def test_a_restart_between_easy_steps_changes_no_bit(tmp_path):
    case = square(SMOOTH | {"output.every": 0.5})
    with hpccrime.Simulation(case) as simulation:
        for stop in (3, 3.5, 4, 4.5, 5, 5.5):
            simulation.advance(stop)
            numbers = simulation._stepper.state().numbers
            if numbers["drift_watch"]["rest"] and len(numbers["steps"]) + 1 < LEVELS:
                break
        else:
            pytest.fail("no step leaves out any bookkeeping")
    simulate(hpccrime.load_case(case, {"time.end": stop}), tmp_path / "broken")
    resumed = carry_on(tmp_path / "broken", {"time.end": 6})
    assert difference(resumed, simulate(case, tmp_path / "whole")) == 0
