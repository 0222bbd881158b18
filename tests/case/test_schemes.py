"""Which cases can have explicit steps, and what is said about the others."""

import json

import pytest

import hpccrime
from hpccrime import Balance
from hpccrime.errors import holding, take_cautions
from tests.equations.samples import changed
from tests.support import EXPLICIT, square, square_options

OBSTACLES = {
    "galerkin.*lumped mass": {"solver.discretization": "galerkin"},
    "degree = 2.*lumped mass": {"solver.degree": 2, "solver.discretization": "galerkin"},
    "police have no rate of change": {"police": {"strategy": "optimal", "density": 0.1}},
}


def loaded(*arguments):
    with holding():
        return hpccrime.load_case(*arguments), " ".join(take_cautions())


@pytest.mark.parametrize(("reason", "changes"), OBSTACLES.items())
def test_a_case_that_cannot_have_them_is_told_why(reason, changes):
    with pytest.raises(hpccrime.InputError, match=f'{reason}.*time.scheme = "bdf2"'):
        square(EXPLICIT | changes)


@pytest.mark.parametrize("changes", OBSTACLES.values())
def test_the_scheme_of_a_fitted_case_gives_way_to_an_override(changes):
    case, said = loaded(square(EXPLICIT | {"time.accuracy": 1e-6}), changes)
    assert case.time.scheme == "bdf2"
    assert 'is used in place of "chebyshev"' in said


def test_fields_that_follow_each_others_gradients_are_refused():
    """Their stiff eigenvalues can be complex, and steps then grew a false pattern."""
    crossed = changed(lambda u, grad, p: {"B": Balance(source=-u.B, flux=-3 * grad(u.rho))})
    with pytest.raises(hpccrime.InputError, match="A and ρ move along each other's gradients"):
        hpccrime.load_case(square(EXPLICIT), variant=crossed)


def test_an_override_to_euler_drops_the_accuracy_and_says_so():
    case, said = loaded(square(EXPLICIT | {"time.accuracy": 1e-6}), {"time.scheme": "euler"})
    assert case.time.accuracy is None
    assert "time.accuracy" in said


def test_the_discretization_follows_the_scheme_unless_it_is_given():
    case, said = loaded("case2", {"time.scheme": "Chebyshev", "solver.preconditioner": "lu"})
    assert case.solver.discretization == "fitted"
    assert 'solver.discretization = "fitted"' in said
    assert "solver.preconditioner has no effect" in said


@pytest.mark.parametrize(
    ("changes", "scheme", "reason"),
    [
        ({}, "chebyshev", 'needs the less accurate discretization "fitted"'),
        ({"domain.cells": [4000, 1]}, "bdf2", "finest cells"),
        ({"domain.cells": [1000, 1], "domain.refine": 2}, "bdf2", "finest cells"),
        ({"burglars": {"giving_up": 1, "returning": 0.5, "rest": 1e-9}}, "bdf2", "quick decay"),
        ({"police": {"strategy": "optimal", "density": 0.1}}, "bdf2", "no rate of change"),
    ],
)
def test_check_names_the_scheme_that_suits(changes, scheme, reason, hpccrime_says):
    options = square_options(changes)
    assert json.loads(hpccrime_says("check", *options, "--json"))["fastest_scheme"] == scheme
    assert reason in " ".join(hpccrime_says("check", *options).split())
