"""The textbook DOLFINx program: it assembles and LU-factors both systems in every iteration.

It shares no code with the product's solver, so it is both the yardstick of speed and a check.
"""

import inspect
import itertools
from typing import Any

import numpy as np

from hpccrime import stack
from hpccrime.arrays import Floats

_names = itertools.count()


class Textbook:
    """The paper's iteration on a square of Q1 cells. Fields go in and out row by row."""

    def __init__(self, side: float, cells: int, eta: float, dt: float, tolerance: float) -> None:
        dolfinx = stack.dolfinx()
        import ufl
        from dolfinx import fem
        from ufl import dot, grad

        kind = dolfinx.mesh.CellType.quadrilateral
        mesh = dolfinx.mesh.create_rectangle(
            stack.mpi().COMM_SELF, [[0, 0], [side, side]], [cells, cells], kind
        )
        space = fem.functionspace(mesh, ("Lagrange", 1))
        i, j = np.rint(space.tabulate_dof_coordinates()[:, :2].T * cells / side).astype(int)
        self._ids, self._tolerance = j * (cells + 1) + i, tolerance
        self._new, self._guess, self._old = (
            [fem.Function(space) for _ in range(2)] for _ in range(3)
        )
        (A, _), (_, rho_k), (A_n, rho_n) = self._new, self._guess, self._old
        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        static, g, spread, rate = (
            fem.Constant(mesh, value) for value in (1 / 30, 1.0, eta, 1 / dt)
        )
        # The product's rule. The one that UFL would pick is dearer, and would flatter the product.
        dx = ufl.dx(metadata={"quadrature_degree": 3})
        sides = [
            (
                ((1 + rate - rho_k) * u * v + spread * dot(grad(u), grad(v))) * dx,
                (static + rate * A_n) * v * dx,
            ),
            (
                ((rate + A) * u * v + dot(grad(u) - 2 * u * grad(A) / A, grad(v))) * dx,
                (g + rate * rho_n) * v * dx,
            ),
        ]
        self._problems = [_problem(*each, u) for each, u in zip(sides, self._new, strict=True)]
        self._norms = [
            (fem.form((new - guess) ** 2 * dx), fem.form(guess**2 * dx))
            for new, guess in zip(self._new, self._guess, strict=True)
        ]
        self._integrate = fem.assemble_scalar

    def start(self, A: Floats, rho: Floats) -> None:
        for function, values in zip(self._new, (A, rho), strict=True):
            function.x.array[:] = values[self._ids]

    def fields(self) -> list[Floats]:
        return [function.x.array[np.argsort(self._ids)] for function in self._new]

    def step(self, most_iterations: int = 30) -> int:
        """Gives the number of iterations."""
        _copy(self._new, self._old)
        for iteration in range(1, most_iterations + 1):
            _copy(self._new, self._guess)
            for problem in self._problems:
                problem.solve()
            increments = [
                self._integrate(change) / self._integrate(size) for change, size in self._norms
            ]
            if max(increments) ** 0.5 < self._tolerance:
                return iteration
        return most_iterations


def _copy(sources: list[Any], targets: list[Any]) -> None:
    for source, target in zip(sources, targets, strict=True):
        target.x.array[:] = source.x.array


def _problem(left: Any, right: Any, solution: Any) -> Any:
    from dolfinx.fem.petsc import LinearProblem

    options: dict[str, Any] = {"petsc_options": {"ksp_type": "preonly", "pc_type": "lu"}}
    if "petsc_options_prefix" in inspect.signature(LinearProblem).parameters:
        options["petsc_options_prefix"] = f"textbook{next(_names)}_"
    return LinearProblem(left, right, u=solution, **options)
