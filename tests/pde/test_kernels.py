"""The compiled kernels against the UFL forms, which DOLFINx assembles, and against differences."""

from itertools import product

import numpy as np
import pytest
import scipy.sparse

import hpccrime
from hpccrime import stack
from scaling.insides import stepper_of
from tests.equations.samples import EVERYTHING, WATCHFUL
from tests.support import city, square

CASES = {
    "Q1": lambda: square({"domain.cells": [5, 3]}),
    "Q2": lambda: square({"domain.cells": [5, 3], "solver.degree": 2}),
    "P1": lambda: city({"domain.size": "2 km"}),
    "P2": lambda: city({"domain.size": "2 km", "solver.degree": 2}),
    "fitted": lambda: city({"domain.size": "2 km", "solver.discretization": "fitted"}),
}
VARIANTS = {"plain": None, "watchful": WATCHFUL, "everything": EVERYTHING}
PLAIN = [(element, "plain") for element in ("Q1", "Q2", "P1", "P2")]


def scrambled(system, case):
    random = np.random.default_rng(1)
    for values in (*system.arrays, *system.past):
        values[:] = random.uniform(0.7, 1.0, len(values))
    system.c, names = 7.0, [*dict(case.parameters), "damping"]
    given = {name: random.uniform(0.7, 1.0, system.space.local) for name in names}
    system.set_parameters(given)
    return given


def function(system, values):
    result = stack.dolfinx().fem.Function(system.space.function_space)
    result.x.array[:] = values
    return result


def assert_is_residual(system, field, integrand):
    import ufl

    fem, degree = stack.dolfinx().fem, system.space.element.quadrature_degree
    form = fem.form(integrand * ufl.dx(metadata={"quadrature_degree": degree}))
    expected = -fem.assemble_vector(form).array
    assert np.abs(system.residual(field).array - expected).max() < 1e-12 * np.abs(expected).max()


def test_the_definition_is_the_printed_model():
    with stepper_of(case := CASES["P1"]()) as stepper:
        from ufl import TestFunction, dot, grad

        system = stepper.system
        p = scrambled(system, case)
        perceived = p["damping"] * (p["static_attractiveness"] + system.arrays[0])
        values = (*system.arrays, *(7 * (np.array(system.arrays) - system.past)))
        B, rho, B_t, rho_t = (function(system, each) for each in values)
        A, eta, g = (function(system, each) for each in (perceived, p["eta"], p["generation"]))
        v = TestFunction(system.space.function_space)
        assert_is_residual(system, 0, (B_t + B - rho * A) * v + eta * dot(grad(B), grad(v)))
        drift = dot(grad(rho) - 2 * rho * grad(A) / A, grad(v))
        assert_is_residual(system, 1, (rho_t + rho * A - g) * v + drift)


@pytest.mark.parametrize(("element", "variant"), [*PLAIN, ("P1", "everything")])
def test_residuals_match_the_weak_form(element, variant):
    case = hpccrime.load_case(CASES[element](), variant=VARIANTS[variant])
    with stepper_of(case) as stepper:
        import ufl

        from tests.pde.forms import weak_form

        system = stepper.system
        scrambled(system, case)
        functions = {w: function(system, system.known[w]) for w in system.definition.leaves}
        v = ufl.TestFunction(system.space.function_space)
        for field, equation in enumerate(system.definition.equations):
            u_t = function(system, system.c * (system.arrays[field] - system.past[field]))
            assert_is_residual(system, field, weak_form(equation, functions, u_t, v))


def assembled(system, field, by):
    matrix = system.pattern.create_matrix()
    system.assemble(field, by, matrix)
    rows, columns, values = matrix.mat.getValuesCSR()
    matrix.mat.destroy()
    return scipy.sparse.csr_array((values, columns, rows))


@pytest.mark.parametrize(
    ("element", "variant"),
    [*PLAIN, ("fitted", "plain"), *product(["P1", "fitted"], ["watchful", "everything"])],
)
def test_the_jacobian_passes_a_taylor_test(element, variant):
    """The error of each Jacobian block's linear prediction is of second order, or rounding."""
    case = hpccrime.load_case(CASES[element](), variant=VARIANTS[variant])
    with stepper_of(case) as stepper:
        system = stepper.system
        scrambled(system, case)
        direction = np.random.default_rng(2).normal(size=system.space.local)
        for field, by in product(range(len(system.arrays)), repeat=2):
            slope, start = assembled(system, field, by) @ direction, system.arrays[by].copy()
            residuals = []
            for shift in (2e-5, 1e-5, 0):
                system.arrays[by][:] = start + shift * direction
                system.all_changed()
                residuals.append(system.residual(field).array + shift * slope)
            far, near = (np.linalg.norm(each - residuals[-1]) for each in residuals[:2])
            is_linear = far < 1e-14 * np.linalg.norm(residuals[-1])
            assert is_linear or far / near == pytest.approx(4, abs=0.05), (field, by)
