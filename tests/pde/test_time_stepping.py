"""The time schemes on uniform fields, whose ordinary equations SciPy solves almost exactly."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from scaling.exact import orders
from scaling.insides import stepper_of
from tests.support import simulate, square

STATIC = 1 / 30
UNIFORM = {
    "domain.cells": [2, 2],
    "initial": {"dynamic_attractiveness": 2, "density": 0.5},
    "solver.tolerance": 1e-12,
}


def rates(time, state, generation):
    """Return the rates of change of A and ρ, and of the integrals of A, ρ and the crime rate."""
    A, rho = state[:2]
    return np.array([rho * A - (A - STATIC), generation(time) - rho * A, A, rho, rho * A])


def exact_at(times, generation):
    start, span = [2 + STATIC, 0.5, 0, 0, 0], (0, times[-1])
    accuracy = {"rtol": 1e-11, "atol": 1e-13, "max_step": 0.05}
    return solve_ivp(rates, span, start, "DOP853", times, args=(generation,), **accuracy).y


@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("bdf2", 2), ("chebyshev", 2)])
def test_fields_and_time_integrals_keep_their_order_on_uneven_steps(scheme, order):
    def errors(pairs):
        times = np.cumsum([0, *[1, 2] * pairs]) / (3 * pairs)
        with stepper_of(square(UNIFORM | {"time.scheme": scheme})) as stepper:
            for time, dt in zip(times, np.diff(times), strict=False):
                stepper.step(time, dt)
            names = ("A", "rho", "A_integral", "rho_integral", "crime_integral")
            found = [stepper.fields()[name]().mean() for name in names]
            found.append(stepper.statistics().crime_integral / 16)
        return np.abs(found - exact[[0, 1, 2, 3, 4, 4]])

    exact = exact_at([1], lambda _: 1)[:, 0]
    for pair in zip(errors(40), errors(80), strict=True):
        assert orders(pair)[0] == pytest.approx(order, abs=0.15)


def test_error_control_keeps_each_steps_true_error_near_the_accuracy(tmp_path):
    def pulse(time):
        return 1 + 2 * np.exp(-((4 * (time - 4)) ** 2))

    settings = {"time.scheme": "bdf2", "time.accuracy": 1e-5, "time.end": 6, "output.every": 6}
    settings["parameters.generation"] = "1 + 2*exp(-(4*(t - 4))^2)"
    times = simulate(square(UNIFORM | settings), tmp_path).history["time"]
    u, dt = exact_at(times, pulse)[:2], np.diff(times)
    # The error of a step is what the exact solution leaves over in the formula, divided by c.
    slopes, w = np.diff(u) / dt, dt[1:] / (dt[1:] + dt[:-1])
    left_over = (1 + w) * slopes[:, 1:] - w * slopes[:, :-1] - rates(times, u, pulse)[:2, 2:]
    errors = np.abs(left_over * dt[1:] / (1 + w) / u[:, 2:]).max(axis=0) / 1e-5
    assert np.median(errors) > 0.3
    assert errors.max() < 1.5


def test_bdf2_uses_no_step_from_before_an_intervention(tmp_path):
    """If it did, the jump in the generation would be smeared, and burglars would be miscounted."""
    fewer = {
        "kind": "investment",
        "strength": 0.5,
        "start": 0.4,
        "region": {"expression": "x > -1"},
    }
    settings = {"time.scheme": "bdf2", "time.step": 0.1, "intervention": [fewer]}
    run = simulate(square(UNIFORM | settings), tmp_path)
    arrived = run.field("rho") + run.field("crime_integral") - 0.5
    assert arrived == pytest.approx(0.4 + 0.6 * 0.5, abs=1e-9)
