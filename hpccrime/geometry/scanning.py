"""Going through a mesh a block at a time, for a process that must not hold it whole."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from hpccrime.arrays import Array, Floats, Ints
from hpccrime.geometry.mesh import Computed, Mesh, Rows, cell_areas, edge_keys

_FEWEST_ROWS = 2**17
_KEYS_AT_ONCE = 2**22
_MOST_PASSES = 16


def block_rows(count: int) -> int:
    """It grows slowly with the table, since each block of cells may need a pass over the points."""
    return max(_FEWEST_ROWS, 128 * math.isqrt(count))


def blocks(table: Rows) -> Iterator[Array]:
    step = block_rows(table.shape[0])
    for first in range(0, table.shape[0], step):
        yield table[first : first + step]


def take(table: Rows, ids: Ints) -> Array:
    """`table[:][ids]`."""
    if isinstance(table, np.ndarray):
        return table[ids]
    flat, step = ids.ravel().astype(np.int64, copy=False), block_rows(table.shape[0])
    if isinstance(table, Computed):
        return table.rule(flat).reshape(*ids.shape, table.shape[1])
    if flat.size and not 0 <= flat.min() <= flat.max() < table.shape[0]:
        raise IndexError("a cell names a node that the mesh does not have")
    homes = (flat // step).astype(np.uint16)  # So narrow a type is sorted in linear time.
    order, counts = np.argsort(homes, kind="stable"), np.bincount(homes)
    found, ends = np.empty((len(flat), table.shape[1]), table[:0].dtype), np.cumsum(counts)
    for block in np.flatnonzero(counts).tolist():
        places, first = order[ends[block] - counts[block] : ends[block]], block * step
        found[places] = table[first : first + step].take(flat[places] - first, axis=0)
    return found.reshape(*ids.shape, table.shape[1])


def parts(mesh: Mesh) -> Iterator[tuple[Ints, Mesh]]:
    """Each block of cells as a mesh of its own, after the numbers of its points in the whole."""
    for cells in blocks(mesh.cells):
        used, renumbered = np.unique(cells, return_inverse=True)
        yield used, Mesh(take(mesh.points, used), renumbered.reshape(cells.shape))


def bounds(mesh: Mesh) -> Floats:
    """West, south, east and north."""
    extremes = np.array([(each.min(axis=0), each.max(axis=0)) for each in blocks(mesh.points)])
    return np.concatenate([extremes[:, 0].min(axis=0), extremes[:, 1].max(axis=0)])


def mean_area(mesh: Mesh) -> float:
    """`mesh.areas().mean()` to the last bit: the grids that a run stores are made from it."""
    count = mesh.cells.shape[0]

    def total(first: int, size: int) -> Floats:
        if size <= block_rows(count):
            corners = mesh.cells[first : first + size][:, [0, 1, -1]].T
            return np.asarray(cell_areas(take(mesh.points, corners), mesh.corners).sum())
        half = size // 16 * 8  # Where NumPy's pairwise sum divides.
        return total(first, half) + total(first + half, size - half)

    return float(total(0, count) / count)


def sorted_keys(table: Rows, keys_of: Callable[[Array], Ints], each: int = 1) -> Iterator[Ints]:
    """The keys of all rows, `each` a row, in sorted groups. Equal keys are in the same group."""
    passes = min(math.ceil(each * table.shape[0] / _KEYS_AT_ONCE), _MOST_PASSES)
    for group in range(passes):
        found = (keys_of(rows).ravel() for rows in blocks(table))
        keys = np.concatenate([some[some % passes == group] for some in found])
        keys.sort()
        yield keys


def walls(mesh: Mesh) -> Ints:
    """The two ends of each edge that only one cell has, in ascending order."""
    single = []
    for keys in sorted_keys(mesh.cells, lambda cells: edge_keys(cells, mesh.size), mesh.corners):
        differs = np.concatenate([[True], keys[1:] != keys[:-1], [True]])
        single.append(keys[(differs[1:] & differs[:-1])[: len(keys)]])
    return np.column_stack(np.divmod(np.sort(np.concatenate(single)), mesh.size))
