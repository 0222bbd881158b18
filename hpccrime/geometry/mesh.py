"""A plain mesh of points and cells, which depends on no finite element library."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, Self

import numpy as np

from hpccrime.arrays import Array, Floats, Ints


class Rows(Protocol):
    """Any 2D array that can be sliced by rows: in memory, in an HDF5 file, or computed."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: slice, /) -> Array: ...


@dataclass(frozen=True)
class ComputedRows:
    """An array that is never stored: `rule` computes the requested rows from their indices."""

    shape: tuple[int, int]
    rule: Callable[[Any], Array]

    def __getitem__(self, rows: slice) -> Array:
        return self.rule(np.arange(*rows.indices(self.shape[0])))


@dataclass(frozen=True)
class Mesh:
    """A mesh of triangles or parallelograms. A cell lists its points' indices in cyclic order."""

    points: Rows
    cells: Rows

    @property
    def size(self) -> int:
        return self.points.shape[0]

    @property
    def corners(self) -> int:
        return self.cells.shape[1]

    def loaded(self) -> Self:
        return type(self)(self.points[:], self.cells[:])

    def areas(self) -> Floats:
        return cell_areas(self.points[:][self.cells[:][:, [0, 1, -1]].T], self.corners)

    def weights(self) -> Floats:
        """Return each point's quadrature weight: the area of its cells ÷ the corners per cell."""
        shares = np.repeat(self.areas() / self.corners, self.corners)
        return np.bincount(self.cells[:].ravel(), shares, self.size)

    def smallest_angle(self) -> float:
        """Return the smallest angle of any cell, in degrees."""
        corners = (self.points[:] @ np.array([1, 1j]))[self.cells[:]]
        turns = (np.roll(corners, 1, axis=1) - corners) / (np.roll(corners, -1, axis=1) - corners)
        return float(np.degrees(np.abs(np.angle(turns)).min()))

    def parts(self) -> int:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        cells = self.cells[:]
        ends = (cells.ravel(), np.roll(cells, 1, axis=1).ravel())
        links = coo_array((np.ones(cells.size, bool), ends), (self.size, self.size))
        return int(connected_components(links, directed=False)[0])


def cell_areas(points: Floats, corners: int) -> Floats:
    """Return the cells' areas, from the coordinates of their first, second and last corners."""
    first, second, last = points
    u, v = second - first, last - first
    return np.abs(u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0]) * (0.5 if corners == 3 else 1.0)


def edge_keys(cells: Ints, size: int) -> Ints:
    """Encode each edge of each cell as one integer: lower point ID * `size` + higher point ID."""
    cells = cells.astype(np.int64, copy=False)
    following = np.roll(cells, -1, axis=1)
    return np.minimum(cells, following) * size + np.maximum(cells, following)


def without_unused_points(points: Floats, cells: Ints) -> Mesh:
    used, renumbered = np.unique(cells, return_inverse=True)
    return Mesh(np.ascontiguousarray(points[used]), renumbered.reshape(cells.shape))


def rectangle(sides: tuple[float, float], cells: tuple[int, int], *, triangles: bool) -> Mesh:
    """Return a regular mesh of [0, width] × [0, height], with its points numbered row by row."""
    nx, ny = cells
    square = np.array([0, 1, nx + 2, nx + 1])
    pattern = square.take([[0, 1, 2], [0, 2, 3]]) if triangles else square[None]
    cells_shape = (nx * ny * len(pattern), pattern.shape[1])
    return Mesh(
        ComputedRows(((nx + 1) * (ny + 1), 2), partial(_rectangle_points, sides, cells)),
        ComputedRows(cells_shape, partial(_rectangle_cells, nx, pattern)),
    )


def _rectangle_points(sides: tuple[float, float], cells: tuple[int, int], rows: Ints) -> Floats:
    j, i = np.divmod(rows, cells[0] + 1)
    return np.column_stack([sides[0] * i / cells[0], sides[1] * j / cells[1]])


def _rectangle_cells(nx: int, pattern: Ints, rows: Ints) -> Ints:
    square, half = np.divmod(rows, len(pattern))
    return (square + square // nx)[:, None] + pattern[half]
