"""The fixed sparsity pattern that every matrix shares."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from hpccrime.arrays import Floats, Ints
from hpccrime.pde.jit import kernel
from hpccrime.pde.space import Space


@kernel
def _couplings(cells: Ints, count: int) -> tuple[Ints, Ints, Ints]:
    """CSR rows and columns of the nodes that share a cell, and where each cell's entries go."""
    width = cells.shape[1]
    starts = np.zeros(count + 1, np.int64)
    for node in cells.ravel():
        starts[node + 1] += 1
    starts = np.cumsum(starts)
    touching, filled = np.empty(cells.size, np.int64), starts[:-1].copy()
    for place, node in enumerate(cells.ravel()):
        touching[filled[node]] = place
        filled[node] += 1
    rows, columns = np.zeros(count + 1, np.int32), np.empty(cells.size * width, np.int32)
    slots, slot_of = np.empty((len(cells), width, width), np.uint32), np.full(count, -1)
    for row in range(count):
        first = end = rows[row]
        for place in touching[starts[row] : starts[row + 1]]:
            for node in cells[place // width]:
                if slot_of[node] < first:
                    slot_of[node] = at = end
                    while at > first and columns[at - 1] > node:
                        columns[at] = columns[at - 1]
                        at -= 1
                    columns[at] = node
                    end += 1
        for slot in range(first, end):
            slot_of[columns[slot]] = slot
        for place in touching[starts[row] : starts[row + 1]]:
            for j in range(width):
                slots[place // width, place % width, j] = slot_of[cells[place // width, j]]
        rows[row + 1] = end
    return rows, columns[: rows[-1]].copy(), slots


class Pattern:
    """CSR over a rank's own and ghost nodes, holding what its own cells contribute.

    Kernels write `values` in place; PETSc then sends the ghosts' rows to their owners.
    """

    def __init__(self, space: Space) -> None:
        self._space = space
        rows, columns, self.slots = _couplings(space.cells, space.local)
        self.rows, self.columns = (a.astype(PETSc.IntType, copy=False) for a in (rows, columns))
        self.values: Floats = np.zeros(len(columns))

    def create_matrix(self) -> Any:
        space = self._space
        numbering = space.index_map.local_to_global(np.arange(space.local, dtype=np.int32))
        mapping = PETSc.LGMap().create(numbering.astype(PETSc.IntType), comm=space.comm)
        size = (space.owned, space.index_map.size_global)
        counter = PETSc.Mat().create(space.comm)
        matrix = PETSc.Mat().create(space.comm)
        for each, kind in ((counter, "preallocator"), (matrix, "aij")):
            each.setSizes((size, size))
            each.setType(kind)
            each.setLGMap(mapping, mapping)
        counter.setUp()
        counter.setValuesLocalCSR(self.rows, self.columns, self.values)
        counter.assemble()
        counter.preallocatorPreallocate(matrix)
        matrix.setLGMap(mapping, mapping)
        counter.destroy()
        mapping.destroy()
        return matrix

    def copy_to(self, matrix: Any) -> None:
        matrix.zeroEntries()
        matrix.setValuesLocalCSR(self.rows, self.columns, self.values, addv=True)
        matrix.assemble()
