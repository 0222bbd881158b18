import numpy as np
import pytest

import hpccrime
from tests.support import carry_on, simulate, square

HARD = {"time.step": 0.5, "solver.max_iterations": 5, "initial.density": "3*(x < 1)"}


def test_steps_land_on_outputs_and_on_the_end(tmp_path):
    run = simulate(square({"time.step": 0.07, "output.every": 0.3}), tmp_path)
    assert run.times.tolist() == [0, 0.3, 0.6, 0.9, 1]
    assert run.history["dt"].max() == 0.07
    assert run.history["dt"].sum() == pytest.approx(1)


def test_a_failed_step_is_halved_and_grows_back(tmp_path):
    easing = {"solver.tolerance": 1e-4, "parameters.eta": 0.9, "time.end": 30, "output.every": 30}
    run = simulate(square(HARD | easing), tmp_path)
    assert run.summary["halvings"] == run.history["halvings"].sum() > 0
    assert run.history["dt"][0] < 0.5 == run.history["dt"].max()
    assert "halving Δt to 0.25" in (tmp_path / "run.log").read_text("utf-8")


def test_a_failed_attempt_leaves_no_trace(tmp_path):
    hard = HARD | {"solver.preconditioner": "lu"}
    halved = simulate(square(hard), tmp_path / "halved", wall_time=0)
    dt = halved.history["dt"][0]
    direct = simulate(square(hard | {"time.step": dt, "time.end": dt}), tmp_path / "direct")
    assert halved.summary["halvings"] > direct.summary["halvings"] == 0
    assert np.array_equal(halved.field("rho"), direct.field("rho"))


def test_at_the_limit_the_run_fails_and_keeps_its_last_good_state(tmp_path):
    shock = {"kind": "deterrence", "strength": 3, "start": 0.5, "region": {"expression": "x < 2"}}
    strict = {"solver.max_halvings": 0, "solver.max_iterations": 2, "intervention": [shock]}
    at_rest = {"initial": {"density": "30/31"}}
    with pytest.raises(hpccrime.RunFailed, match=r"at t = 0.5 failed .*: \w+.*\. Resume with"):
        simulate(square(strict | at_rest), tmp_path)
    failed = hpccrime.open_run(tmp_path)
    assert (failed.summary["status"], failed.times[-1]) == ("failed", 0.5)
    run = carry_on(tmp_path, {"solver.max_halvings": 10, "solver.max_iterations": 30})
    assert (run.summary["status"], run.summary["restarts"]) == ("finished", [0.5])


@pytest.mark.slow
def test_halving_carries_case3_through_where_the_papers_solver_fails(tmp_path):
    coarse = {"domain.cells": [100, 100], "time.step": 0.08, "solver.tolerance": 1e-6}
    summary = simulate(hpccrime.load_case("case3", coarse), tmp_path).summary
    assert (summary["status"], summary["time"]) == ("finished", 200)
    assert summary["halvings"] > 0


def test_fields_are_also_saved_at_listed_times(tmp_path):
    run = simulate(square({"output.at": [0.73, 0.5, 0.11, 7]}), tmp_path)
    assert run.times.tolist() == [0, 0.11, 0.5, 0.73, 1]
