"""`Simulation`, and the callback of `run`."""

import logging
import signal

import numpy as np
import pytest

import hpccrime
from hpccrime import InputError, Simulation
from tests.support import carry_on, city, difference, simulate, square

MODELS = ["pde", "agents", "lattice"]


@pytest.mark.parametrize("model", MODELS)
def test_it_takes_the_steps_of_a_run_and_writes_nothing(model, tmp_path, monkeypatch):
    case = city({"model": model})
    monkeypatch.chdir(tmp_path)
    with Simulation(case) as simulation:
        simulation.advance(to=0.5)
        early = simulation.field("rho")
        simulation.advance()
        late = {name: simulation.field(name) for name in ("A", "crime_rate", "crime_integral")}
    assert not list(tmp_path.iterdir())
    run = simulate(case, "run")
    assert simulation.time == run.times[-1]
    assert np.array_equal(simulation.points, run.points)
    assert np.array_equal(simulation.weights, run.weights)
    assert np.array_equal(early, run.field("rho", 0.5))
    assert all(np.array_equal(values, run.field(name)) for name, values in late.items())
    with pytest.raises(InputError, match="has ended"):
        simulation.field("A")


def test_it_lands_on_any_time_and_goes_past_the_end():
    with Simulation(square({"units.time": "10 days", "units.start": "2013-01-01"})) as simulation:
        for to, time in ((np.float32(0.013), 0.013), ("15 days", 1.5), ("2013-01-21", 2), (2, 2)):
            simulation.advance(to)
            assert simulation.time == pytest.approx(time, abs=1e-12)
        for to, message in ((1, "is before"), (np.nan, "not finite"), ("soon", "advance to")):
            with pytest.raises(InputError, match=message):
                simulation.advance(to)


@pytest.mark.parametrize("settings", [{"time.scheme": "bdf2"}, {"model": "lattice"}])
def test_fields_that_are_set_act_as_a_new_start(settings):
    start = {"dynamic_attractiveness": "1 + 0.1 * cos(x)", "density": "1 + 0.01 * y"}
    with Simulation(city(settings | {"initial": start})) as fresh:
        A = fresh.field("A")
        fresh.advance(0.5)
        with Simulation(city(settings)) as used:
            used.advance(0.5)
            used.set_field("A", A)
            used.set_field("rho", lambda x, y: 1 + 0.01 * y)
            assert used.field("A") == pytest.approx(A, rel=1e-14)
            used.advance(used.time + fresh.time)
            assert used.field("rho") == pytest.approx(fresh.field("rho"), abs=1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_refused_values_change_nothing(model):
    with Simulation(square({"model": model})) as simulation:
        before = [simulation.field(name) for name in ("A", "rho")]
        for name, values, message in (
            ("A", "x - 1", "must be positive"),
            ("rho", -1, "must not be negative"),
            ("rho", before[1] * np.nan, "must be finite"),
            ("rho", [1, 2], "has 2 values"),
            ("rho", lambda x, y: 1 / 0, "ZeroDivisionError"),
            ("rho", None, "must be a number"),
            ("crime_rate", 1, "follows from"),
            ("Rho", 1, "Did you mean rho"),
        ):
            with pytest.raises(InputError, match=message):
                simulation.set_field(name, values)
        assert np.array_equal([simulation.field(name) for name in ("A", "rho")], before)
        simulation.set_field("rho", before[1])
        assert np.array_equal([simulation.field(name) for name in ("A", "rho")], before)


def test_a_callback_sees_every_step(tmp_path):
    seen = {}

    def note(state):
        seen[state.time] = state.weights @ state.field("rho") / 16

    run = simulate(square(), tmp_path, callback=note)
    assert list(seen) == run.history["time"].tolist()
    assert list(seen.values()) == pytest.approx(run.history["rho_mean"], rel=1e-12)


@pytest.mark.parametrize("error", [ZeroDivisionError, SystemExit, KeyboardInterrupt])
def test_an_error_in_a_callback_loses_nothing(error, tmp_path, monkeypatch):
    def wander_and_fail(state):
        monkeypatch.chdir(tmp_path.parent)
        if state.time > 0.29:
            raise error

    monkeypatch.chdir(tmp_path)
    with pytest.raises(error):
        simulate(square(), "run", callback=wander_and_fail)
    assert hpccrime.open_run(tmp_path / "run").summary["checkpoint_time"] == 0.3
    assert difference(carry_on(tmp_path / "run"), simulate(square(), tmp_path / "whole")) == 0


@pytest.mark.parametrize("model", ["pde", "lattice"])
def test_ctrl_c_waits_for_the_end_of_the_step(model):
    presses = []

    def generation(x, y, t):
        if presses and t > 0.1:
            signal.raise_signal(presses.pop())
        return 1 + t

    case, ends = square({"model": model, "parameters.generation": generation}), []
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    for count in (0, 3):
        with Simulation(case) as simulation:
            presses += [signal.SIGINT] * count
            for _ in range(count):
                with pytest.raises(KeyboardInterrupt):
                    simulation.advance()
            assert simulation.time < 0.5
            simulation.advance(np.array(1.0))
            ends.append(simulation.field("rho_integral"))
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert np.array_equal(*ends)


def test_chosen_steps_do_not_pass_over_a_pulse():
    def crime(changes):
        calm = {"domain.cells": [4, 4], "initial.noise": {}, "time.end": 40, "output.every": 40}
        pulse = {"parameters.generation": lambda x, y, t: 1 + 4 * np.exp(-((4 * (t - 30)) ** 2))}
        with Simulation(square(calm | pulse | changes)) as simulation:
            simulation.advance()
            return simulation.field("crime_integral").mean()

    chosen = crime({"time.scheme": "bdf2", "time.accuracy": 1e-4})
    # By the balance law, every burglar of the pulse strikes once.
    assert chosen - crime({"parameters.generation": 1, "time.step": 0.1}) == pytest.approx(
        np.sqrt(np.pi), rel=0.05
    )


def test_a_script_that_sets_up_no_logging_sees_warnings(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(logging.getLogger("hpccrime"), "propagate", False)
    monkeypatch.setattr(logging.getLogger("hpccrime"), "handlers", [])
    simulate(square({"time.end": 0.04, "output.strikes": True}), tmp_path)
    assert capsys.readouterr().err.count("output.strikes has no effect") == 1


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda time, x, y: 1, "Give it the arguments"),
        (lambda x, y: np.ma.masked_greater(x, 1), "masked"),
    ],
)
def test_a_function_that_would_be_misread_is_refused(function, message):
    with pytest.raises(InputError, match=message):
        Simulation(square({"parameters.generation": function}))
