"""Errors against solutions that are known independently. The tests and the docs both use these."""

import json
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import RegularGridInterpolator

import hpccrime
from hpccrime import stack
from hpccrime.arrays import Floats
from hpccrime.geometry.inputs import read_inputs
from hpccrime.model import Phases
from hpccrime.workflows.job import build_model

SIDE = 2.0


@contextmanager
def model_of(case: hpccrime.Case, comm: Any = None) -> Iterator[Any]:
    """A model to step by hand, with no run directory."""
    comm = comm or stack.mpi().COMM_SELF
    with closing(build_model(case, read_inputs(case, 2**40), comm, Phases())) as model:
        yield model


@cache
def _manufactured() -> tuple[dict[str, str], list[Callable[..., Floats]]]:
    """B is chosen, the first equation gives ρ, and the second gives the g that makes it true."""
    import sympy

    x, y, t = sympy.symbols("x y t")
    wave_x, wave_y = (sympy.cos(sympy.pi * each / 2) for each in (x, y))
    eta, static = (3 + wave_y) / 20, (2 + wave_x) / 10
    B = 1 + wave_x * wave_y * (1 + sympy.sin(2 * t)) / 10 + sympy.sin(t) / 5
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
        "initial.dynamic_attractiveness": B.subs(t, 0),
        "initial.density": rho.subs(t, 0),
    }
    functions = [sympy.lambdify((x, y, t), each, cse=True) for each in (A, rho, g)]
    return {key: str(value) for key, value in settings.items()}, functions


def manufactured_error(cells: int, steps: int, end: float, overrides: dict[str, Any]) -> float:
    """The larger of the L² errors of A and ρ, on [0, 2]² with η and Aˢᵗ varying."""
    settings, (A, rho, g) = _manufactured()
    domain = {
        "domain.rectangle": [SIDE, SIDE],
        "domain.cells": [cells, cells],
        "solver.tolerance": 1e-11,
    }
    with model_of(hpccrime.load_case("case1", settings | domain | overrides)) as model:
        now, space = model.equations, model.equations.space
        for step in range(steps):
            now.generation[:] = g(space.nodes.x, space.nodes.y, (step + 1) * end / steps)
            model.step(step * end / steps, end / steps)
        weights, phi, _, _ = space.element.tables(space.element.quadrature_degree + 4)
        x, y, *computed = (
            values[space.cells] @ phi.T for values in (space.nodes.x, space.nodes.y, now.A, now.rho)
        )
        squares = [
            (ours - exact(x, y, end)) ** 2 @ weights
            for ours, exact in zip(computed, (A, rho), strict=True)
        ]
        return float(np.sqrt(max(each @ space.metric[:, 0].ravel() for each in squares)))


def orders(errors: list[float]) -> list[float]:
    """For errors at steps or spacings that halve."""
    return np.log2(np.divide(errors[:-1], errors[1:])).tolist()


def reference_errors(
    path: Path, folder: Path, cells: int, overrides: dict[str, Any]
) -> tuple[float, float, float]:
    """The largest error over the largest value, of A and of ρ, and that of the crime integral."""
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
    comm = stack.mpi().COMM_SELF
    run = hpccrime.run(
        hpccrime.load_case(case, overrides), folder, comm=comm, overwrite=True, report=False
    )
    wanted = np.array(
        [[point[name] for name in ("x", "y", "A", "rho")] for point in reference["points"]]
    )
    order = np.lexsort(np.round(run.points, 9).T)
    axis = np.unique(np.round(run.points[:, 0], 9))
    errors = []
    for column, name in ((2, "A"), (3, "rho")):
        values, places = run.field(name)[order].reshape(len(axis), -1), axis
        if run.cells is None:  # Sites lie half a spacing inside the wall, where fields are even.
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
    """How fast a small wave grows in the solver, and in the linear theory."""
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
    }
    with model_of(hpccrime.load_case("case1", settings)) as model:
        before = np.ptp(model.equations.A)
        for step in range(100):
            model.step(step * 0.005, 0.005)
        return float(np.log(np.ptp(model.equations.A) / before) / 0.5), float(rates.max())
