"""Distribute among the ranks a mesh that rank 0 has read or made."""

from dataclasses import dataclass, replace

import numpy as np

from hpccrime.arrays import Array
from hpccrime.case.text import require_file
from hpccrime.geometry.domain import Geometry
from hpccrime.geometry.hdf5 import StoredRows
from hpccrime.geometry.mesh import Mesh, Rows
from hpccrime.geometry.portion import count_edges
from hpccrime.geometry.subdivision import subdivided_size
from hpccrime.parallel.collective import Comm, together
from hpccrime.parallel.layout import scatter, share


@dataclass(frozen=True)
class LocalRows:
    """A rank's part of a distributed array of `shape`: `values` are its rows from `first` on."""

    shape: tuple[int, ...]
    first: int = 0
    values: Array | None = None

    def __getitem__(self, rows: slice) -> Array:
        start, stop = (each - self.first for each in rows.indices(self.shape[0])[:2])
        assert self.values is not None, "other ranks hold these rows"
        assert 0 <= start <= stop <= len(self.values), "other ranks hold these rows"
        return self.values[start:stop]


def without_arrays(geometry: Geometry) -> Geometry:
    """Return the geometry without its in-memory arrays, so that it is cheap to broadcast."""
    points, cells = (
        LocalRows(rows.shape) if isinstance(rows, np.ndarray) else rows
        for rows in (geometry.base.points, geometry.base.cells)
    )
    return replace(geometry, base=Mesh(points, cells))


def scatter_geometry(comm: Comm, geometry: Geometry, whole: Mesh | None) -> Geometry:
    """Scatter rank 0's `whole` coarse mesh into a `geometry` that lacks its arrays. Collective.

    Each rank can then read its own block of the coarse points and cells, and the number of nodes.
    """

    def filled(rows: Rows, source: Rows | None, dtype: type) -> Rows:
        if not isinstance(rows, LocalRows):
            return rows
        slab = scatter(comm, None if source is None else source[:], rows.shape, dtype)
        return LocalRows(rows.shape, share(rows.shape[0], comm).start, slab)

    base = Mesh(
        filled(geometry.base.points, whole.points if whole else None, np.float64),
        filled(geometry.base.cells, whole.cells if whole else None, np.int64),
    )
    # Check that every rank's host can see a large mesh's file: only rank 0 has opened it so far.
    with together(comm):
        for rows in (base.points, base.cells):
            if isinstance(rows, StoredRows):
                require_file(rows.path)
    nodes, pieces = geometry.known_nodes, geometry.pieces
    if pieces > 1 and nodes is None:
        size = subdivided_size(base, count_edges(comm, base), pieces)
        cell_count = base.cells.shape[0] * pieces**2
        nodes = Mesh(LocalRows((size, 2)), LocalRows((cell_count, base.corners)))
    return replace(geometry, base=base, known_nodes=nodes)
