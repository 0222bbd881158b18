"""A plain mesh: points and cells, free of any finite element library."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, Self

import numpy as np

from hpccrime.arrays import Array, Floats, Ints


class Rows(Protocol):
    """A table that gives up a range of its rows: an array, an HDF5 dataset, or a formula."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: slice, /) -> Array: ...


@dataclass(frozen=True)
class Computed:
    """Rows that are worked out from their numbers when asked for, and never held whole."""

    shape: tuple[int, int]
    rule: Callable[[Any], Array]

    def __getitem__(self, rows: slice) -> Array:
        return self.rule(np.arange(*rows.indices(self.shape[0])))


@dataclass(frozen=True)
class Mesh:
    """Triangles or parallelograms, their corners in order around. A point's row is its identity."""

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
        """The area that each point stands for."""
        shares = np.repeat(self.areas() / self.corners, self.corners)
        return np.bincount(self.cells[:].ravel(), shares, self.size)

    def smallest_angle(self) -> float:
        """In degrees."""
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
    """From three tables of points: the first, the second and the last corner of each cell."""
    first, second, last = points
    u, v = second - first, last - first
    areas: Floats = np.abs(u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0]) * (0.5 if corners == 3 else 1.0)
    return areas


def edge_keys(cells: Ints, size: int) -> Ints:
    """For the side after each corner, its lower end times the number of points, plus its higher."""
    cells = cells.astype(np.int64, copy=False)
    following = np.roll(cells, -1, axis=1)
    keys: Ints = np.minimum(cells, following) * size + np.maximum(cells, following)
    return keys


def without_unused_points(points: Floats, cells: Ints) -> Mesh:
    used, renumbered = np.unique(cells, return_inverse=True)
    return Mesh(np.ascontiguousarray(points[used]), renumbered.reshape(cells.shape))


def rectangle(sides: tuple[float, float], cells: tuple[int, int], *, triangles: bool) -> Mesh:
    """[0, width] × [0, height], with its points numbered row by row."""
    nx, ny = cells
    pattern = np.array(
        [[0, 1, nx + 2], [0, nx + 2, nx + 1]] if triangles else [[0, 1, nx + 2, nx + 1]]
    )
    return Mesh(
        Computed(((nx + 1) * (ny + 1), 2), partial(_rectangle_points, sides, cells)),
        Computed(
            (nx * ny * len(pattern), pattern.shape[1]), partial(_rectangle_cells, nx, pattern)
        ),
    )


def _rectangle_points(sides: tuple[float, float], cells: tuple[int, int], rows: Ints) -> Floats:
    j, i = np.divmod(rows, cells[0] + 1)
    return np.column_stack([sides[0] * i / cells[0], sides[1] * j / cells[1]])


def _rectangle_cells(nx: int, pattern: Ints, rows: Ints) -> Ints:
    square, half = np.divmod(rows, len(pattern))
    return (square + square // nx)[:, None] + pattern[half]
