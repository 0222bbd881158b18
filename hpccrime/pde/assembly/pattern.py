"""The fixed sparsity pattern that every matrix shares."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from hpccrime.arrays import Floats, Ints
from hpccrime.jit import kernel
from hpccrime.parallel.layout import Route
from hpccrime.pde.assembly.numbering import places_by_node
from hpccrime.pde.assembly.space import Space


@kernel
def _build_csr(cells: Ints, count: int) -> tuple[Ints, Ints, Ints]:
    """Return the CSR rows and columns of nodes that share a cell, and each cell's CSR positions."""
    width = cells.shape[1]
    starts, touching = places_by_node(cells, count)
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


@kernel
def _add_at(places: Ints, values: Floats, out: Floats) -> None:
    for k in range(len(places)):
        out[places[k]] += values[k]


@dataclass(frozen=True)
class Matrix:
    """A PETSc matrix, and the array in which it keeps its values."""

    mat: Any
    values: Floats


class Pattern:
    """The CSR pattern of one rank's cells, over its own nodes and its ghost nodes.

    PETSc's matrices wrap our value arrays, and the kernels write straight into those: `slots` says
    where each cell's entries go. The ghost rows lie at the end of such an array, and are sent to
    their owners. With `with_edges`, `edges` holds the CSR's rows, its columns, and each entry's
    position in the value array.
    """

    def __init__(self, space: Space, *, with_edges: bool) -> None:
        self._space = space
        rows, columns, self.slots = _build_csr(space.cells, space.local)
        if space.comm.size == 1:
            self._blocks = [[a.astype(PETSc.IntType, copy=False) for a in (rows, columns)]]
            places: Ints = np.arange(len(columns), dtype=np.uint32)
            self.size = self._kept = len(columns)
        else:
            places = self._plan_exchange(rows, columns)
            self.slots = places[self.slots]
        self.edges: list[Ints] = []
        if with_edges:
            self.edges = [rows.astype(np.uint32), columns.astype(np.uint32), places]

    def _plan_exchange(self, own_rows: Ints, columns: Ints) -> Ints:
        """Plan the exchange of ghost rows. Return each CSR entry's index in the value array."""
        space, comm = self._space, self._space.comm
        owned, total = space.owned, space.index_map.size_global
        first, last = space.index_map.local_range
        numbering = np.concatenate([np.arange(first, last), space.index_map.ghosts])
        keys = np.repeat(numbering * total, np.diff(own_rows)) + numbering[columns]
        kept = own_rows[owned]
        owners = np.repeat(space.index_map.owners, np.diff(own_rows[owned:]))
        outgoing = kept + np.argsort(owners, kind="stable")
        self._to_owners = Route(comm, np.sort(owners), comm.size)
        keys = np.concatenate([keys[:kept], self._to_owners.send(keys[outgoing])])
        # PETSc stores two blocks: the columns that this rank owns ("near"), and the others ("far").
        is_near = (keys % total >= first) & (keys % total < last)
        places = np.empty(len(keys), np.uint32)
        self._blocks, start = [], 0
        for chosen, shift in ((is_near, first), (~is_near, 0)):
            entries = np.sort(keys[chosen], kind="stable")
            entries = entries[np.diff(entries, prepend=-1) > 0]
            places[chosen] = start + np.searchsorted(entries, keys[chosen])
            rows = np.searchsorted(entries, np.arange(first, last + 1) * total)
            self._blocks.append([a.astype(PETSc.IntType) for a in (rows, entries % total - shift)])
            start += len(entries)
        self._kept, self.size = start, start + len(outgoing)
        self._arrival_places = places[kept:].copy()
        places = np.resize(places, len(columns))
        places[outgoing] = np.arange(self._kept, self.size)
        return places

    def create_matrix(self) -> Matrix:
        space = self._space
        size = (space.owned, space.index_map.size_global)
        values = np.zeros(self.size)
        if space.comm.size == 1:
            csr: tuple[Any, ...] = (*self._blocks[0], values)
        else:
            (near_rows, near), (far_rows, far) = self._blocks
            # Copy the off-diagonal block's columns, because PETSc renumbers them in place.
            csr = (
                (near_rows, near, values[: len(near)]),
                (far_rows, far.copy(), values[len(near) : self._kept]),
            )
        mat = PETSc.Mat().createAIJWithArrays((size, size), csr, comm=space.comm)
        # Without this promise, every assembly would ask all ranks whether they have entries for it.
        mat.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        return Matrix(mat, values)

    def complete(self, matrix: Matrix) -> None:
        """Add the matrix's ghost rows to their owners' rows, and finish assembly. Collective."""
        if self._space.comm.size > 1:
            arrived = self._to_owners.send_to_neighbours(matrix.values[self._kept :])
            _add_at(self._arrival_places, arrived, matrix.values)
        # PETSc has not seen our writes. Adding zero to an entry marks it and its blocks as changed.
        if self._space.owned:
            first = self._space.index_map.local_range[0]
            matrix.mat.setValue(first, first, 0.0, addv=True)
        matrix.mat.assemble()
