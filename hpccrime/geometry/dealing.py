"""Giving each rank its share of a mesh that rank 0 has read or made."""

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
from hpccrime.parallel.layout import share
from hpccrime.parallel.routes import scatter


@dataclass(frozen=True)
class Held:
    """A table of which this rank has only `values`, the rows from `first` on; or none at all."""

    shape: tuple[int, ...]
    first: int = 0
    values: Array | None = None

    def __getitem__(self, rows: slice) -> Array:
        start, stop = (each - self.first for each in rows.indices(self.shape[0])[:2])
        assert self.values is not None, "other ranks hold these rows"
        assert 0 <= start <= stop <= len(self.values), "other ranks hold these rows"
        return self.values[start:stop]


def hollow(geometry: Geometry) -> Geometry:
    """Without the rows that it holds in memory, and so small enough to send to every rank."""
    points, cells = (
        Held(rows.shape) if isinstance(rows, np.ndarray) else rows
        for rows in (geometry.base.points, geometry.base.cells)
    )
    return replace(geometry, base=Mesh(points, cells))


def dealt(comm: Comm, geometry: Geometry, whole: Mesh | None) -> Geometry:
    """A `hollow` geometry in which each rank can read its `share` of the coarse points and cells.

    Rank 0 gives the `whole` coarse mesh. The result knows how many nodes there are.
    """

    def filled(rows: Rows, source: Rows | None, dtype: type) -> Rows:
        if not isinstance(rows, Held):
            return rows
        slab = scatter(comm, None if source is None else source[:], rows.shape, dtype)
        return Held(rows.shape, share(rows.shape[0], comm).start, slab)

    base = Mesh(
        filled(geometry.base.points, whole.points if whole else None, np.float64),
        filled(geometry.base.cells, whole.cells if whole else None, np.int64),
    )
    with together(comm):  # Only rank 0 has read a large file so far: other hosts may not see it.
        for rows in (base.points, base.cells):
            if isinstance(rows, StoredRows):
                require_file(rows.path)
    nodes, pieces = geometry.known_nodes, geometry.pieces
    if pieces > 1 and nodes is None:
        size = subdivided_size(base, count_edges(comm, base), pieces)
        nodes = Mesh(Held((size, 2)), Held((base.cells.shape[0] * pieces**2, base.corners)))
    return replace(geometry, base=base, known_nodes=nodes)
