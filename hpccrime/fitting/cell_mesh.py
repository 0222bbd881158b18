"""The mesh that a fit solves on. Its nodes are the cells' centres, so no count is interpolated."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import splu

from hpccrime.arrays import Floats, Ints
from hpccrime.errors import InputError
from hpccrime.fitting.cells import Cells
from hpccrime.fitting.parameters import Values, steady_state
from hpccrime.geometry.frame import Frame
from hpccrime.geometry.mesh import Mesh
from hpccrime.geometry.mesh_files import write_mesh
from hpccrime.models.burglary.steady_state import SteadyState

if TYPE_CHECKING:
    from hpccrime.fitting.stencil import Stencil

FEWEST_NODES = 25
#: A function from a map of the crime rate c to the steady B̄ that solves B̄ − ∇·(η∇B̄) = c.
Spreader = Callable[[Floats], Floats]


class CellMesh:
    """Right triangles between the centres of neighbouring cells. `nodes` lists the cells used."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        numbers = cells.image(np.arange(len(cells), dtype=float), -1).astype(np.int64)
        a, b, c, d = numbers[:-1, :-1], numbers[:-1, 1:], numbers[1:, 1:], numbers[1:, :-1]
        is_other_way = (a < 0) | (c < 0)
        # Each triangle's first corner is the one with the right angle.
        corners = np.concatenate(
            [np.stack(each, -1).reshape(-1, 3) for each in ((b, c, a), (d, a, c))]
            + [np.stack(each, -1)[is_other_way] for each in ((a, b, d), (c, d, b))]
        )
        nodes, triangles = np.unique(corners[(corners >= 0).all(axis=1)], return_inverse=True)
        if len(nodes) < FEWEST_NODES:
            raise InputError(
                f"the city has room for {len(nodes)} cells of {cells.size:g} m, and a fit needs "
                f"{FEWEST_NODES}. Lower --size, or give a larger area."
            )
        self.nodes: Ints = nodes
        self._triangles: Ints = triangles.reshape(-1, 3)
        self._spreader = lru_cache(1)(self._make_spreader)

    @cached_property
    def neighbour_shares(self) -> Any:
        """A sparse matrix that spreads part of each cell's burglaries to its eight neighbours.

        A burglary and the houses that it affects lie anywhere in their cells, which adds a variance
        of h²/6 at cell size h. Without the matrix, the fit would overestimate the effect's reach.
        """
        up, across = (
            sparse.diags_array([1 / 12, 5 / 6, 1 / 12], offsets=[-1, 0, 1], shape=(count, count))
            for count in self.cells.grid.shape
        )
        return sparse.kron(up, across, "csr")[self.cells.ids][:, self.cells.ids]

    @cached_property
    def _shares_by_cell(self) -> tuple[Ints, Floats]:
        """The cells that each cell shares with, and their shares, padded to nine with zeros."""
        matrix = self.neighbour_shares
        is_used = np.arange(9) < np.diff(matrix.indptr)[:, None]
        cells, shares = np.zeros(is_used.shape, np.int64), np.zeros(is_used.shape)
        cells[is_used], shares[is_used] = matrix.indices, matrix.data
        return cells, shares

    def shared_with_neighbours(self, counts: Floats) -> Floats:
        """Return `neighbour_shares @ counts`, quickly if few cells have any, as on one day."""
        if len(busy := np.flatnonzero(counts != 0)) > len(counts) / 10:
            return np.asarray(self.neighbour_shares @ counts)
        cells, shares = self._shares_by_cell
        parts = shares[busy] * counts[busy, None]
        totals = np.bincount(cells[busy].ravel(), parts.ravel(), len(counts))
        return totals.astype(float, copy=False)  # Without any counts, `bincount` gives integers.

    @cached_property
    def stencil(self) -> "Stencil":
        # Imported late: it needs numba, which commands that only read a fit should not load.
        from hpccrime.fitting.stencil import Stencil

        return Stencil(self.cells)

    def write(self, path: Path, metres_per_unit: float) -> None:
        points = self.cells.centres[self.nodes] / metres_per_unit
        write_mesh(path, Mesh(points, self._triangles), Frame())

    def steady_state(self, values: Values, rate: Floats) -> SteadyState:
        """Return the steady state on this mesh whose crime rate is proportional to `rate`."""
        return steady_state(values, rate, self._spreader(values["reach"])(rate))

    def _make_spreader(self, reach: float) -> Spreader:
        size, (corner, *ends) = len(self.nodes), self._triangles.T
        halves = np.full(2 * len(corner), 0.5)
        links = sparse.coo_array((halves, (np.tile(corner, 2), np.ravel(ends))), (size, size))
        masses = np.bincount(self._triangles.ravel()) * self.cells.size**2 / 6
        return _factorised(self.nodes, masses, links, reach)


def spreader_to_outline(cells: Cells, reach: float) -> Spreader:
    """Return a solver for steady B out to the city's outline, where a `CellMesh` stops short."""
    numbers, masses = cells.image(np.arange(len(cells), dtype=float), -1), cells.areas * 1e6
    pairs = ((numbers[1:], numbers[:-1]), (numbers[:, 1:], numbers[:, :-1]))
    ends = np.concatenate([np.reshape(each, (2, -1)) for each in pairs], axis=1).astype(np.int64)
    ends = ends[:, (ends >= 0).all(axis=0)]
    widths = masses[ends].max(axis=0) / cells.size**2
    links = sparse.coo_array((widths, tuple(ends)), (len(cells), len(cells)))
    return _factorised(np.arange(len(cells)), masses, links, reach)


def _factorised(nodes: Ints, masses: Floats, links: Any, reach: float) -> Spreader:
    """Return a solver for the steady attractiveness B̄, discretised as in the "fitted" scheme."""
    matrix = sparse.diags_array(masses) + reach**2 * laplacian((links + links.T).tocsr())
    factors = splu(sparse.csc_matrix(matrix), permc_spec="MMD_AT_PLUS_A")

    def solve(crime: Floats) -> Floats:
        spread = crime.copy()
        spread[nodes] = factors.solve(masses * crime[nodes])
        return spread

    return solve
