"""Moves the rows of a distributed array to and from *slabs*: equal consecutive parts by rank."""

import math
from functools import cached_property

import numpy as np

from hpccrime.arrays import Array, Ints
from hpccrime.parallel.collective import Comm

#: This tag keeps our messages apart from those that a user's program sends on the same ranks.
_TAG = 29_101


def share(total: int, comm: Comm) -> slice:
    """Return this rank's slab: its part of `range(total)`, split into equal consecutive parts."""
    return slice(total * comm.rank // comm.size, total * (comm.rank + 1) // comm.size)


def slab_starts(total: int, comm: Comm) -> Ints:
    """Return where each rank's equal part of `range(total)` starts, followed by `total`."""
    return total * np.arange(comm.size + 1) // comm.size


class Route:
    """Sends a row for each of `ids` to the rank whose equal part of `range(total)` holds that id.

    `ids` must ascend. They may repeat, on one rank and over several. Every method is collective.
    """

    def __init__(self, comm: Comm, ids: Ints, total: int) -> None:
        self._comm = comm
        self._sent = np.diff(np.searchsorted(ids, slab_starts(total, comm).astype(ids.dtype)))
        self._received = np.array(comm.alltoall(self._sent.tolist()))

    def send(self, rows: Array) -> Array:
        """Send each row to the rank that holds its id. Return the rows that this rank receives."""
        return self._exchange(rows, self._sent, self._received)

    def reply(self, rows: Array) -> Array:
        """Send back one row for each row received. Return the replies, one for each of `ids`."""
        return self._exchange(rows, self._received, self._sent)

    def send_to_neighbours(self, rows: Array) -> Array:
        """Do as `send`, by one message to each rank that gets rows, and without waiting for others.

        This suits a route with few partners that is used often. `rows` must be contiguous.
        """
        comm, (senders, receivers) = self._comm, self._partners
        arrived = np.empty((self._received.sum(), *rows.shape[1:]), rows.dtype)
        requests = [comm.Irecv(arrived[part], rank, _TAG) for rank, part in senders]
        requests += [comm.Isend(rows[part], rank, _TAG) for rank, part in receivers]
        for request in requests:
            request.Wait()
        return arrived

    @cached_property
    def _partners(self) -> list[list[tuple[int, slice]]]:
        """The ranks that send to this one, and those that it sends to, each with its rows."""
        return [_parts_by_rank(counts) for counts in (self._received, self._sent)]

    def _exchange(self, rows: Array, sent: Ints, received: Ints) -> Array:
        if self._comm.size == 1:
            return rows
        width = math.prod(rows.shape[1:])
        dtype = np.dtype(rows.dtype.type)  # MPI takes only this machine's byte order.
        arrived = np.empty((received.sum(), *rows.shape[1:]), dtype)
        outgoing = np.ascontiguousarray(rows, dtype).ravel()
        self._comm.Alltoallv([outgoing, sent * width], [arrived.ravel(), received * width])
        return arrived


def _parts_by_rank(counts: Ints) -> list[tuple[int, slice]]:
    ends = np.cumsum(counts)
    return [(k, slice(ends[k] - counts[k], ends[k])) for k in np.flatnonzero(counts).tolist()]


def fetch(comm: Comm, slab: Array, total: int, ids: Ints) -> Array:
    """Return the rows `ids` (ascending) of a table. `slab` is this rank's equal part of it."""
    route = Route(comm, ids, total)
    return route.reply(slab[route.send(ids) - share(total, comm).start])


def deposit(comm: Comm, rows: Array, total: int, ids: Ints) -> Array:
    """Write `rows` at `ids` of a distributed table of zeros. Return this rank's equal part."""
    route, mine = Route(comm, ids, total), share(total, comm)
    slab = np.zeros((mine.stop - mine.start, *rows.shape[1:]), rows.dtype)
    slab[route.send(ids) - mine.start] = route.send(rows)
    return slab


def scatter(comm: Comm, table: Array | None, shape: tuple[int, ...], dtype: type) -> Array:
    counts = np.diff(slab_starts(shape[0], comm))
    slab: Array = np.empty((counts[comm.rank], *shape[1:]), dtype)
    sizes = counts * math.prod(shape[1:])
    source = None if table is None else [np.ascontiguousarray(table, dtype).ravel(), sizes]
    comm.Scatterv(source, slab.ravel())
    return slab


class Layout:
    """Records which nodes of the unpartitioned domain each rank holds.

    `ids` lists this rank's nodes; over all ranks each of `range(total)` appears once. The stored
    order is by id, and a rank's *slab* is its equal, consecutive part of that order.
    """

    def __init__(self, comm: Comm, ids: Ints, total: int) -> None:
        self.comm = comm
        self.total = total
        self.slab = share(total, comm)
        self.ids: Ints = ids.astype(np.int32 if total < 2**31 else np.int64, copy=False)
        in_order = bool(np.all(self.ids[1:] > self.ids[:-1]))
        self._order = slice(None) if in_order else np.argsort(self.ids).astype(np.int32)
        ascending = self.ids[self._order]
        self._route = Route(comm, ascending, total)
        arrived = self._route.send(ascending)
        self._places = slice(None) if comm.size == 1 else arrived - self.slab.start

    def to_slab(self, values: Array) -> Array:
        """Sort all ranks' values at their nodes by node id, and return this rank's equal part."""
        return _placed(self._route.send(values[self._order]), self._places)

    def from_slab(self, slab: Array) -> Array:
        """Return the values at this rank's nodes, given its equal part of an array in id order."""
        return _placed(self._route.reply(slab[self._places]), self._order)


def _placed(values: Array, places: Ints | slice) -> Array:
    if isinstance(places, slice):
        return values
    result = np.empty_like(values)
    result[places] = values
    return result
