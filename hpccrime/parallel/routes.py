"""Reading and writing any rows of a table that is dealt out to the ranks in slabs."""

import math

import numpy as np

from hpccrime.arrays import Array, Ints
from hpccrime.parallel.collective import Comm
from hpccrime.parallel.layout import share


class Route:
    """Takes a row for each of `ids` to the rank whose `share` of `range(total)` holds that id.

    `ids` must ascend. They may repeat, on one rank and over several. Every method is collective.
    """

    def __init__(self, comm: Comm, ids: Ints, total: int) -> None:
        self._comm = comm
        self._sent = np.diff(np.searchsorted(ids, _starts(total, comm)))
        self._received = np.array(comm.alltoall(self._sent.tolist()))

    def send(self, rows: Array) -> Array:
        """The rows that come to this rank."""
        return self._exchange(rows, self._sent, self._received)

    def reply(self, rows: Array) -> Array:
        """Given a row for each one that came, the row for each of `ids`."""
        return self._exchange(rows, self._received, self._sent)

    def _exchange(self, rows: Array, sent: Ints, received: Ints) -> Array:
        if self._comm.size == 1:
            return rows
        width = math.prod(rows.shape[1:])
        dtype = np.dtype(rows.dtype.type)  # MPI takes only this machine's byte order.
        arrived = np.empty((received.sum(), *rows.shape[1:]), dtype)
        outgoing = np.ascontiguousarray(rows, dtype).ravel()
        self._comm.Alltoallv([outgoing, sent * width], [arrived.ravel(), received * width])
        return arrived


def fetch(comm: Comm, slab: Array, total: int, ids: Ints) -> Array:
    """The rows `ids`, which ascend, of a table of `total` rows. Each rank gives its `slab`."""
    route = Route(comm, ids, total)
    return route.reply(slab[route.send(ids) - share(total, comm).start])


def deposit(comm: Comm, rows: Array, total: int, ids: Ints) -> Array:
    """This rank's slab of the table that has `rows` at `ids`, and zeros where no rank gives any."""
    route, mine = Route(comm, ids, total), share(total, comm)
    slab = np.zeros((mine.stop - mine.start, *rows.shape[1:]), rows.dtype)
    slab[route.send(ids) - mine.start] = route.send(rows)
    return slab


def scatter(comm: Comm, table: Array | None, shape: tuple[int, ...], dtype: type) -> Array:
    """This rank's slab of a table that rank 0 has."""
    counts = np.diff(_starts(shape[0], comm))
    slab: Array = np.empty((counts[comm.rank], *shape[1:]), dtype)
    sizes = counts * math.prod(shape[1:])
    source = None if table is None else [np.ascontiguousarray(table, dtype).ravel(), sizes]
    comm.Scatterv(source, slab.ravel())
    return slab


def _starts(total: int, comm: Comm) -> Ints:
    return total * np.arange(comm.size + 1) // comm.size
