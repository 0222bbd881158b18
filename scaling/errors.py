"""Measure the error and run time of hpccrime and other programs. Run this on an idle machine.

square    case 3 from a smooth start: the error at t = 2, and the seconds to t = 20 and 200
race      the explicit scheme against the stencils and py-pde on that square, in three rounds
chicago   the finite element programs on the bundled Chicago, to t = 2

Two parts redraw pictures in docs/pictures. Times are for one core, after compiling and loading.
"""

import time
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import RectBivariateSpline

import hpccrime
from hpccrime.analysis.hotspots import find_hotspots
from hpccrime.arrays import Floats
from hpccrime.geometry.grid import Grid
from scaling import commands
from scaling.baseline import LU, Textbook, gmres
from scaling.commands import Rows
from scaling.paper.pictures import save_small
from scaling.rivals import STATIC, PyPde, Stencil, reference_speed, seconds_of

PICTURES = Path(__file__).parents[1] / "docs/pictures"
#: The cosine modes of the initial B, as half waves along x and y. Wavelengths exceed 24 cells.
_WAVES = ((3, 14), (11, 10), (7, 12), (15, 5), (9, 2), (4, 7))
_GRID = Grid((0.0, 0.0), 0.08, (200, 200))
_NAMES = ("A", "rho")


def smooth_B(x: Floats, y: Floats) -> Any:
    return 1 + sum(
        0.01 * np.cos(m * np.pi * x / 16) * np.cos(n * np.pi * y / 16) for m, n in _WAVES
    )


_START = {"initial": {"dynamic_attractiveness": smooth_B, "density": 0.8}, "output.every": 100}


def _adaptive(accuracy: float, scheme: str = "bdf2") -> dict[str, Any]:
    return {"time.scheme": scheme, "time.accuracy": accuracy}


def _chebyshev(accuracy: float) -> dict[str, Any]:
    return _adaptive(accuracy, "chebyshev") | {"solver.discretization": "fitted"}


_FASTEST = _chebyshev(1e-2)
METHODS = {
    "hpccrime, as published": {},
    "hpccrime, bdf2": _adaptive(1e-4),
    "hpccrime, lattice": {"model": "lattice"},
    "hpccrime, chebyshev": _FASTEST,
    "hpccrime, chebyshev at 10⁻⁴": _chebyshev(1e-4),
}


def _case(name: str, settings: dict[str, Any]) -> hpccrime.Case:
    return hpccrime.load_case(name, _START | settings)


def _splines(axis: Floats, images: list[Floats]) -> list[Any]:
    return [RectBivariateSpline(axis, axis, each, bbox=[0, 16, 0, 16]) for each in images]


def _images(simulation: hpccrime.Simulation) -> tuple[Floats, list[Floats]]:
    x, y = simulation.points.round(9).T
    axis, order = np.unique(x), np.lexsort((x, y))
    return axis, [simulation.field(name)[order].reshape(len(axis), -1) for name in _NAMES]


def _apart(first: list[Floats], second: list[Floats]) -> float:
    return float(max(abs(a - b).max() / abs(b).max() for a, b in zip(first, second, strict=True)))


def _course(name: str, advance: Any, state: Any, exact: list[Any], spent: float) -> dict[str, Any]:
    """Run one program to t = 200, and return its table row: error, seconds and hotspots.

    `advance(start, end)` steps the program. `state()` returns its grid's axis, and A and ρ on
    that grid. `spent` is the seconds that its set-up took.
    """
    spent += seconds_of(advance, 0, 2)
    axis, images = state()
    row = {"program": name, "error": _apart(images, [each(axis, axis) for each in exact])}
    row["s to t = 20"] = spent = spent + seconds_of(advance, 2, 20)
    row["s to t = 200"] = spent + seconds_of(advance, 20, 200)
    axis, (A, _) = state()
    centres = (np.arange(200) + 0.5) * _GRID.spacing
    is_sound = np.isfinite(A).all()
    row["hotspots"] = (
        len(find_hotspots(_splines(axis, [A])[0](centres, centres), _GRID)) if is_sound else None
    )
    print(row, flush=True)
    return row


def exact_square() -> list[Any]:
    fine = {"time.scheme": "bdf2", "time.step": 0.01, "solver.degree": 2, "solver.tolerance": 1e-8}
    with hpccrime.Simulation(
        _case("case3", fine | {"domain.cells": [40, 40], "domain.refine": 2})
    ) as each:
        each.advance(to=2)
        return _splines(*_images(each))


def ours(name: str, settings: dict[str, Any], exact: list[Any]) -> dict[str, Any]:
    with hpccrime.Simulation(case := _case("case3", settings)) as warm:
        warm.advance(to=0.3)
    began = time.perf_counter()
    with hpccrime.Simulation(case) as each:
        spent = time.perf_counter() - began
        return _course(name, lambda _, end: each.advance(end), lambda: _images(each), exact, spent)


def _explicit(name: str, rival: Any, exact: list[Any]) -> dict[str, Any]:
    B = smooth_B(rival.axis, rival.axis[:, None])
    rival.start(STATIC + B, np.full_like(B, 0.8))
    return _course(
        name, lambda a, b: rival.advance(b - a), lambda: (rival.axis, rival.fields()), exact, 0.0
    )


def _textbooks(error: float) -> Rows:
    """Return the rows of the textbook programs, with times extrapolated from a few steps.

    They solve the published scheme, so `error` is copied from hpccrime's run of that scheme.
    """
    times, costs = (0, 2, 10, 20, 200), dict[str, list[float]](LU=[], ILU=[])
    with hpccrime.Simulation(_case("case3", _adaptive(3e-3))) as states:
        programs = {
            k: Textbook(states, 0.03, 0.02, 1e-9, v) for k, v in (("LU", LU), ("ILU", gmres(1e-9)))
        }
        for at in times:
            states.advance(to=at)
            for name, program in programs.items():
                costs[name].append(program.timed(list(map(states.field, _NAMES)), 2)[0])
    return [
        {"program": f"textbook with {name}, extrapolated", "error": error}
        | {
            f"s to t = {end}": np.interp(np.arange(0, end, 0.02), times, each).sum()
            for end in (20, 200)
        }
        | {"hotspots": None}
        for name, each in costs.items()
    ]


def square(_folder: Path) -> Rows:
    exact = exact_square()
    rows = [_explicit("py-pde", PyPde(200), exact), _explicit("plain stencil", Stencil(200), exact)]
    rows += [ours(name, settings, exact) for name, settings in METHODS.items()]
    rows += _textbooks(rows[2]["error"])
    _draw(rows, "s to t = 20", "Error at t = 2", "errors-square")
    return rows


def race(_folder: Path) -> Rows:
    """Give the median of three rounds, in each of which every program runs once."""
    exact, stencil = exact_square(), Stencil(200)
    rivals = {"py-pde": PyPde(200), "plain stencil": stencil}
    rounds = []
    for _ in range(3):
        rows = [_explicit(name, rival, exact) for name, rival in rivals.items()]
        if speed := reference_speed():
            # It solves the plain stencil's scheme from another start, so only its speed is new.
            seconds = 200**2 * 200 / stencil.dt / speed
            rows.append(rows[-1] | {"program": "reference stencil", "s to t = 200": seconds})
        rounds.append([*rows, ours("hpccrime, chebyshev", _FASTEST, exact)])
    medians = np.median([[row["s to t = 200"] for row in rows] for rows in rounds], axis=0)
    return [
        {key: row[key] for key in ("program", "error", "hotspots")}
        | {"s to t = 200": seconds, "times as long": seconds / medians[-1]}
        for row, seconds in zip(rounds[0], medians.tolist(), strict=True)
    ]


def chicago(_folder: Path) -> Rows:
    def run(settings: dict[str, Any]) -> tuple[list[Floats], float]:
        with hpccrime.Simulation(_case("chicago", settings)) as each:
            seconds = seconds_of(each.advance, 2)
            return list(map(each.field, _NAMES)), seconds

    exact, _ = run({"time.scheme": "bdf2", "time.step": 0.002})
    methods = [("hpccrime, Euler", {"time.step": dt}) for dt in (0.2, 0.08, 0.02)]
    methods += [("hpccrime, bdf2", _adaptive(a)) for a in (1e-3, 1e-4, 1e-5)]
    rows = []
    for name, settings in methods * 2:  # The first round compiles, and is discarded.
        fields, seconds = run(settings)
        rows.append({"program": name, "error": _apart(fields, exact), "s to t = 2": seconds})
    rows = rows[len(methods) :]
    with hpccrime.Simulation(_case("chicago", {})) as start:
        for name, options in (("LU", LU), ("ILU", gmres(1e-9))):
            for dt in (0.2, 0.08, 0.02):
                program, steps = Textbook(start, 0.06, dt, 1e-9, options), round(2 / dt)
                seconds = steps * program.timed(list(map(start.field, _NAMES)), steps)[0]
                error = _apart(program.fields(), exact)
                rows.append(
                    {"program": f"textbook with {name}", "error": error, "s to t = 2": seconds}
                )
    _draw(rows, "s to t = 2", "Error of the time steps", "errors-chicago")
    return rows


def _draw(rows: Any, seconds: str, error: str, name: str) -> None:
    figure = Figure((9, 3.6), layout="constrained")
    axes = figure.subplots()
    for program in dict.fromkeys(row["program"] for row in rows):
        points = [(row[seconds], row["error"]) for row in rows if row["program"] == program]
        axes.loglog(*np.transpose(points), "o-" if "hpccrime" in program else "s--", label=program)
    axes.set(xlabel=seconds.replace("s to", "Seconds to"), ylabel=error)
    axes.grid(which="both", alpha=0.2)
    figure.legend(loc="outside right center", fontsize=9)
    save_small(figure, PICTURES / f"{name}.png")


if __name__ == "__main__":
    commands.run_parts(__doc__, {"race": race, "square": square, "chicago": chicago})
