"""The mesh that a fit solves on. Its nodes are the centres of the cells, so no count is blurred."""

from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import splu

from hpccrime.arrays import Floats, Ints
from hpccrime.errors import InputError
from hpccrime.fitting.cells import Cells
from hpccrime.geometry.frame import Frame
from hpccrime.geometry.mesh import Mesh
from hpccrime.geometry.mesh_files import write_mesh

FEWEST_NODES = 25


class CellMesh:
    """Right triangles between neighbouring cells. `nodes` are the cells that belong to one."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        numbers = cells.image(np.arange(len(cells), dtype=float), -1).astype(np.int64)
        a, b, c, d = numbers[:-1, :-1], numbers[:-1, 1:], numbers[1:, 1:], numbers[1:, :-1]
        is_other_way = (a < 0) | (c < 0)
        # The right angle comes first.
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
        self.spreader = lru_cache(1)(self._spreader)

    @cached_property
    def scatter(self) -> Any:
        """A sparse matrix that shares a cell's burglaries with its eight neighbours.

        A burglary lies anywhere in its cell, and so do the houses that it affects, which adds a
        variance of h²/6. Without it, the first days' effect stays in one cell, and the fit makes
        up for that with too long a reach.
        """
        up, across = (
            sparse.diags_array([1 / 12, 5 / 6, 1 / 12], offsets=[-1, 0, 1], shape=(count, count))
            for count in self.cells.grid.shape
        )
        return sparse.kron(up, across, "csr")[self.cells.ids][:, self.cells.ids]

    def write(self, path: Path, metres_per_unit: float) -> None:
        points = self.cells.centres[self.nodes] / metres_per_unit
        write_mesh(path, Mesh(points, self._triangles), Frame())

    def _spreader(self, reach: float) -> "Spreader":
        size, (corner, *ends) = len(self.nodes), self._triangles.T
        halves = np.full(2 * len(corner), 0.5)
        links = sparse.coo_array((halves, (np.tile(corner, 2), np.ravel(ends))), (size, size))
        stiffness = laplacian((links + links.T).tocsr())
        masses = np.bincount(self._triangles.ravel()) * self.cells.size**2 / 6
        return Spreader(self.nodes, masses, sparse.diags_array(masses) + reach**2 * stiffness)


def spreader_to_the_shore(cells: Cells, reach: float) -> "Spreader":
    """For a mesh that follows the outline. A network ends at the centres of the outer cells."""
    numbers, masses = cells.image(np.arange(len(cells), dtype=float), -1), cells.areas * 1e6
    pairs = ((numbers[1:], numbers[:-1]), (numbers[:, 1:], numbers[:, :-1]))
    ends = np.concatenate([np.reshape(each, (2, -1)) for each in pairs], axis=1).astype(np.int64)
    ends = ends[:, (ends >= 0).all(axis=0)]
    widths = masses[ends].max(axis=0) / cells.size**2
    links = sparse.coo_array((widths, tuple(ends)), (len(cells), len(cells)))
    matrix = sparse.diags_array(masses) + reach**2 * laplacian((links + links.T).tocsr())
    return Spreader(np.arange(len(cells)), masses, matrix)


class Spreader:
    """The B̄ that a steady crime rate c keeps up: B̄ − ∇·(η∇B̄) = c, as `fitted` has it."""

    def __init__(self, nodes: Ints, masses: Floats, matrix: Any) -> None:
        self._nodes, self._masses = nodes, masses
        self._factors = splu(sparse.csc_matrix(matrix), permc_spec="MMD_AT_PLUS_A")

    def __call__(self, crime: Floats) -> Floats:
        spread = crime.copy()
        spread[self._nodes] = self._factors.solve(self._masses * crime[self._nodes])
        return spread
