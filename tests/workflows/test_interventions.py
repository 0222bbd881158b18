import json

import pytest

from hpccrime import InputError
from tests.support import city, difference, simulate, square

CALM = {"parameters.eta": 0.9, "initial.noise": {}, "time.end": 12, "output.every": 1}
DISC = {"centre": [2, 2], "radius": 1}
KINDS = {
    "generation": {"kind": "investment", "strength": 0.5},
    "static": {"kind": "investment", "strength": 0.9, "target": "static_attractiveness"},
    "deterrence": {"kind": "deterrence", "strength": 0.3},
}


def scenario(kind, more=None, **changes):
    intervention = KINDS[kind] | {"region": DISC, "start": 1} | changes
    return square(CALM | {"intervention": [intervention]} | (more or {}))


@pytest.fixture
def effect(tmp_path, hpccrime_says):
    def of(kind, more=None, **changes):
        runs = [
            simulate(case, tmp_path / name, overwrite=True).path
            for name, case in (
                ("with", scenario(kind, more, **changes)),
                ("without", square(CALM | (more or {}))),
            )
        ]
        return json.loads(hpccrime_says("compare", *runs, "--json"))["intervention"]

    return of


def test_an_investment_removes_the_burglars_that_it_should(effect):
    found = effect("generation", region={"expression": "x < 1.1"})
    # 0.5 of the generation on 1.1 by 4, for 11 units of time.
    assert found["balance"]["generation_change"] == pytest.approx(-0.5 * 4.4 * 11)
    assert abs(found["balance"]["residual"]) < 1e-6
    assert found["region"]["percent"] < found["city"]["percent"] < -10


def test_deterred_burglars_give_up_and_fewer_come_back(effect):
    burglars = {"giving_up": "1 + x/4", "returning": 0.5, "rest": 0.4}
    found = effect("deterrence", {"burglars": burglars, "solver.discretization": "fitted"})
    balance = found["balance"]
    assert (
        balance["returns_change"] < balance["generation_change"] == 0 < balance["given_up_change"]
    )
    assert abs(balance["residual"]) < 1e-6


@pytest.mark.parametrize("kind", ["deterrence", "static"])
@pytest.mark.slow
def test_other_measures_only_move_crime(kind, effect):
    found = effect(kind, {"parameters.static_attractiveness": 0.5})
    assert found["region"]["change"] < -5 < 5 < found["ring"]["change"] + found["rest"]["change"]
    assert abs(found["city"]["percent"]) < 1
    assert abs(found["balance"]["residual"]) < 1e-6


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_the_pde_and_the_lattice_agree(kind, effect):
    smooth = {"region": {"expression": "1/(1 + exp(4*(x - 2)))"}, "end": 3}
    # With an odd number of cells, no node of the mesh lies on the edge of the region.
    settings = {
        "domain.cells": [41, 41],
        "time.end": 4,
        "time.step": 0.005,
        "parameters.static_attractiveness": 0.5,
    }
    pde, lattice = (
        effect(kind, settings | {"model": model}, **smooth)["region"]["change"]
        for model in ("pde", "lattice")
    )
    assert lattice == pytest.approx(pde, rel=0.02)


@pytest.mark.parametrize("model", ["pde", "agents", "lattice"])
def test_zero_strength_changes_nothing(model, tmp_path):
    short = {"model": model, "time.end": 1}
    nothing = simulate(scenario("deterrence", short, strength=0, start=0.333), tmp_path / "a")
    assert difference(nothing, simulate(square(CALM | short), tmp_path / "b")) == 0


@pytest.mark.parametrize("more", [{}, {"time.scheme": "bdf2", "time.accuracy": 1e-3}])
def test_steps_land_on_the_start_and_the_end(more, tmp_path):
    run = simulate(scenario("generation", more | {"time.end": 1}, start=0.333, end=0.777), tmp_path)
    assert {0.333, 0.777} <= set(run.history["time"])


@pytest.mark.parametrize("model", ["pde", "agents"])
def test_a_branch_equals_the_scenario_run_from_the_start(model, tmp_path):
    settings = {"model": model, "time.end": 2}
    trunk = simulate(square(CALM | settings | {"time.end": 1}), tmp_path / "trunk").path
    branch = simulate(scenario("deterrence", settings), tmp_path / "branch", branch_from=trunk)
    assert branch.times.tolist() == [1, 2]
    assert difference(branch, simulate(scenario("deterrence", settings), tmp_path / "whole")) == 0
    with pytest.raises(InputError, match=r"intervention\.0\.start = 0\.5 is before"):
        simulate(scenario("deterrence", settings, start=0.5), tmp_path / "early", branch_from=trunk)


def test_a_region_outside_the_domain_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"intervention\.0\.region: it lies outside"):
        simulate(scenario("generation", region={"centre": [9, 9], "radius": 1}), tmp_path)


@pytest.mark.parametrize("model", ["pde", "lattice"])
def test_a_region_holds_the_nodes_of_its_smoothed_shore(model, tmp_path):
    def deterred(name, region):
        plan = {"intervention": [KINDS["deterrence"] | {"region": region}]}
        return simulate(city(plan | {"model": model, "time.end": 0.2}), tmp_path / name)

    by_file = deterred("file", {"file": city().domain.boundary})
    assert difference(by_file, deterred("all", {"expression": "x > -100"})) == 0
