"""Adaptive steps follow an instability that is far smaller than `time.accuracy`."""

import numpy as np
import pytest

import hpccrime
from tests.equations.samples import WATCHFUL
from tests.support import EXPLICIT, carry_on, difference, simulate, square

ADAPTIVE = {"time.scheme": "bdf2", "time.accuracy": 1e-3}
SMALL_FIXED_STEPS = {"time.accuracy": None, "time.step": 0.05, "solver.tolerance": 1e-13}
A, RHO = 31 / 30, 30 / 31


def waved(height, changes=None, density=RHO):
    """The uniform state at η = 0.03, with a wave of wavenumber π that grows."""
    settings = {
        "domain.rectangle": [1, 0.5],
        "domain.cells": [24, 2],
        "parameters.eta": 0.03,
        "initial": {"dynamic_attractiveness": f"1 + {height}*cos(pi*x)", "density": density},
        "time.end": 40,
        "output.every": 40,
    }
    return square(settings | ADAPTIVE | (changes or {}))


def onset(run, contrast=0.2):
    """Return the time at which A's range reaches `contrast`, between the steps around it."""
    ranges = run.history["A_max"] - run.history["A_min"]
    assert ranges.max() > contrast, "no hotspot formed"
    around = np.argmax(ranges > contrast) + np.array([-1, 0])
    return np.interp(np.log(contrast), np.log(ranges[around]), run.history["time"][around])


def onset_by_theory(height, contrast=0.2):
    k2 = np.pi**2
    rates, modes = np.linalg.eig([[-0.03 * k2 - 1 + RHO, A], [2 * k2 * RHO / A - RHO, -k2 - A]])
    growing = rates.argmax()
    share = modes[0, growing] * np.linalg.inv(modes)[growing, 0]
    return np.log(contrast / (2 * height * share)) / rates[growing]


@pytest.mark.parametrize(
    ("height", "changes"),
    [
        (1e-6, {}),
        (1e-8, {}),
        (1e-10, {}),
        (1e-8, {"time.step": 10}),
        (1e-8, {"time.accuracy": 1e-5}),
        (1e-8, {"solver.coupling": "monolithic"}),
        (1e-8, {"solver.acceleration": False}),
        (1e-8, EXPLICIT),
        (1e-8, EXPLICIT | {"time.step": 10}),
    ],
    ids=str,
)
def test_a_tiny_wave_grows_at_the_rate_of_linear_theory(height, changes, tmp_path):
    run = simulate(waved(height, changes), tmp_path)
    assert onset(run) == pytest.approx(onset_by_theory(height), rel=0.04)


NOISE = {"initial.noise.dynamic_attractiveness.sigma": 1e-8}
POLICE = {"police": {"strategy": "delayed", "density": 0.1, "delay": 5}}
SLOPE = {"parameters.static_attractiveness": "0.03 + 0.05*y", "domain.cells": [24, 4]}
CASES = {
    "from a uniform state that is not steady": lambda: waved(1e-10, density=0.3),
    "noise": lambda: hpccrime.load_case(waved(0), NOISE),
    "eta varies": lambda: waved(1e-8, {"parameters.eta": "0.03 + 0.2*x"}),
    "generation varies in time": lambda: waved(1e-8, {"parameters.generation": "1 + sin(t)/9"}),
    "police": lambda: waved(1e-8, POLICE),
    "explicit": lambda: waved(1e-8, EXPLICIT | {"parameters.eta": "0.03 + 0.2*x"}),
    "variant": lambda: hpccrime.load_case(waved(1e-8), variant=WATCHFUL),
}


@pytest.mark.parametrize("name", CASES)
def test_hotspots_form_when_small_fixed_steps_form_them(name, tmp_path):
    case = CASES[name]()
    fixed = simulate(hpccrime.load_case(case, SMALL_FIXED_STEPS), tmp_path / "fixed")
    adaptive = simulate(case, tmp_path / "adaptive")
    assert onset(adaptive) == pytest.approx(onset(fixed), rel=0.05)
    assert adaptive.summary["steps"] < fixed.summary["steps"] / 2


@pytest.mark.parametrize(("height", "scheme"), [(1e-8, {}), (1e-10, {}), (1e-8, EXPLICIT)], ids=str)
def test_a_wave_on_an_uneven_steady_state_grows_as_with_small_fixed_steps(height, scheme, tmp_path):
    """The fields settle across a strip too narrow for a hotspot. The wave then runs along it."""
    strip = SLOPE | {"domain.rectangle": [2, 0.5], "parameters.eta": 0.2, "time.end": 70}
    strip |= scheme
    calm = SMALL_FIXED_STEPS | {"time.end": 30, "solver.preconditioner": "lu"}
    steady = simulate(waved(0, strip | calm), tmp_path / "steady")
    x, y = steady.points.T
    # Meanwhile rounding has grown into a wave of up to 1e-10, which differs between CPUs and could
    # cancel ours. The mean along the strip is free of it.
    is_level = np.isclose(y[:, None], y)
    A_steady, rho = (is_level @ steady.field(each) / is_level.sum(axis=1) for each in ("A", "rho"))
    B = A_steady - (0.03 + 0.05 * y) + height * np.cos(np.pi * x / 2)
    strip["initial"] = {"dynamic_attractiveness": B, "density": rho}
    fixed = simulate(waved(0, strip | SMALL_FIXED_STEPS), tmp_path / "fixed")
    adaptive = simulate(waved(0, strip), tmp_path / "adaptive")
    assert onset(adaptive) == pytest.approx(onset(fixed), rel=0.05)
    assert adaptive.summary["steps"] < fixed.summary["steps"] / 4


def test_a_restart_while_the_wave_is_tiny_changes_no_bit(tmp_path):
    whole = simulate(waved(1e-10, {"output.at": [3]}), tmp_path / "whole")
    simulate(waved(1e-10, {"time.end": 3}), tmp_path / "broken")
    resumed = carry_on(tmp_path / "broken", {"time.end": 40})
    assert difference(resumed, whole) == 0
    assert onset(resumed) == pytest.approx(onset_by_theory(1e-10), rel=0.04)


@pytest.mark.parametrize(
    "changes",
    [
        {"parameters.eta": 0.9},
        {"parameters.eta": 0.9} | SLOPE,
        {"domain.rectangle": [0.2, 0.1], "parameters.eta": 0.3},
        {"parameters.eta": 0.1},
    ],
    ids=["stable", "stable and uneven", "too small for a hotspot", "a settled hotspot"],
)
def test_steps_are_long_where_nothing_grows(changes, tmp_path):
    run = simulate(waved(1e-3, changes | {"time.end": 400, "output.every": 20}), tmp_path)
    assert (run.history["time"] > 200).sum() <= 12


def test_the_tighter_solves_need_no_more_iterations_than_are_allowed(tmp_path):
    run = simulate(waved(1e-8, {"solver.max_iterations": 4, "time.end": 3}, 0.8), tmp_path)
    assert run.summary["halvings"] == 0
