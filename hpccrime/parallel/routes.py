"""Reads and writes any rows of a table of which each rank holds a slab of consecutive rows."""

import math

import numpy as np

from hpccrime.arrays import Array, Ints
from hpccrime.parallel.collective import Comm
from hpccrime.parallel.layout import Route, share, slab_starts


def fetch(comm: Comm, slab: Array, total: int, ids: Ints) -> Array:
    """Return the rows `ids` (ascending) of a table of `total` rows. Each rank passes its `slab`."""
    route = Route(comm, ids, total)
    return route.reply(slab[route.send(ids) - share(total, comm).start])


def deposit(comm: Comm, rows: Array, total: int, ids: Ints) -> Array:
    """Write `rows` at `ids` of a distributed table of zeros, and return this rank's slab of it."""
    route, mine = Route(comm, ids, total), share(total, comm)
    slab = np.zeros((mine.stop - mine.start, *rows.shape[1:]), rows.dtype)
    slab[route.send(ids) - mine.start] = route.send(rows)
    return slab


def scatter(comm: Comm, table: Array | None, shape: tuple[int, ...], dtype: type) -> Array:
    """Split rank 0's `table` into equal slabs, one for each rank, and return this rank's."""
    counts = np.diff(slab_starts(shape[0], comm))
    slab: Array = np.empty((counts[comm.rank], *shape[1:]), dtype)
    sizes = counts * math.prod(shape[1:])
    source = None if table is None else [np.ascontiguousarray(table, dtype).ravel(), sizes]
    comm.Scatterv(source, slab.ravel())
    return slab
