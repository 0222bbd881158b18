"""One rank's part of a subdivided mesh, with the numbers that the whole subdivision gives it."""

import numpy as np

from hpccrime.arrays import Floats, Ints
from hpccrime.geometry.mesh import Mesh, edge_keys
from hpccrime.geometry.subdivision import Subdivision, subdivided_size
from hpccrime.parallel.collective import Comm
from hpccrime.parallel.layout import share
from hpccrime.parallel.routes import Route, deposit, fetch


class Portion:
    """The subdivision of the cells `parents` of `coarse`, which ascend. Making one is collective.

    Every cell must be some rank's. A rank reads only its `share` of the rows of `coarse`.
    """

    def __init__(self, comm: Comm, coarse: Mesh, pieces: int, parents: Ints) -> None:
        count, parents = coarse.cells.shape[0], parents.astype(np.int64)
        cells = fetch(comm, coarse.cells[share(count, comm)].astype(np.int64), count, parents)
        # Numbered afresh in the same order, points and edges are subdivided as in the whole mesh.
        used, renumbered = np.unique(cells, return_inverse=True)
        points = fetch(comm, coarse.points[share(coarse.size, comm)], coarse.size, used)
        self._comm, self._count = comm, len(parents)
        self._local = Subdivision(Mesh(points, renumbered.reshape(cells.shape)), pieces)
        edges, edge_count = _number_edges(comm, used[self._local.edges], coarse.size)
        along, inside = pieces - 1, self._local.points_inside_a_cell
        #: The number of points of the whole subdivision.
        self.size = subdivided_size(coarse, edge_count, pieces)
        #: Each point of this portion, by its number in the whole. They ascend.
        self.ids: Ints = np.concatenate(
            [
                used,
                coarse.size + along * edges[:, None] + np.arange(along),
                self.size - inside * (count - parents[:, None]) + np.arange(inside),
            ],
            axis=None,
        )

    def nodes(self, reference: Ints, degree: int = 1) -> Ints:
        """`Subdivision.nodes` for all the parents, as rows of `ids`."""
        return self._local.nodes(np.arange(self._count), reference, degree)

    def grids(self) -> Ints:
        """`Subdivision.grids` likewise."""
        return self._local.grids(np.arange(self._count))

    def points(self, rows: Ints) -> Floats:
        """The points `ids[rows]`."""
        return self._local.points(rows)

    def slab_of_points(self) -> Floats:
        """This rank's `share` of the points of the whole subdivision. Collective."""
        return deposit(self._comm, self.points(np.arange(len(self.ids))), self.size, self.ids)


def count_edges(comm: Comm, mesh: Mesh) -> int:
    """Collective. A rank reads only its `share` of the cells."""
    cells = mesh.cells[share(mesh.cells.shape[0], comm)]
    keys = _distinct(edge_keys(cells, mesh.size))
    return int(comm.allreduce(len(_distinct(Route(comm, keys // mesh.size, mesh.size).send(keys)))))


def _number_edges(comm: Comm, ends: Ints, size: int) -> tuple[Ints, int]:
    """The place of each edge among those of all ranks, sorted by their ends; and their count."""
    route = Route(comm, ends[:, 0], size)
    arrived = route.send(ends[:, 0] * size + ends[:, 1])
    counts = comm.allgather(len(keys := _distinct(arrived)))
    return route.reply(sum(counts[: comm.rank]) + np.searchsorted(keys, arrived)), sum(counts)


def _distinct(keys: Ints) -> Ints:
    keys = np.sort(keys, axis=None)  # np.unique hashes, which takes many times as long.
    distinct: Ints = keys[np.diff(keys, prepend=-1) != 0]
    return distinct
