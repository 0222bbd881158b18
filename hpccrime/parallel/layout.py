"""Moving a distributed array between the order that ranks compute in and the stored order."""

import numpy as np

from hpccrime.arrays import Array, Ints
from hpccrime.parallel.collective import Comm


def share(total: int, comm: Comm) -> slice:
    """This rank's part of `range(total)`, when that is dealt out in equal consecutive slabs."""
    return slice(total * comm.rank // comm.size, total * (comm.rank + 1) // comm.size)


class Layout:
    """Which nodes of the unpartitioned domain each rank holds.

    `ids` lists this rank's nodes; over all ranks each of `range(total)` appears once. The stored
    order is by id, and a rank's *slab* is its `share` of that order.
    """

    def __init__(self, comm: Comm, ids: Ints, total: int) -> None:
        self.comm = comm
        self.total = total
        self.slab = share(total, comm)
        self.ids: Ints = ids.astype(np.int32 if total < 2**31 else np.int64, copy=False)
        in_order = bool(np.all(self.ids[1:] > self.ids[:-1]))
        self._order = slice(None) if in_order else np.argsort(self.ids).astype(np.int32)
        ascending = self.ids[self._order]
        starts = total * np.arange(comm.size + 1) // comm.size
        self._sent = np.diff(np.searchsorted(ascending, starts.astype(ascending.dtype)))
        self._received = np.array(comm.alltoall(self._sent.tolist()))
        arrived = self._exchange(ascending, self._sent, self._received)
        self._places = slice(None) if comm.size == 1 else arrived - self.slab.start

    def to_slab(self, values: Array) -> Array:
        """This rank's slab of an array that is given at `ids`."""
        arrived = self._exchange(values[self._order], self._sent, self._received)
        return _placed(arrived, self._places)

    def from_slab(self, slab: Array) -> Array:
        """The values at `ids` of an array that is given as slabs."""
        arrived = self._exchange(slab[self._places], self._received, self._sent)
        return _placed(arrived, self._order)

    def _exchange(self, values: Array, sent: Ints, received: Ints) -> Array:
        if self.comm.size == 1:
            return values
        arrived = np.empty(received.sum(), values.dtype)
        self.comm.Alltoallv([np.ascontiguousarray(values), sent], [arrived, received])
        return arrived


def _placed(values: Array, places: Ints | slice) -> Array:
    if isinstance(places, slice):
        return values
    result = np.empty_like(values)
    result[places] = values
    return result
