"""Textbook DOLFINx programs, which assemble and solve each field's system in every iteration.

They share no code with hpccrime's solver, so they serve to check both its speed and its results.
"""

import inspect
import itertools
import time
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from hpccrime import stack
from hpccrime.arrays import Floats

LU = {"ksp_type": "preonly", "pc_type": "lu"}
_names = itertools.count()


def gmres(tolerance: float) -> dict[str, Any]:
    """Return PETSc options for GMRES with ILU, which starts from the previous solution.

    It stops at a tenth of `tolerance`, the tolerance of the nonlinear iteration.
    """
    start = {"ksp_initial_guess_nonzero": True, "ksp_rtol": tolerance / 10}
    return {"ksp_type": "gmres", "pc_type": "ilu", **start}


class Textbook:
    """The paper's fixed-point iteration, with linear elements on the mesh of the run `like`."""

    count = 2

    def __init__(
        self, like: Any, eta: float, dt: float, tolerance: float, options: dict[str, Any]
    ) -> None:
        dolfinx = stack.dolfinx()
        import basix.ufl
        import ufl
        from dolfinx import fem

        kind = "triangle" if like.cells.shape[1] == 3 else "quadrilateral"
        cells = like.cells[:, [0, 1, 2] if kind == "triangle" else [0, 1, 3, 2]].astype(np.int64)
        corners = basix.ufl.element("P", kind, 1, shape=(2,))
        mesh = dolfinx.mesh.create_mesh(
            stack.mpi().COMM_SELF, cells=cells, x=like.points, e=corners
        )
        space = fem.functionspace(mesh, ("Lagrange", 1))
        self._ids = KDTree(like.points).query(space.tabulate_dof_coordinates()[:, :2])[1]
        self._tolerance, self._dt = tolerance, dt
        self._new, self._guess, self._old = (
            [fem.Function(space) for _ in range(self.count)] for _ in range(3)
        )
        # Use hpccrime's quadrature degree. UFL's default costs more, which would be unfair.
        dx = ufl.dx(metadata={"quadrature_degree": 3})
        spread, rate = (fem.Constant(mesh, value) for value in (eta, 1 / dt))
        sides = self._sides(ufl.TrialFunction(space), ufl.TestFunction(space), spread, rate)
        self._problems = [
            _problem(left * dx, right * dx, self._new[field], options)
            for field, (left, right) in sides.items()
        ]
        self._norms = [
            (fem.form((new - guess) ** 2 * dx), fem.form(guess**2 * dx))
            for new, guess in zip(self._new, self._guess, strict=True)
        ]
        self._integrate = fem.assemble_scalar

    def _sides(self, u: Any, v: Any, eta: Any, rate: Any) -> dict[int, tuple[Any, Any]]:
        """Return the bilinear and the linear form of each equation, keyed by its field's index."""
        from ufl import dot, grad

        (A, rho), (A_n, rho_n) = self._new, self._old
        return {
            0: ((1 + rate - rho) * u * v + eta * dot(grad(u), grad(v)), (1 / 30 + rate * A_n) * v),
            1: ((rate + A) * u * v + _climb(u, A, v), (1 + rate * rho_n) * v),
        }

    def _solve_each(self) -> None:
        for problem in self._problems:
            problem.solve()

    def start(self, *fields: Floats) -> None:
        for function, values in zip(self._new, fields, strict=True):
            function.x.array[:] = values[self._ids]

    def fields(self) -> list[Floats]:
        return [function.x.array[np.argsort(self._ids)] for function in self._new]

    def timed(self, fields: list[Floats], steps: int) -> tuple[float, float]:
        """Take `steps` steps from `fields`, and return the seconds and iterations per step."""
        self.start(*fields)
        began = time.perf_counter()
        iterations = sum(self.step() for _ in range(steps))
        return (time.perf_counter() - began) / steps, iterations / steps

    def step(self, most_iterations: int = 30) -> int:
        """Take one time step, and return the number of iterations that it needed."""
        _copy(self._new, self._old)
        for iteration in range(1, most_iterations + 1):
            _copy(self._new, self._guess)
            self._solve_each()
            increments = [
                self._integrate(change) / self._integrate(size) for change, size in self._norms
            ]
            if max(increments) ** 0.5 < self._tolerance:
                return iteration
        return most_iterations


class PoliceTextbook(Textbook):
    """The textbook program with `delayed` police. H and e^(−π) are evaluated at the nodes."""

    count, delay = 4, 5.0

    def _sides(self, u: Any, v: Any, eta: Any, rate: Any) -> dict[int, tuple[Any, Any]]:
        from ufl import dot, grad

        (A, rho, H, pi), (A_n, rho_n, _, pi_n) = self._new, self._old
        self._unguarded = E = pi.copy()
        return {
            0: (
                (1 + rate - rho * E) * u * v + eta * dot(grad(u), grad(v)),
                (0.02 + rate * A_n) * v,
            ),
            1: ((rate + A * E) * u * v + _climb(u, A, v), (1.5 * E + rate * rho_n) * v),
            3: (rate * u * v + _climb(u, H, v), rate * pi_n * v),
        }

    def _solve_each(self) -> None:
        A, rho, H, pi, E, H_n = (f.x.array for f in (*self._new, self._unguarded, self._old[2]))
        *burglars, police = self._problems
        E[:] = np.exp(-pi)
        for problem in burglars:
            problem.solve()
        H[:] = (self.delay * H_n + self._dt * rho * A * E) / (self.delay + self._dt)
        police.solve()


def _climb(u: Any, w: Any, v: Any) -> Any:
    from ufl import dot, grad

    return dot(grad(u) - 2 * u * grad(w) / w, grad(v))


def _copy(sources: list[Any], targets: list[Any]) -> None:
    for source, target in zip(sources, targets, strict=True):
        target.x.array[:] = source.x.array


def _problem(left: Any, right: Any, solution: Any, solver: dict[str, Any]) -> Any:
    from dolfinx.fem.petsc import LinearProblem

    options: dict[str, Any] = {"petsc_options": solver}
    if "petsc_options_prefix" in inspect.signature(LinearProblem).parameters:
        options["petsc_options_prefix"] = f"textbook{next(_names)}_"
    return LinearProblem(left, right, u=solution, **options)
