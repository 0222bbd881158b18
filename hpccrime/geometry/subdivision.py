"""Refine a mesh uniformly, numbering the fine points by a formula.

A fine point gets the same ID from the whole coarse mesh as from any rank's `Portion`. A library's
parallel refinement numbers points by rank, which would make the noise and the checkpoints depend on
the partition. The nodes of quadratic elements are the points of one more refinement, so they are
numbered here too.

The IDs run through the coarse points, then those inside each edge, then inside each cell.
"""

import numpy as np

from hpccrime.arrays import Floats, Ints
from hpccrime.geometry.mesh import ComputedRows, Mesh, edge_keys

#: The corners of the reference triangle (3) and square (4), in order around the cell.
CORNERS = {3: np.array([[0, 0], [1, 0], [0, 1]]), 4: np.array([[0, 0], [1, 0], [1, 1], [0, 1]])}


class Subdivision:
    """The refinement of `coarse` that cuts each of its edges into `pieces` equal parts."""

    def __init__(self, coarse: Mesh, pieces: int) -> None:
        self.pieces = pieces
        self._points, self._cells = coarse.points[:], coarse.cells[:].astype(np.int64)
        self._corners = CORNERS[coarse.corners]
        self._forward = self._cells < np.roll(self._cells, -1, axis=1)
        keys = edge_keys(self._cells, coarse.size)
        edges, cell_edges = np.unique(keys, return_inverse=True)
        #: The lower and the higher point ID of each coarse edge. The edges are sorted.
        self.edges = np.column_stack(np.divmod(edges, coarse.size))
        self._cell_edges = cell_edges.reshape(keys.shape)
        grid = np.mgrid[1:pieces, 1:pieces].reshape(2, -1).T
        self._inner = grid if coarse.corners == 4 else grid[grid.sum(axis=1) < pieces]
        self._first_inner = coarse.size + len(edges) * (pieces - 1)
        self.points_inside_a_cell = len(self._inner)
        self.size = subdivided_size(coarse, len(edges), pieces)

    def mesh(self) -> Mesh:
        shape = (len(self._cells) * self.pieces**2, len(self._corners))
        return Mesh(ComputedRows((self.size, 2), self.points), ComputedRows(shape, self._children))

    def _children(self, rows: Ints) -> Ints:
        parents = np.unique(rows // self.pieces**2)
        return self.nodes(parents, self._corners)[rows - parents[:1] * self.pieces**2]

    def nodes(self, parents: Ints, reference: Ints, degree: int = 1) -> Ints:
        """Return the node IDs of each fine cell in the coarse cells `parents`. For elements of this
        `degree`, the nodes lie at `reference / degree` in the unit triangle or square."""
        i, j = places_of_children(len(self._corners), self.pieces, reference, degree)
        return self.grids(parents)[:, i, j].reshape(-1, len(reference))

    def points(self, ids: Ints) -> Floats:
        result = np.empty((len(ids), 2))
        is_old, is_inner = ids < len(self._points), ids >= self._first_inner
        on_edge = ~(is_old | is_inner)
        result[is_old] = self._points[ids[is_old]]
        edge, step = np.divmod(ids[on_edge] - len(self._points), max(self.pieces - 1, 1))
        start, end = self._points[self.edges[edge].T]
        result[on_edge] = start + (end - start) * ((step + 1) / self.pieces)[:, None]
        cell, place = np.divmod(ids[is_inner] - self._first_inner, max(len(self._inner), 1))
        first, second, last = self._points[self._cells[cell][:, [0, 1, -1]].T]
        along = self._inner[place] / self.pieces
        result[is_inner] = first + (second - first) * along[:, :1] + (last - first) * along[:, 1:]
        return result

    def grids(self, parents: Ints) -> Ints:
        """Return each coarse cell's fine point IDs in a square array, −1 outside a triangle."""
        pieces = self.pieces
        grid = np.full((len(parents), pieces + 1, pieces + 1), -1)
        steps = np.arange(1, pieces)
        for side, corner in enumerate(self._corners):
            direction = self._corners[(side + 1) % len(self._corners)] - corner
            i, j = (pieces * corner + steps[:, None] * direction).T
            along = np.where(self._forward[parents, side, None], steps, pieces - steps) - 1
            first = len(self._points) + self._cell_edges[parents, side, None] * (pieces - 1)
            grid[:, i, j] = first + along
            grid[:, pieces * corner[0], pieces * corner[1]] = self._cells[parents, side]
        count = len(self._inner)
        first = self._first_inner + parents[:, None].astype(np.int64) * count
        grid[:, self._inner[:, 0], self._inner[:, 1]] = first + np.arange(count)
        return grid


def places_of_children(corners: int, pieces: int, reference: Ints, degree: int) -> Ints:
    """Return the position (i, j) of each node of each fine cell within one coarse cell, on the grid
    made by cutting the coarse cell's edges into `pieces` equal parts."""
    count = pieces // degree
    origins = np.mgrid[:count, :count].reshape(2, -1).T
    if corners == 4:
        places = degree * origins[:, None] + reference
    else:
        upright = origins[origins.sum(axis=1) < count]
        inverted = origins[origins.sum(axis=1) < count - 1] + 1
        places = np.concatenate(
            [degree * upright[:, None] + reference, degree * inverted[:, None] - reference]
        )
    return np.moveaxis(places, -1, 0)


def subdivided_size(coarse: Mesh, edges: int, pieces: int) -> int:
    inside = (pieces - 1) ** 2 if coarse.corners == 4 else (pieces - 1) * (pieces - 2) // 2
    return coarse.size + edges * (pieces - 1) + coarse.cells.shape[0] * inside


def subdivided(coarse: Mesh, pieces: int) -> Mesh:
    return coarse if pieces == 1 else Subdivision(coarse, pieces).mesh()
