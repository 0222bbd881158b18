"""Sends the values that other ranks' nodes read, to those ranks alone, while this rank computes."""

from typing import Any

import numpy as np

from hpccrime import stack
from hpccrime.arrays import Floats, Ints
from hpccrime.jit.sweep import padded
from hpccrime.parallel.layout import Route
from hpccrime.pde.assembly.space import Space


class Halo:
    """Fills in the halo of the `rows` of a table, which has a column for each node. Collective.

    `wanted` has the global number of each halo node.
    """

    def __init__(self, space: Space, wanted: Ints, rows: list[int]) -> None:
        self._comm = comm = space.comm.Dup()
        first = space.index_map.local_range[0]
        order = np.argsort(wanted)
        owners = np.searchsorted(comm.allgather(first), wanted[order], "right") - 1
        route = Route(comm, owners, comm.size)
        readers = route.send(np.full(len(wanted), comm.rank))
        self._sent = np.array(rows, int), (route.send(wanted[order]) - first)[:, None]
        self._received = np.array(rows, int), (padded(space.owned) + order)[:, None]
        self._outbox, self._inbox = (np.empty((len(a), len(rows))) for a in (readers, owners))
        boxes = (comm.Recv_init, self._inbox, owners), (comm.Send_init, self._outbox, readers)
        self._requests: list[Any] = [
            open_request(box[start : start + count], int(rank))
            for open_request, box, ranks in boxes
            for rank, start, count in zip(
                *np.unique(ranks, return_index=True, return_counts=True), strict=True
            )
        ]

    def send(self, table: Floats) -> None:
        if self._requests:
            self._outbox[:] = table[self._sent]
            stack.mpi().Prequest.Startall(self._requests)

    def receive(self, table: Floats) -> None:
        if self._requests:
            stack.mpi().Request.Waitall(self._requests)
            table[self._received] = self._inbox

    def close(self) -> None:
        for request in self._requests:
            request.Free()
        self._comm.Free()
