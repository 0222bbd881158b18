"""The agents' distributions, and the lattice model against exact facts.

Each χ² test rejects at the 0.1% level. `assert_distribution` also proves its power: with the same
counts it must reject, at least 99 times in 100, a distribution whose parameter is 5% off.
"""

import numpy as np
import pytest
from scipy import stats

import hpccrime
from hpccrime.fields.philox import philox
from scaling.exact import orders, reference_errors
from scaling.insides import stepper_of
from tests.support import city, shared, simulate, square

LEVEL = 1e-3


def assert_distribution(counts, expected, five_percent_off):
    counts, expected, other = (
        np.asarray(each, float) for each in (counts, expected, five_percent_off)
    )
    expected, other = (counts.sum() * each / each.sum() for each in (expected, other))
    assert stats.chisquare(counts, expected).pvalue > LEVEL
    freedom = len(counts) - 1
    power = stats.ncx2.sf(
        stats.chi2.isf(LEVEL, freedom), freedom, ((other - expected) ** 2 / expected).sum()
    )
    assert power > 0.99


def binned(samples, law, edges):
    def shares(scale):
        return np.diff([0, *law(scale).cdf(edges), 1])

    return (
        np.bincount(np.searchsorted(edges, samples.ravel()), minlength=len(edges) + 1),
        shares(1.0),
        shares(1.05),
    )


def agents(changes):
    """Sites 1 apart, so that Δt = 1/4, and one burglar for each unit of ρ."""
    plain = {
        "model": "agents",
        "agents.boost": 1,
        "domain.rectangle": [400, 400],
        "domain.cells": [400, 400],
    }
    return stepper_of(
        hpccrime.load_case("case1", plain | {"parameters.static_attractiveness": 0} | changes)
    )


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [  # The known-answer vectors of Random123.
        ([0, 0, 0, 0], 0, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([0xFFFFFFFF] * 4, 2**64 - 1, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            0x299F31D0A4093822,
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_philox_matches_its_published_vectors(counter, key, expected):
    from hpccrime.agents import draws

    arguments = [np.uint64(word) for word in (*counter, key)]
    assert list(philox(*arguments)) == list(draws._philox(*arguments)) == expected


def test_strikes_are_binomial():
    with agents(
        {"initial.density": 5, "initial.dynamic_attractiveness": 1.2, "parameters.generation": 0}
    ) as stepper:
        stepper.step(0, 0.25)
        strikes = stepper.fields()["crime_integral"]()
    assert_distribution(
        *binned(strikes, lambda scale: stats.binom(5, scale * (1 - np.exp(-0.3))), [0, 1, 2, 3])
    )


@pytest.mark.parametrize(
    ("mean", "edges"), [(0.2, [0, 1, 2]), (3, range(9)), (50, range(35, 70, 3))]
)
def test_arrivals_are_poisson(mean, edges):
    with agents({"initial.density": 0, "parameters.generation": 4 * mean}) as stepper:
        stepper.step(0, 0.25)
        arrived = stepper.fields()["rho"]()
    assert_distribution(*binned(arrived, lambda scale: stats.poisson(scale * mean), list(edges)))


@pytest.mark.parametrize("column", [2, 0])
def test_moves_follow_the_attractiveness_and_walls_reflect(column):
    """A million on one site. Beside the wall, the site stands for its missing neighbour."""
    settings = {"domain.rectangle": [5, 5], "domain.cells": [5, 5], "parameters.generation": 0}
    settings |= {"initial.density": f"1e6*(floor(x) == {column} and floor(y) == 2)"}
    with agents(settings | {"initial.dynamic_attractiveness": "1e-3*(x + 3*y)"}) as stepper:
        A = stepper.fields()["A"]().reshape(5, 5)
        stepper.step(0, 0.25)
        n, strikes = stepper.fields()["rho"]().reshape(5, 5), stepper.strikes
    targets = ([2, 2, 1, 3], [max(column - 1, 0), column + 1, column, column])
    assert n[targets].sum() == n.sum() == 1e6 - strikes
    assert_distribution(n[targets], A[targets], A[targets] * [1.05, 1, 1, 1])


def test_lone_burglars_follow_the_attractiveness():
    """They have a faster kernel than crowds. Each starts amid its own 3 × 3 sites."""
    settings = {"domain.rectangle": [900, 900], "domain.cells": [900, 900]}
    pulls, targets = np.array([1, 2, 3, 4]), ([1, 1, 0, 2], [0, 2, 1, 1])
    A, n = np.full((3, 3), 1e-3), np.zeros((3, 3), int)
    A[targets], n[1, 1] = 1e-3 * pulls, 1
    with agents(settings | {"parameters.generation": 0, "initial.noise": {}}) as stepper:
        stepper.B[1:-1, 1:-1], stepper.n[1:-1, 1:-1] = np.tile([A, n], (300, 300))
        stepper.step(0, 0.25)
        counts = stepper.fields()["rho"]().reshape(300, 3, 300, 3).sum(axis=(0, 2))
    assert_distribution(counts[targets], pulls, pulls * [1, 1, 1, 1.05])


def test_a_density_is_rounded_to_whole_burglars_without_bias():
    with agents({"initial.density": 2.3, "initial.noise": {}}) as stepper:
        extra = stepper.fields()["rho"]() - 2
    assert_distribution(*binned(extra, lambda scale: stats.bernoulli(scale * 0.3), [0]))


@pytest.mark.parametrize("dt", [1e-5, 0.25])
def test_the_shortcut_past_the_exponential_loses_no_strike(dt):
    from hpccrime.agents.stochastic import chance_ceiling

    A = np.geomspace(1e-6, 1e6, 50)
    assert (chance_ceiling(dt) * A >= -np.expm1(-A * dt)).all()


def test_burglars_are_conserved_exactly_and_stay_in_the_city():
    with stepper_of(city({"model": "agents", "agents.boost": 0.05})) as stepper:
        for step in range(100):
            before = stepper.n.sum() + stepper.strikes - stepper.arrivals
            stepper.step(step * stepper.fixed_step, stepper.fixed_step)
            assert stepper.n.sum() + stepper.strikes - stepper.arrivals == before
            assert not stepper.n[~stepper._patch.houses].any()
        assert stepper.strikes > 1000


def test_the_lattice_holds_its_equilibrium(tmp_path):
    dt = (0.9 / 1.75) ** 2 / 4
    rho = dt / -np.expm1(-31 / 30 * dt)
    settings = {
        "model": "lattice",
        "units.length": "1.75 km",
        "initial": {"density": rho},
        "parameters.eta": "0.5 + x/50",
    }
    run = simulate(city(settings | {"time.end": 10}), tmp_path)
    assert np.abs(run.field("A") - 31 / 30).max() < 1e-13
    assert np.abs(run.field("rho") - rho).max() < 1e-13


@pytest.mark.parametrize("problem", ["uniform-background", "varying-background"])
def test_the_lattice_converges_to_the_reference_at_second_order(problem, tmp_path):
    path = shared(f"reference/{problem}.json")
    errors = [
        max(reference_errors(path, tmp_path, cells, {"model": "lattice"})) for cells in (64, 128)
    ]
    assert orders(errors)[0] == pytest.approx(2, abs=0.2)


def test_the_agents_mean_approaches_the_lattice_as_boost_falls():
    def final_A(changes):
        settings = {
            "initial": {"dynamic_attractiveness": "1 + 0.5*cos(pi*x/2)"},
            "parameters.eta": 0.2,
        }
        with stepper_of(square(settings | changes)) as stepper:
            for step in range(200):
                stepper.step(step * 0.01, 0.01)
            return stepper.fields()["A"]().reshape(20, 20).mean(axis=0)

    mean = final_A({"model": "lattice"})
    ensembles = (
        [final_A({"model": "agents", "agents.boost": b, "seed": s}) for s in range(24)]
        for b in (3, 0.3, 0.01)
    )
    gaps = [np.abs(np.mean(each, axis=0) - mean).max() for each in ensembles]
    assert gaps[0] > gaps[1] > gaps[2]
    assert gaps[2] < 0.02 * np.ptp(mean)


def test_the_papers_parameters_give_boost_and_generation():
    agents = hpccrime.load_case("case2-agents").agents
    assert (agents.grain, agents.generation_factor) == pytest.approx((3.5085, 1.0), abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"domain.cells": [2, 2]}, "h²/4 is not below 1"),
        ({"domain.cells": [20, 10]}, "needs squares"),
        ({"agents.boost": 0}, r"agents\.boost = 0 must be greater than 0"),
        ({"agents.boost": 1e-12}, "burglars on one site"),
        ({"agents": {"boost": 1, "theta": 1}}, "either boost"),
    ],
)
def test_bad_lattices_are_refused(changes, message, tmp_path):
    with pytest.raises(hpccrime.InputError, match=message):
        simulate(square({"model": "agents"} | changes), tmp_path)
