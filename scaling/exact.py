"""Measure errors against independently known solutions, for the tests and for the docs' tables."""

import json
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import RegularGridInterpolator

import hpccrime

Floats = NDArray[np.float64]
Exact = dict[str, Callable[..., Floats]]
SIDE = 2.0


@cache
def _manufactured() -> tuple[Exact, Exact]:
    """Return the case settings and the exact A and ρ of a manufactured solution.

    B is chosen freely. The equation of B then gives ρ, and the equation of ρ gives g.
    """
    import sympy

    x, y, t = sympy.symbols("x y t")
    wave_x, wave_y = (sympy.cos(sympy.pi * each / 2) for each in (x, y))
    eta, static = (3 + wave_y) / 20, (2 + wave_x) / 10
    # The constant 3 keeps the generation g positive.
    B = 3 + wave_x * wave_y * (1 + sympy.sin(2 * t)) / 10 + sympy.sin(t) / 5
    A = static + B
    rho = (B.diff(t) - sum((eta * B.diff(each)).diff(each) for each in (x, y)) + B) / A
    g = (
        rho.diff(t)
        - sum((rho.diff(each) - 2 * rho * A.diff(each) / A).diff(each) for each in (x, y))
        + rho * A
    )
    settings = {
        "parameters.eta": eta,
        "parameters.static_attractiveness": static,
        "parameters.generation": g,
        "initial.dynamic_attractiveness": B,
        "initial.density": rho,
    }
    return functions_of(settings), functions_of({"A": A, "rho": rho})


def functions_of(formulas: dict[str, Any]) -> Exact:
    """Turn SymPy formulas into NumPy functions of (x, y), or of (x, y, t) if they contain t."""
    import sympy

    x, y, t = sympy.symbols("x y t")
    return {
        key: sympy.lambdify((x, y, t) if formula.has(t) else (x, y), formula, cse=True)
        for key, formula in formulas.items()
    }


def manufactured_error(cells: int, steps: int, end: float, overrides: dict[str, Any]) -> float:
    """Solve the manufactured problem, and return the larger of the L² errors of A and ρ."""
    settings, exact = _manufactured()
    return error_against(
        exact, hpccrime.load_case("case1", settings | overrides), cells, steps, end
    )


def error_against(exact: Exact, case: hpccrime.Case, cells: int, steps: int, end: float) -> float:
    """Run a case on [0, 2]², and return the largest L² error of its fields at time `end`."""
    grid = {"domain.rectangle": [SIDE, SIDE], "domain.cells": [cells, cells]}
    times = {"time.end": end, "time.step": end / steps, "output.every": end}
    case = hpccrime.load_case(case, grid | times | {"solver.tolerance": 1e-11})
    with hpccrime.Simulation(case) as simulation:
        simulation.advance()
        return max(_l2_error(simulation, *each, case.solver.degree) for each in exact.items())


def _l2_error(simulation: Any, name: str, exact: Callable[..., Floats], degree: int) -> float:
    """Return the L² error of a field, by Gauss quadrature of each element's polynomial."""
    points, cells = simulation.points, simulation.cells
    is_triangle = cells.shape[1] == 3
    # An element of degree 2 is stored as four consecutive cells.
    nodes = np.sort(cells.reshape(-1, cells.shape[1] * degree**2))
    nodes = nodes[np.diff(nodes, prepend=-1) > 0].reshape(len(nodes), -1)
    powers = [p for p in np.ndindex(degree + 1, degree + 1) if not is_triangle or sum(p) <= degree]
    centres = points[nodes].mean(axis=1, keepdims=True)

    def monomials(places: Floats) -> Floats:
        return np.prod((places - centres)[..., None, :] ** np.array(powers), axis=-1)

    factors = np.linalg.solve(monomials(points[nodes]), simulation.field(name)[nodes][..., None])
    line, weights = np.polynomial.legendre.leggauss(6)
    s, t = (each.ravel() for each in np.meshgrid((line + 1) / 2, (line + 1) / 2))
    weights = np.outer(weights, weights).ravel() / 4
    if is_triangle:  # Map the square's quadrature onto the triangle (Duffy transform).
        t, weights = t * (1 - s), weights * (1 - s)
    first = points[cells[:, :1]]
    u, v = points[cells[:, 1:2]] - first, points[cells[:, -1:]] - first
    places = (first + s[:, None] * u + t[:, None] * v).reshape(len(nodes), -1, 2)
    ours = (monomials(places) @ factors)[..., 0]
    squares = (ours - exact(places[..., 0], places[..., 1], simulation.time)) ** 2
    areas = np.abs(u[:, 0, 0] * v[:, 0, 1] - u[:, 0, 1] * v[:, 0, 0])
    return float(np.sqrt(areas @ squares.reshape(len(cells), -1) @ weights))


def orders(errors: list[float]) -> list[float]:
    """Return the orders of convergence, given the errors as the step or the spacing is halved."""
    return np.log2(np.divide(errors[:-1], errors[1:])).tolist()


def reference_errors(
    path: Path, folder: Path, cells: int, overrides: dict[str, Any]
) -> tuple[float, float, float]:
    """Solve the reference problem in `path`. Return the relative errors of A, ρ and total crime.

    A field's error is its largest difference from the reference, divided by its largest value.
    """
    reference = json.loads(path.read_text())
    problem = reference["problem"]
    case = {
        "domain": {"rectangle": [problem["side"]] * 2, "cells": [cells, cells]},
        "parameters": {
            "eta": problem["eta"],
            "static_attractiveness": problem["static"],
            "generation": problem["generation"],
        },
        "initial": {"dynamic_attractiveness": problem["B"], "density": problem["rho"]},
        "time": {"end": problem["end"]},
    }
    run = hpccrime.run(hpccrime.load_case(case, overrides), folder, overwrite=True, report=False)
    wanted = np.array(
        [[point[name] for name in ("x", "y", "A", "rho")] for point in reference["points"]]
    )
    order = np.lexsort(np.round(run.points, 9).T)
    axis = np.unique(np.round(run.points[:, 0], 9))
    errors = []
    for column, name in ((2, "A"), (3, "rho")):
        values, places = run.field(name)[order].reshape(len(axis), -1), axis
        if run.cells is None:
            # Lattice sites stop half a spacing short of the boundary, so mirror them across it.
            values = np.pad(values, 2, "symmetric")
            places = axis[0] + (axis[1] - axis[0]) * np.arange(-2, len(axis) + 2)
        ours = RegularGridInterpolator(
            (places, places), values, bounds_error=False, fill_value=None
        )(wanted[:, 1::-1])
        errors.append(float(np.abs(ours - wanted[:, column]).max() / wanted[:, column].max()))
    return (
        errors[0],
        errors[1],
        abs(run.summary["crime_integral"] / reference["crime_integral"] - 1),
    )


def growth_rate(eta: float, k: float) -> tuple[float, float]:
    """Return the growth rate of a small wave of wavenumber k: as simulated, and in theory."""
    A, rho = 31 / 30, 30 / 31
    rates, modes = np.linalg.eig(
        [[-eta * k**2 - 1 + rho, A], [2 * k**2 * rho / A - rho, -(k**2) - A]]
    )
    rates, modes = rates.real, modes.real
    mode = 1e-5 * modes[:, rates.argmax()] / modes[0, rates.argmax()]
    settings = {
        "domain.rectangle": [np.pi / k, 0.1],
        "domain.cells": [64, 1],
        "parameters.eta": eta,
        "initial.dynamic_attractiveness": f"1 + {mode[0]}*cos({k}*x)",
        "initial.density": f"{rho} + {mode[1]}*cos({k}*x)",
        "solver.tolerance": 1e-12,
        "time.step": 0.005,
    }
    with hpccrime.Simulation(hpccrime.load_case("case1", settings)) as simulation:
        before = np.ptp(simulation.field("A"))
        simulation.advance(to=0.5)
        return float(np.log(np.ptp(simulation.field("A")) / before) / 0.5), float(rates.max())
