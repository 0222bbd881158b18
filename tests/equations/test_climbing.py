"""`fitted` for the fluxes of variants."""

import numpy as np
import pytest

import hpccrime
from hpccrime import Balance, Field
from hpccrime.equations.climbing import climbs
from hpccrime.terms import evaluate, named
from tests.equations.samples import changed
from tests.support import square


def strength_of(climb):
    variant = changed(
        lambda u, grad, p: {"rho": Balance(flux=u.rho * climb(u, grad, p) - grad(u.rho))},
        parameters={"k": 1},
    )
    definition = variant._definition
    found = climbs(definition.equations[1], definition.unknowns)
    return [
        (evaluate([each.strength], {named("k"): -5.0})[0], each.is_relative)
        for each in found.values()
    ]


@pytest.mark.parametrize(
    ("climb", "expected"),
    [
        (lambda u, grad, p: 4 * grad(u.B + p.k) / (u.B + p.k), [(4, True)]),
        (lambda u, grad, p: grad(u.A**2) / u.A / u.A, [(1, True)]),
        (lambda u, grad, p: 2 * grad(u.A * np.exp(u.B)) / np.exp(u.B) / u.A, [(2, True)]),
        (lambda u, grad, p: p.k * grad(p.k * u.B), [(-5, False)]),
        (lambda u, grad, p: 2 * (p.k > 0) * grad(u.A) / u.A, [(0, True)]),
        (lambda u, grad, p: p.k * (1 - u.B) * grad(u.A) / (u.A - u.B * u.A), [(-5, True)]),
        (lambda u, grad, p: (u.B > 0) * grad(u.A) / u.A, []),
        (lambda u, grad, p: grad(u.A) / np.minimum(u.A, 1e6), []),
        (lambda u, grad, p: grad(u.A) / (u.A + 1e-12), []),
    ],
)
def test_a_climb_is_found_only_where_the_rest_cancels_exactly(climb, expected):
    assert strength_of(climb) == [(pytest.approx(alpha), kind) for alpha, kind in expected]


@pytest.mark.parametrize(
    "flux",
    [
        lambda u, grad, p: 3 * u.P * grad(p.hill) / p.hill - grad(u.P),
        lambda u, grad, p: -0.5 * (grad(u.P) - p.pull * u.P * grad(p.hill) / p.hill),
        lambda u, grad, p: -(1 + u.P) * (grad(u.P) - 3 * u.P * grad(np.log(p.hill))),
    ],
)
def test_any_climbing_flux_gets_fitted(flux, monkeypatch):
    """On a mesh far too coarse for it, the steady state P ∝ hill³ is exact, and P is kept."""
    # The solver rescales P to its total in every step, which would hide a leak.
    monkeypatch.setattr("hpccrime.pde.conservation.ConservedTotals.remove_drift", lambda _: None)
    variant = changed(
        lambda *given: {"P": Balance(flux=flux(*given))},
        fields={"P": Field(initial=1)},
        parameters={"hill": "exp(2 * x)", "pull": 3},
    )
    settings = {"domain.cells": [4, 4], "solver.discretization": "fitted", "time.step": 0.1}
    case = square(settings | {"parameters.eta": 0.9})
    with hpccrime.Simulation(hpccrime.load_case(case, variant=variant)) as simulation:
        simulation.advance(to=20)
        P, x = simulation.field("P"), simulation.points[:, 0]
        assert simulation.weights @ P == pytest.approx(16, rel=1e-6)
    assert P / P.max() == pytest.approx(np.exp(6 * (x - 4)), rel=1e-4, abs=1e-9)


def test_a_drift_keeps_its_speed_however_small_the_diffusion():
    variant = changed(
        lambda u, grad, p: {"P": Balance(flux=u.P * grad(p.slope) - p.spread * grad(u.P))},
        fields={"P": Field(initial="exp(-20 * (x - 1.5)^2)")},
        parameters={"slope": "x", "spread": 1},
    )
    for spread in (0.1, 0.01, 1e-6):
        case = square({"domain.cells": [40, 40], "solver.discretization": "fitted"})
        case = hpccrime.load_case(case, {"parameters.spread": spread}, variant=variant)
        with hpccrime.Simulation(case) as simulation:
            simulation.advance(to=0.5)
            mass = simulation.weights * simulation.field("P")
            assert mass @ simulation.points[:, 0] / mass.sum() == pytest.approx(2, abs=1e-4)
            assert mass.min() > -1e-12
