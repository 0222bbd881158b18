"""Two independent explicit solvers of case 3, against which hpccrime's speed is measured."""

import io
import runpy
import time
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np

from hpccrime.arrays import Floats

ETA, STATIC = 0.03, 1 / 30
#: Another stencil for the same rules, which is not part of the repository.
REFERENCE = Path(__file__).parents[2] / "shared" / "reference" / "stencil.py"
# A call for each row, with a count of references to each view, would add a quarter to the time.
_compiled = numba.njit(fastmath=True, error_model="numpy", _nrt=False, forceinline=True)


class PyPde:
    """Case 3 in py-pde (Zwicker, 2020), by explicit Euler just below the stable step of h²/4."""

    def __init__(self, cells: int) -> None:
        import pde

        self._grid = pde.CartesianGrid([[0, 16]] * 2, cells)
        self.axis: Floats = self._grid.axes_coords[0]
        self._dt = 1 / np.ceil(4.2 * (cells / 16) ** 2 + 20)
        # Keep the divergence form: expanded by the product rule, it blows up as hotspots form.
        rates = {
            "A": f"{ETA} * laplace(A) - A + {STATIC} + rho * A",
            "rho": "laplace(rho) - 2 * divergence(rho / A * gradient(A)) - rho * A + 1",
        }
        walls = {"rho:divergence": {"normal_value": 0}}
        equation = pde.PDE(rates, bc={"derivative": 0}, bc_ops=walls)
        self._state = pde.FieldCollection([pde.ScalarField(self._grid, 1.0) for _ in rates])
        self._stepper = pde.solvers.EulerSolver(equation, backend="numba").make_stepper(
            self._state, self._dt
        )
        self.advance(self._dt)

    def start(self, A: Floats, rho: Floats) -> None:
        self._state.data[:] = A.T, rho.T

    def advance(self, span: float) -> None:
        self._stepper(self._state, 0.0, span)

    def fields(self) -> list[Floats]:
        return [each.T.copy() for each in self._state.data]


@_compiled
def _copy_edges(u: Floats) -> None:
    for i in range(u.shape[1]):
        u[0, i], u[-1, i] = u[1, i], u[-2, i]
    for j in range(u.shape[0]):
        u[j, 0], u[j, -1] = u[j, 1], u[j, -2]


@_compiled
def _strike(south: Any, A: Any, north: Any, rho: Any, dt: float, share: Any, new: Any) -> None:
    for k in range(len(A) - 2):
        x, pull = A[k + 1] * dt, south[k + 1] + north[k + 1] + A[k] + A[k + 2]
        chance = x * (1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x / 720)))))
        share[k + 1] = rho[k + 1] * (1 - chance) / pull
        spread = (1 - ETA) * A[k + 1] + ETA / 4 * pull
        new[k + 1] = spread * (1 - dt) + STATIC * dt + rho[k + 1] * chance


@_compiled
def _arrive(south: Any, share: Any, north: Any, A: Any, dt: float, rho: Any) -> None:
    for k in range(len(A) - 2):
        rho[k + 1] = A[k + 1] * (south[k + 1] + north[k + 1] + share[k] + share[k + 2]) + dt


@_compiled
def _march(A: Floats, new: Floats, rho: Floats, share: Floats, dt: float, steps: int) -> None:
    for _ in range(steps):
        _copy_edges(A)
        for j in range(1, len(A) - 1):
            _strike(A[j - 1], A[j], A[j + 1], rho[j], dt, share[j], new[j])
        _copy_edges(share)
        for j in range(1, len(A) - 1):
            _arrive(share[j - 1], share[j], share[j + 1], A[j], dt, rho[j])
        A, new = new, A


class Stencil:
    """The deterministic lattice as a bare numba stencil, with no map, integrals or history."""

    def __init__(self, cells: int, side: float = 16.0) -> None:
        self.axis = (np.arange(cells) + 0.5) * side / cells
        self.dt = (side / cells) ** 2 / 4
        self._A, self._new, self._rho, self._share = (np.ones((cells + 2,) * 2) for _ in range(4))
        self.advance(2 * self.dt)

    def start(self, A: Floats, rho: Floats) -> None:
        self._A[1:-1, 1:-1], self._rho[1:-1, 1:-1] = A, rho

    def advance(self, span: float) -> None:
        steps = round(span / self.dt)
        _march(self._A, self._new, self._rho, self._share, self.dt, steps)
        if steps % 2:
            self._A, self._new = self._new, self._A

    def fields(self) -> list[Floats]:
        return [each[1:-1, 1:-1].copy() for each in (self._A, self._rho)]


def seconds_of(action: Any, *arguments: Any) -> float:
    began = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - began


@cache
def _reference_advance() -> Any:
    with redirect_stdout(io.StringIO()):  # The file is a script, which prints a timing of its own.
        return runpy.run_path(str(REFERENCE))["advance"]


def reference_speed(cells: int = 200, steps: int = 12_500) -> float | None:
    """Return the site-steps per second of `REFERENCE` on `cells`² sites, or None without it."""
    if not REFERENCE.exists():
        return None
    B = 1 + 0.05 * np.random.default_rng(0).normal(size=(cells + 2, cells + 2))
    return cells**2 * steps / seconds_of(_reference_advance(), B, np.full_like(B, 0.8), steps)
