"""Burglars who give up and come back on a lattice, against their rules and against the PDE."""

import numpy as np
import pytest
from scipy import stats

import hpccrime
from scaling.insides import stepper_of
from tests.models.outings.samples import ended, even, uneven
from tests.models.police.samples import police
from tests.models.police.test_on_lattice import DT, X, Y, fields_of, moved, neighbours


@pytest.mark.parametrize(("model", "noise"), [("lattice", 1e-12), ("agents", 0.02)])
@pytest.mark.parametrize("pi", [0, 0.3])
def test_each_step_follows_the_rules(model, noise, pi):
    settings = {"model": model, "domain.cells": [4, 4], "agents.boost": 2e-6, "burglars.rest": 0.7}
    settings |= {"burglars.giving_up": "2*x", "burglars.returning": "0.5 + y"}
    plan = {"kind": "deterrence", "strength": 0.4, "region": {"expression": "x < 2"}}
    force = police("fixed", density=pi) if pi else {}
    mu, n, unguarded = 2 * X, 0.5 + Y, np.exp(-pi)
    with stepper_of(uneven(settings, force, {"intervention": [plan]})) as stepper:
        new = fields_of(stepper)
        assert new["resting"] == pytest.approx(n * 0.7 * new["crime_rate"], rel=noise / 100)
        for step in range(3):
            stepper.step(step * DT, DT)
            old, new = new, fields_of(stepper)
            A, B = old["A"] * np.exp(-0.4 * (X < 2)), old["A"] - 0.5
            ending = old["rho"] * -np.expm1(-(A * unguarded + mu) * DT)
            strikes = ending * A * unguarded / (A * unguarded + mu)
            back, struck = old["resting"] * DT / 0.7, new["crime_integral"] - old["crime_integral"]
            rho = moved(old["rho"] - ending, A) + 1.5 * unguarded * DT + back
            assert struck == pytest.approx(strikes, rel=noise)
            assert new["rho"] == pytest.approx(rho, rel=noise)
            assert new["resting"] == pytest.approx(old["resting"] - back + n * struck, rel=noise)
            spread = B + 0.3 * (neighbours(B) - B).sum(axis=0) / 4
            assert new["A"] == pytest.approx(0.5 + spread * (1 - DT) + struck, rel=1e-11)
            total = old["resting_integral"] + DT * old["resting"]
            assert new["resting_integral"] == pytest.approx(total, rel=1e-11)


def after_one_step(changes, resting):
    """Return each site's burglaries and resting outings after a step, on 10,000 sites."""
    grid = {"model": "agents", "domain.rectangle": [100, 100], "domain.cells": [100, 100]}
    with hpccrime.Simulation(even(grid, {"agents.boost": 1}, changes)) as simulation:
        simulation.set_field("resting", resting)
        simulation.advance(to=DT)
        return [simulation.field(name).round() for name in ("crime_integral", "resting")]


def assert_drawn_from(law, counts):
    edges = np.unique(law.ppf(np.linspace(0.02, 0.98, 20)))
    seen = np.bincount(np.searchsorted(edges, counts), minlength=len(edges) + 1)
    expected = len(counts) * np.diff([0, *law.cdf(edges), 1])
    assert stats.chisquare(seen[expected > 0], expected[expected > 0]).pvalue > 1e-3


@pytest.mark.parametrize("n", [0.6, 40])
def test_a_burglary_leaves_a_poisson_number_of_outings(n):
    strikes, resting = after_one_step({"burglars.returning": n, "initial.density": 3}, 0)
    assert not resting[strikes == 0].any()
    for count in (1, 2):
        assert_drawn_from(stats.poisson(count * n), resting[strikes == count])


@pytest.mark.parametrize(("count", "rest"), [(1, 5), (6, 0.4), (300, 1)])
def test_resting_outings_start_independently(count, rest):
    _, resting = after_one_step({"burglars.rest": rest, "initial.density": 0}, count)
    assert_drawn_from(stats.binom(count, DT / rest), count - resting)


def test_a_lattice_that_is_too_coarse_for_the_outings_says_so(caplog):
    changes = {"burglars.rest": 0.01, "burglars.giving_up": 1e6, "initial.density": 0}
    assert not after_one_step(changes, 5)[1].any()
    assert "rest for one step, 0.25" in caplog.text
    assert "within a site or two" in caplog.text


def test_sparse_burglars_start_without_lumps_of_outings():
    sparse = {"model": "agents", "agents.boost": 20, "domain.cells": [100, 100]}
    with hpccrime.Simulation(even(sparse, {"burglars.rest": 10})) as simulation:
        counts = simulation.field("resting") / 20
    assert counts.max() == 1
    assert counts.mean() == pytest.approx(0.6 * 10 * 1.2 / 20, rel=0.05)


def test_agents_who_neither_give_up_nor_return_are_the_papers():
    idle, plain = (
        ended(uneven({"model": "agents", "burglars": each}), ("A", "rho")) for each in ({}, None)
    )
    assert all(np.array_equal(idle[name], plain[name]) for name in plain)


def distance_from_the_pde(model, cells, boost=1.0, seeds=1):
    """Return the largest relative RMS distance of the mean of A, ρ or R from the PDE's."""
    fine = {"domain.cells": [cells, cells], "time.scheme": "bdf2", "time.step": 0.02}
    lattice = {"model": model, "domain.cells": [cells, cells], "agents.boost": boost}
    pde, runs = ended(uneven(fine)), [ended(uneven(lattice, {"seed": k})) for k in range(seeds)]
    with hpccrime.Simulation(uneven(fine)) as simulation:
        order = np.lexsort(simulation.points.round(9).T)
    distances = []
    for name in ("A", "rho", "resting"):
        nodes = pde[name][order].reshape(cells + 1, cells + 1)
        centres = (nodes[1:, 1:] + nodes[1:, :-1] + nodes[:-1, 1:] + nodes[:-1, :-1]).ravel() / 4
        mean = np.mean([each[name] for each in runs], axis=0)
        distances.append(np.linalg.norm(mean - centres) / np.linalg.norm(centres))
    return max(distances)


def test_the_mean_lattice_approaches_the_pde_at_order_two():
    coarse, fine = (distance_from_the_pde("lattice", cells) for cells in (16, 32))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.15)


@pytest.mark.slow
def test_the_agents_mean_approaches_the_pde():
    coarse, fine = (distance_from_the_pde("agents", 32, boost, 4) for boost in (0.1, 0.001))
    assert fine < coarse / 8
    assert fine < 0.04
