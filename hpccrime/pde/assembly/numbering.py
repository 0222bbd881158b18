"""The nodes of a refined mesh: who owns each, in what order, and which it lies between.

DOLFINx partitions and orders the coarse cells. To hand it the fine ones too would take longer than
all the rest of a start, and they follow by formula.
"""

from typing import NamedTuple

import numpy as np

from hpccrime.arrays import Array, Ints
from hpccrime.geometry.portion import Portion
from hpccrime.parallel.collective import Comm
from hpccrime.parallel.layout import share
from hpccrime.parallel.routes import Route, deposit, fetch


class IndexMap(NamedTuple):
    """What the solver reads of DOLFINx's class of this name."""

    size_local: int
    size_global: int
    local_range: tuple[int, int]
    ghosts: Ints
    owners: Ints


class Lineage(NamedTuple):
    """A node is also one of the next `coarsenings` coarser meshes. In the one after, it lies midway
    between its `parents`."""

    coarsenings: Array
    parents: Ints


def number_nodes(comm: Comm, portion: Portion, grids: Ints) -> tuple[Ints, IndexMap]:
    """The portion's rows as they first come in `grids`, with this rank's own before the others."""
    met = grids[grids >= 0]
    first = np.empty(len(portion.ids), np.int64)
    first[met[::-1]] = np.arange(len(met))[::-1]
    rows = met[first[met] == np.arange(len(met))]
    if comm.size == 1:
        return rows, IndexMap(len(rows), len(rows), (0, len(rows)), rows[:0], rows[:0])
    owners = _lowest_ranks(comm, portion.ids, portion.size)
    own, ghosts = rows[owners[rows] == comm.rank], np.flatnonzero(owners != comm.rank)
    start = comm.exscan(len(own)) or 0
    numbers = np.zeros(len(owners), np.int64)
    numbers[own] = start + np.arange(len(own))
    is_own = owners == comm.rank
    slab = deposit(comm, numbers[is_own], portion.size, portion.ids[is_own])
    theirs = fetch(comm, slab, portion.size, portion.ids[ghosts])
    span = (start, start + len(own))
    return np.concatenate([own, ghosts]), IndexMap(
        len(own), portion.size, span, theirs, owners[ghosts]
    )


def _lowest_ranks(comm: Comm, ids: Ints, total: int) -> Ints:
    route, mine = Route(comm, ids, total), share(total, comm)
    places = route.send(ids) - mine.start
    lowest = np.full(mine.stop - mine.start, comm.size, np.int32)
    np.minimum.at(lowest, places, route.send(np.full(len(ids), comm.rank, np.int32)))
    return route.reply(lowest[places])


def lineage_of(grids: Ints, count: int, corners: int) -> Lineage:
    """`grids` has each coarse cell's nodes by their two coordinates in it, and −1 for none."""
    found = Lineage(np.zeros(count, np.uint8), np.zeros((count, 2 * corners - 4), np.int32))
    while (side := grids.shape[1]) > 2:
        i, j = np.nonzero((grids[0] >= 0) & (np.indices((side, side)) % 2).any(axis=0))
        # A triangle's third side runs across the first pair.
        signs = ((1, -1), (-1, 1), (1, 1), (-1, -1))[: found.parents.shape[1]]
        for k, (up, right) in enumerate(signs):
            found.parents[grids[:, i, j], k] = grids[:, i + up * (i % 2), j + right * (j % 2)]
        grids = grids[:, ::2, ::2]
        found.coarsenings[grids[grids >= 0]] += 1
    return found
