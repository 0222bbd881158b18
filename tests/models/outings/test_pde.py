"""The PDE of burglars who give up and come back, against exact solutions and balances."""

from functools import cache

import numpy as np
import pytest

import hpccrime
from hpccrime import Balance, Variant, stack
from hpccrime.workflows.checking import check
from scaling.exact import _l2_error, functions_of
from tests.models.outings.samples import ended, even, uneven, uniform_crime
from tests.support import simulate


@cache
def manufactured():
    """Choose B freely. Its equation gives S, that of R gives R, and that of ρ gives g."""
    import sympy

    x, y, t = sympy.symbols("x y t")
    wave_x, wave_y = (sympy.cos(sympy.pi * each / 2) for each in (x, y))
    eta, static, rest = sympy.Rational(1, 5), (2 + wave_x) / 10, sympy.Rational(3, 10)
    mu, n = 1 + wave_y / 2, (3 + wave_x) / 10
    # B, S and R are each a steady part and a part that decays at the rate 1.
    steady, fading = 3 + wave_x * wave_y / 10, (1 + wave_y) * sympy.exp(-t) / 10
    B = steady + fading

    def crime_of(part):
        return part.diff(t) + part - eta * (part.diff(x, 2) + part.diff(y, 2))

    S, A = crime_of(B), static + B
    R = n * rest * (crime_of(steady) + crime_of(fading) / (1 - rest))
    rho = S / A
    moving = sum((rho.diff(each) - 2 * rho * A.diff(each) / A).diff(each) for each in (x, y))
    settings = {
        "parameters.static_attractiveness": static,
        "parameters.generation": rho.diff(t) - moving + S + mu * rho - R / rest,
        "burglars.giving_up": mu,
        "burglars.returning": n,
        "initial.dynamic_attractiveness": B.subs(t, 0),
        "initial.density": rho.subs(t, 0),
    }
    return functions_of(settings), functions_of({"A": A, "rho": rho, "resting": R})


def manufactured_error(cells, changes):
    settings, exact = manufactured()
    grid = {"domain.cells": [cells, cells], "time.end": 0.5, "time.step": 0.5 / cells}
    case = even(settings, grid, {"parameters.eta": 0.2, "time.scheme": "bdf2"}, changes)
    with hpccrime.Simulation(case) as simulation:
        simulation.set_field("resting", exact["resting"])
        simulation.advance()
        return np.array([_l2_error(simulation, *each, 1) for each in exact.items()])


@pytest.mark.parametrize("discretization", ["galerkin", "fitted"])
def test_a_manufactured_solution_shows_order_two(discretization):
    coarse, fine = (
        manufactured_error(cells, {"solver.discretization": discretization}) for cells in (16, 32)
    )
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("discretization", ["galerkin", "fitted"])
def test_every_outing_is_accounted_for(discretization, tmp_path):
    constant = {"burglars.giving_up": 0.7, "burglars.returning": 0.6}
    run = simulate(uneven(constant, {"solver.discretization": discretization}), tmp_path / "run")
    crime, searching = run.summary["crime_integral"], run.weights @ run.field("rho_integral")
    first, last = (run.weights @ (run.field("rho", t) + run.field("resting", t)) for t in (0, 1))
    assert last - first == pytest.approx(1.5 * 16 + (0.6 - 1) * crime - 0.7 * searching, abs=1e-8)


@pytest.mark.parametrize(
    "changes",
    [
        {"solver.coupling": "monolithic"},
        {"solver.acceleration": False, "solver.preconditioner": "lu"},
        {"solver.preconditioner": "hypre"},
        {"solver.preconditioner": "multigrid"},
    ],
    ids=str,
)
@pytest.mark.parametrize("kind", ["galerkin", pytest.param("fitted", marks=pytest.mark.slow)])
def test_every_solver_agrees(kind, changes):
    if "hypre" in changes.values() and not stack.has_hypre():
        pytest.skip("this PETSc has no hypre")
    mesh = {"domain.cells": [8, 8], "domain.refine": 1, "solver.discretization": kind}
    usual, other = (ended(uneven(mesh, each)) for each in ({}, changes))
    assert all(other[name] == pytest.approx(usual[name], abs=1e-8) for name in usual)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"solver.coupling": "single-pass", "time.step": 0.002},
        {"solver.degree": 2, "domain.cells": [8, 8], "domain.cell": "triangle", "time.step": 0.002},
        {"time.scheme": "bdf2", "time.accuracy": 1e-5},
    ],
    ids=str,
)
def test_other_elements_and_steps_give_the_same_totals(changes, tmp_path):
    usual, other = (
        simulate(uneven(each), tmp_path / name).summary
        for name, each in (("usual", {"time.step": 0.002}), ("other", changes))
    )
    assert other["crime_integral"] == pytest.approx(usual["crime_integral"], rel=2e-3)
    resting = [each["fields"]["resting"]["mean"] for each in (usual, other)]
    assert resting[1] == pytest.approx(resting[0], rel=2e-3)


def doubled(u, grad, p):
    crime = 2 * u.rho * u.A
    climb = 2 * u.rho * grad(u.A) / u.A - grad(u.rho)
    return {
        "B": Balance(source=crime - u.B, flux=-p.eta * grad(u.B)),
        "rho": Balance(source=p.generation - crime, flux=climb),
        "crime_rate": crime,
    }


def test_a_variants_own_crime_rate_brings_the_returns():
    case, crime = hpccrime.load_case(even(), variant=Variant(doubled)), uniform_crime(mu=0.5)
    assert ended(case)["crime_rate"] == pytest.approx(crime, rel=1e-7)
    assert check(case)["stability"]["resting"] == pytest.approx(0.6 * 0.3 * crime, rel=1e-7)
    with pytest.raises(hpccrime.InputError, match="uses the name rest"):
        hpccrime.load_case(even(), variant=Variant(doubled, parameters={"rest": 1}))
