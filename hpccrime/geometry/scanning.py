"""Process a mesh one block of rows at a time, so that it is never in memory whole."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from hpccrime.arrays import Array, Floats, Ints
from hpccrime.geometry.mesh import ComputedRows, Mesh, Rows, cell_areas, edge_keys

_FEWEST_ROWS = 2**17
_KEYS_AT_ONCE = 2**22
_MOST_PASSES = 16


def block_rows(count: int) -> int:
    """Return how many of `count` rows to read at once. A larger mesh gets larger blocks, since each
    block of cells may have to read all the points again."""
    return max(_FEWEST_ROWS, 128 * math.isqrt(count))


def blocks(table: Rows) -> Iterator[Array]:
    step = block_rows(table.shape[0])
    for first in range(0, table.shape[0], step):
        yield table[first : first + step]


def take(table: Rows, ids: Ints) -> Array:
    """Return `table[:][ids]`, reading the table one block at a time."""
    if isinstance(table, np.ndarray):
        return table[ids]
    flat, step = ids.ravel().astype(np.int64, copy=False), block_rows(table.shape[0])
    if isinstance(table, ComputedRows):
        return table.rule(flat).reshape(*ids.shape, table.shape[1])
    if flat.size and not 0 <= flat.min() <= flat.max() < table.shape[0]:
        raise IndexError("a cell names a node that the mesh does not have")
    block_of_id = (flat // step).astype(np.uint16)  # NumPy sorts 16-bit integers in linear time.
    order, counts = np.argsort(block_of_id, kind="stable"), np.bincount(block_of_id)
    found, ends = np.empty((len(flat), table.shape[1]), table[:0].dtype), np.cumsum(counts)
    for block in np.flatnonzero(counts).tolist():
        places, first = order[ends[block] - counts[block] : ends[block]], block * step
        found[places] = table[first : first + step].take(flat[places] - first, axis=0)
    return found.reshape(*ids.shape, table.shape[1])


def parts(mesh: Mesh) -> Iterator[tuple[Ints, Mesh]]:
    """Yield, for each block of cells, the global IDs of its points and a mesh of that block."""
    for cells in blocks(mesh.cells):
        used, renumbered = np.unique(cells, return_inverse=True)
        yield used, Mesh(take(mesh.points, used), renumbered.reshape(cells.shape))


def bounds(mesh: Mesh) -> Floats:
    """Return the mesh's bounding box as (west, south, east, north)."""
    extremes = np.array([(each.min(axis=0), each.max(axis=0)) for each in blocks(mesh.points)])
    return np.concatenate([extremes[:, 0].min(axis=0), extremes[:, 1].max(axis=0)])


def mean_area(mesh: Mesh) -> float:
    """Return the cells' mean area, equal to `mesh.areas().mean()` bit for bit. The pixel size of a
    run's maps follows from it, and must not depend on how the mesh is read."""
    count = mesh.cells.shape[0]

    def total(first: int, size: int) -> Floats:
        if size <= block_rows(count):
            corners = mesh.cells[first : first + size][:, [0, 1, -1]].T
            return np.asarray(cell_areas(take(mesh.points, corners), mesh.corners).sum())
        half = size // 16 * 8  # Split where NumPy's pairwise sum does, to round the same way.
        return total(first, half) + total(first + half, size - half)

    return float(total(0, count) / count)


def sorted_keys(table: Rows, keys_of: Callable[[Array], Ints], each: int = 1) -> Iterator[Ints]:
    """Yield the rows' keys (`each` per row) in sorted batches. Equal keys fall in one batch."""
    passes = min(math.ceil(each * table.shape[0] / _KEYS_AT_ONCE), _MOST_PASSES)
    for group in range(passes):
        found = (keys_of(rows).ravel() for rows in blocks(table))
        keys = np.concatenate([some[some % passes == group] for some in found])
        keys.sort()
        yield keys


def walls(mesh: Mesh) -> Ints:
    """Return the two point IDs of each boundary edge (an edge of only one cell), sorted."""
    single = []
    for keys in sorted_keys(mesh.cells, lambda cells: edge_keys(cells, mesh.size), mesh.corners):
        differs = np.concatenate([[True], keys[1:] != keys[:-1], [True]])
        single.append(keys[(differs[1:] & differs[:-1])[: len(keys)]])
    return np.column_stack(np.divmod(np.sort(np.concatenate(single)), mesh.size))
