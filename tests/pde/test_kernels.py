"""The compiled kernels against the UFL forms, which DOLFINx assembles."""

import numpy as np
import pytest
import scipy.sparse

from hpccrime import stack
from scaling.exact import model_of
from tests.support import city, square

CASES = {
    "Q1": lambda: square({"domain.cells": [5, 3]}),
    "Q2": lambda: square({"domain.cells": [5, 3], "solver.degree": 2}),
    "P1": lambda: city({"domain.size": "2 km"}),
    "P2": lambda: city({"domain.size": "2 km", "solver.degree": 2}),
}


def scramble(now):
    random = np.random.default_rng(1)
    for values in (now.B, now.rho, now.eta, now.static, now.generation, now.damping, *now.past):
        values[:] = random.uniform(0.7, 1.0, len(values))
    now.c = 7.0
    now.changed(0)


def assembled(now, block):
    matrix = now.pattern.create_matrix()
    now.assemble(block, matrix, now.c, now.rho, now.perceived)
    rows, columns, values = matrix.mat.getValuesCSR()
    matrix.mat.destroy()
    return scipy.sparse.csr_array((values, columns, rows))


@pytest.mark.parametrize("element", CASES)
def test_residuals_match_the_weak_form(element):
    fem = stack.dolfinx().fem
    import ufl

    from hpccrime.pde import forms

    with model_of(CASES[element]()) as model:
        now, space = model.equations, model.equations.space
        scramble(now)

        def function(values):
            result = fem.Function(space.function_space)
            result.x.array[:] = values
            return result

        B, rho, A, eta, g = map(function, (now.B, now.rho, now.perceived, now.eta, now.generation))
        B_t, rho_t = map(function, now.c * np.array([now.B, now.rho]) - now.past)
        v, dx = (
            ufl.TestFunction(space.function_space),
            forms.measure(space.element.quadrature_degree),
        )
        definitions = (
            forms.attractiveness_form(B, B_t, rho, A, eta, v, dx),
            forms.density_form(rho, rho_t, A, g, v, dx),
        )
        for field, form in enumerate(definitions):
            expected = -fem.assemble_vector(fem.form(form)).array
            assert (
                np.abs(now.residual(field).array - expected).max() < 1e-12 * np.abs(expected).max()
            )


@pytest.mark.parametrize("element", [*CASES, "fitted"])
def test_matrices_are_the_derivatives_of_the_residuals(element):
    case = CASES.get(
        element, lambda: city({"domain.size": "2 km", "solver.discretization": "fitted"})
    )()
    with model_of(case) as model:
        from hpccrime.pde.kernels import Block

        now = model.equations
        scramble(now)
        direction = np.random.default_rng(2).normal(size=len(now.B))
        for block in Block:
            equation, unknown = divmod(block, 2)
            expected, residuals = assembled(now, block) @ direction, []
            for shift in (1e-6, -2e-6, 1e-6):
                now.unknowns[unknown].array[:] += shift * direction
                now.changed(0)
                residuals.append(now.residual(equation).array.copy())
            assert (
                np.abs((residuals[1] - residuals[0]) / 2e-6 - expected).max()
                < 1e-7 * np.abs(expected).max()
            )
