"""The steady states of burglars who give up and come back, and what `check` says of them."""

import json

import numpy as np
import pytest

import hpccrime
from hpccrime.case.loading import as_toml
from hpccrime.errors import RunFailed
from hpccrime.workflows.checking import check
from tests.models.outings.samples import ended, even, uniform_crime
from tests.models.police.samples import police
from tests.support import simulate, summary

#: Each burglary brings three outings, and yet there is a uniform state.
MANY_RETURNS = {"burglars.giving_up": 20, "burglars.returning": 3, "initial.density": 0.1}


def burglaries_per_crime(run):
    return run.summary["burglaries"] / run.summary["crime_integral"]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("changes", "formula"),
    [
        ({}, {}),
        ({"model": "lattice"}, {}),
        (MANY_RETURNS | {"solver.discretization": "fitted"}, {"mu": 20, "n": 3}),
        (MANY_RETURNS | {"model": "lattice"}, {"mu": 20, "n": 3}),
        ({"burglars.giving_up": 0}, {"mu": 0}),
        ({"burglars.returning": 0, "burglars.rest": None}, {"n": 0}),
        (police("fixed", density=0.2), {"pi": 0.2}),
        (police("optimal", density=0.2) | {"model": "lattice"}, {"pi": 0.2}),
        slow(police("delayed", density=0.2, delay=0.5), {"pi": 0.2}),
        slow(police("optimal", density=0.2), {"pi": 0.2}),
        slow(police("hotspots", density=0.2, threshold=1), {"pi": 0.2}),
    ],
    ids=str,
)
def test_the_uniform_state_matches_its_formula(changes, formula):
    case, crime = even(changes), uniform_crime(**formula)
    fields, predicted = ended(case), check(case)["stability"]
    resting = formula.get("n", 0.6) * 0.3 * crime
    assert fields["crime_rate"] == pytest.approx(crime, rel=1e-7)
    assert fields["resting"] == pytest.approx(resting, rel=1e-7)
    figures = [predicted[name] for name in ("crime_rate", "A", "resting")]
    assert figures == pytest.approx([crime, 0.5 + crime, resting], rel=1e-9)


@pytest.mark.parametrize("model", ["pde", "lattice"])
def test_the_elasticity_of_crime(model):
    def settled(strength):
        plan = {"kind": "deterrence", "strength": strength, "region": {"expression": 1}}
        fields = ended(even({"model": model, "intervention": [plan]}))
        return np.log([fields["crime_rate"][0], fields["A"][0] * np.exp(-strength)])

    crime, perceived = settled(1e-3) - settled(-1e-3)
    A = 0.5 + uniform_crime()
    p = A / (A + 1)
    assert crime / perceived == pytest.approx((1 - p) / (1 - 0.6 * p), rel=1e-5)
    assert check(even())["stability"]["elasticity"] == pytest.approx(crime / perceived, rel=1e-5)


def test_a_small_wave_grows_at_the_predicted_rate():
    case = hpccrime.load_case("burglars-case2", {"initial.noise": {}})
    found = check(case)["stability"]
    length, crime = found["wavelength"] / 2, found["crime_rate"]
    strip = {
        "domain.rectangle": [length, length / 40],
        "domain.cells": [80, 2],
        "initial.dynamic_attractiveness": f"{crime} + 1e-6*cos(pi*x/{length})",
        "initial.density": found["rho"],
        "time.scheme": "bdf2",
        "solver.tolerance": 1e-13,
    }
    with hpccrime.Simulation(hpccrime.load_case(case, strip)) as simulation:
        simulation.advance(to=5)
        before = np.ptp(simulation.field("A"))
        simulation.advance(to=6)
        rate = np.log(np.ptp(simulation.field("A")) / before)
    assert rate == pytest.approx(found["growth_rate"], rel=2e-3)


def at_rest_on_a_map(e, q, changes=None):
    """Return a case that starts at rest on an uneven map of crime, and that map."""
    wave, eta = "cos(pi*x/2)*cos(pi*y/2)", 0.02
    # The wave is an eigenvector of the mesh's Laplacian too, so B is exact on the mesh.
    curvature = 4 * (1 - np.cos(np.pi / 20)) / 0.1**2 * (2 + np.cos(np.pi / 20)) / 3
    crime = f"0.3*(1 + 0.8*{wave})"
    A, B = f"10*({crime})**(1/3)", f"0.3*(1 + 0.8*{wave}/{1 + eta * curvature})"
    settings = {
        "domain.cells": [20, 20],
        "parameters.eta": eta,
        "parameters.static_attractiveness": f"{A} - {B}",
        "parameters.generation": f"{crime}*{(1 - q) / (1 - e)}",
        "burglars.giving_up": f"{A}*{e / (1 - e)}",
        "burglars.returning": q / (1 - e),
        "initial.dynamic_attractiveness": B,
        "initial.density": f"{crime}/({A})",
        "solver.discretization": "fitted",
        "solver.tolerance": 1e-9,
        "time.step": 0.05,
        "time.end": 5,
    }
    return even(
        settings, changes or {}
    ), lambda x, y: 0.3 * (1 + 0.8 * np.cos(np.pi * x / 2) * np.cos(np.pi * y / 2))


@pytest.mark.parametrize(("e", "q"), [(0.05, 0.85), (0.9, 0.85), (0.5, 0)])
def test_any_crime_map_is_a_steady_state_with_its_yearly_burglaries(e, q, tmp_path):
    units = {"units.time": f"{365.25 / 5} days", "units.burglaries_per_year": 1000}
    case, crime = at_rest_on_a_map(e, q, units)
    run = simulate(case, tmp_path / "baseline")
    assert run.field("crime_rate") == pytest.approx(crime(*run.points.T), rel=1e-8)
    assert run.summary["burglaries"] == pytest.approx(1000, rel=1e-8)

    plan = {"kind": "deterrence", "strength": 0.3, "region": {"expression": "x < 1"}}
    other = {"intervention": [plan], "seed": 2, "initial.noise.density.sigma": 1e-3}
    scenario = simulate(hpccrime.load_case(case, other), tmp_path / "scenario")
    assert burglaries_per_crime(scenario) == pytest.approx(burglaries_per_crime(run), rel=1e-14)
    assert scenario.summary["burglaries"] < 995
    assert scenario.summary["iterations_mean"] < 4
    assert not scenario.summary["halvings"]


def test_a_uniform_city_settles_at_its_yearly_burglaries_from_any_start(tmp_path):
    units = {"units.time": "1 year", "units.burglaries_per_year": 1000, "initial.density": 0}
    run = simulate(even(units), tmp_path / "run")
    yearly = burglaries_per_crime(run) * run.weights @ run.field("crime_rate")
    assert yearly == pytest.approx(1000, rel=1e-8)


@pytest.mark.parametrize("returning", [1, 1.5])
def test_check_says_when_crime_grows_without_bound(returning, tmp_path, hpccrime_says):
    (path := tmp_path / "case.toml").write_text(as_toml(even({"burglars.returning": returning})))
    assert "no uniform state, and crime grows without bound" in hpccrime_says("check", path)
    found = json.loads(hpccrime_says("check", path, "--json"))
    assert found["stability"]["unbounded_share"] == 1


def test_check_gives_the_share_of_the_area_that_has_no_uniform_state():
    case = even({"domain.cells": [19, 19], "burglars.returning": "where(x < 0.5, 2, 0.5)"})
    assert check(case)["prediction"].startswith("On 25% of the area there is no uniform state")


@pytest.mark.parametrize("model", ["pde", "lattice", "agents"])
def test_a_run_warns_of_crime_without_bound_and_stops_in_time(model, tmp_path):
    changes = {"model": model, "burglars.returning": 5, "time.step": 0.1}
    with pytest.raises(RunFailed, match=r"cannot go on: .* Lower burglars\.returning"):
        simulate(even(changes), tmp_path / "run")
    warnings = " ".join(summary(tmp_path / "run")["warnings"])
    assert "There is no uniform state" in warnings
    assert "each outing brings" in warnings


def test_a_start_beyond_the_larger_root_is_warned_of(tmp_path):
    beyond = {"initial.dynamic_attractiveness": 30, "initial.density": 1, "time.step": 0.05}
    calm, wild = (
        simulate(even(MANY_RETURNS, {"time.end": 1}, each), tmp_path / name).summary["warnings"]
        for name, each in (("calm", {}), ("wild", beyond))
    )
    assert not calm
    assert "grows without bound" in wild[0]


def test_agents_whose_number_runs_away_slowly_stop_long_before_a_site_is_full(tmp_path):
    changes = {"model": "agents", "burglars.returning": 1.1, "agents.boost": 3, "time.end": 1000}
    with pytest.raises(RunFailed, match="multiplied by 1,000"):
        simulate(even(changes), tmp_path / "run")
