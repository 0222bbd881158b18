"""Against the characteristic polynomial and a cycle from cosine collocation."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial

import hpccrime
from hpccrime.models.police.theory import police_at_rest
from hpccrime.workflows.checking import check
from tests.models.police.samples import AT_REST, H
from tests.support import simulate


def theory(name, changes=None):
    return check(hpccrime.load_case(name, {"domain.cells": [10, 10]} | (changes or {})))[
        "stability"
    ]


def leading_root(eta, delay, mu):
    s, A = Polynomial([0, 1]), 0.02 + H
    R, a = H / A, A * np.exp(-0.5)
    Q = (s + 1 + eta * mu - R) * (s + mu + a) - R * (2 * mu - a)
    roots = ((s + mu) * (delay * s + 1) * Q + mu * (s + 1 + eta * mu) * (s + mu + a)).roots()
    return max(roots, key=lambda root: (round(root.real, 9), root.imag))


@pytest.mark.parametrize(
    ("number", "regime", "root", "onset"),
    [
        (1, "calm", (-0.016238, 0.413013), (6.476219, 17.1533)),
        (2, "oscillation", (0.120009, 0.314670), (2.475301, 13.9045)),
        (3, "oscillation", (0.289070, 0), (1.897437, 16.5683)),
        (8, "oscillation", (0.722921, 0), (1.897437, 16.5683)),
        (9, "steady pattern", (0.444809, 0), (None, None)),
    ],
)
def test_the_published_cases(number, regime, root, onset):
    found = theory(f"police-case{number}")
    assert found["regime"] == regime
    assert found["leading_root"] == pytest.approx(root, abs=1e-6)
    assert found["critical_delay"] == pytest.approx(onset[0], abs=1e-6)
    assert found["critical_period"] == pytest.approx(onset[1], abs=1e-4)


def test_too_few_police_leave_a_pattern_at_any_delay():
    few, enough = (
        theory("police-case9", {"police.density": d, "police.delay": 0.01}) for d in (0.3, 0.31)
    )
    assert (few["regime"], enough["regime"]) == ("steady pattern", "calm")


@pytest.mark.parametrize("density", [2, 20])
def test_the_uniform_state_is_found_under_many_police(density):
    found = theory(
        "police-case1", {"police.density": density, "parameters.static_attractiveness": 0.001}
    )
    assert found["rho"] == pytest.approx(1.5 / (0.001 + 1.5 * np.exp(-density)))


@pytest.mark.parametrize("strategy", ["optimal", "delayed"])
@pytest.mark.slow
def test_the_police_at_rest_are_those_of_a_long_run(strategy):
    wide = {
        "domain.rectangle": [100, 1],
        "domain.cells": [100, 1],
        "parameters.eta": 1,
        "parameters.generation": "2 + 1.5*cos(pi*x/100)",
        "initial.noise": {},
        "police": {"strategy": strategy, "density": 0.2, "delay": 0.1},
        "time": {"end": 1e4, "step": 100},
        "output.every": 1e4,
    }
    with hpccrime.Simulation(hpccrime.load_case("police-case2", wide)) as simulation:
        simulation.advance()
        generation = 2 + 1.5 * np.cos(np.pi * simulation.points[:, 0] / 100)
        wanted = police_at_rest(strategy, np.array(0.2), generation)
        assert np.ptp(wanted) > 0.3
        assert simulation.field("police") == pytest.approx(wanted, abs=0.02)


def test_uneven_generation_changes_the_regime():
    drawn_away = {
        "parameters.eta": 0.06,
        "parameters.generation": "where(x < 2, 6, 1)",
        "police": {"strategy": "optimal", "density": 0.05},
    }
    assert theory("police-case3", drawn_away)["regime"] == "steady pattern"
    # 0.25 is too few, but they leave the park, and are then 0.5 on the rest.
    park = {"parameters.generation": "1.5 * (x < 5)", "police.density": 0.25, "police.delay": 0.5}
    assert theory("police-case3", park)["regime"] == "calm"


def strip(delay, size, changes):
    wave = {
        "domain.rectangle": [3, 0.05],
        "domain.cells": [60, 1],
        "initial.dynamic_attractiveness": f"{H} + {size}*cos(pi*x/3)",
        "police.delay": delay,
        "police.known_crime": H,
        "time.scheme": "bdf2",
        "time.step": 0.05,
        "solver.tolerance": 1e-12,
    }
    return hpccrime.load_case("police-case2", AT_REST | wave | changes)


@pytest.mark.parametrize(
    ("eta", "delay", "kind"), [(0.3, 2, "galerkin"), (0.3, 5, "fitted"), (0.15, 50, "galerkin")]
)
def test_small_waves_grow_at_the_rates_of_the_theory(eta, delay, kind):
    changes = {"parameters.eta": eta, "solver.discretization": kind}
    sizes = []
    with hpccrime.Simulation(strip(delay, 1e-6, changes)) as simulation:
        shape = simulation.weights * np.cos(np.pi * simulation.points[:, 0] / 3)
        for time in np.arange(6, 13.0):
            simulation.advance(to=time)
            sizes.append([shape @ simulation.field(name) for name in ("A", "known_crime")])
    # Two modes are left by then, so one matrix takes each pair of sizes to the next.
    factors = np.linalg.eigvals(np.linalg.lstsq(sizes[:-1], sizes[1:], rcond=None)[0])
    found = max(np.log(factors.astype(complex)), key=lambda z: (round(z.real, 9), z.imag))
    wanted = leading_root(eta, delay, (np.pi / 3) ** 2)
    assert (found.real, found.imag) == pytest.approx((wanted.real, wanted.imag), rel=0.02)


def test_error_control_lets_a_small_oscillation_grow():
    changes = {"time.accuracy": 3e-3, "output.every": 100, "solver.tolerance": 1e-7}
    sizes = []
    with hpccrime.Simulation(strip(3, 1e-4, changes)) as simulation:
        for time in (50, 150):
            simulation.advance(to=time)
            sizes.append(np.ptp(simulation.field("A")) + np.ptp(simulation.field("police")))
    assert sizes[1] > 5 * sizes[0]


@pytest.mark.slow
def test_the_reference_cycle(tmp_path):
    changes = {"time.end": 400, "output.every": 100, "time.step": 0.08, "solver.tolerance": 1e-7}
    run = simulate(strip(3, 0.01, changes), tmp_path)
    history = run.history
    late = history["time"] >= 300
    assert run.summary["period"] == pytest.approx(15.8095, rel=0.005)
    assert run.summary["period_is_regular"]
    assert history["A_min"][late].min() == pytest.approx(0.6174, rel=0.005)
    assert history["A_max"][late].max() == pytest.approx(1.3559, rel=0.005)
    ends = np.interp([400 - 15.8095, 400], history["time"], history["crime_integral"])
    assert np.diff(ends) / 15.8095 / run.weights.sum() == pytest.approx(0.91984, rel=0.001)
