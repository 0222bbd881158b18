"""One rank's part of a refined mesh, with the same point IDs as a serial refinement gives."""

import numpy as np

from hpccrime.arrays import Floats, Ints
from hpccrime.geometry.mesh import Mesh, edge_keys
from hpccrime.geometry.subdivision import Subdivision, subdivided_size
from hpccrime.parallel.collective import Comm
from hpccrime.parallel.layout import Route, deposit, fetch, share


class Portion:
    """The refinement of this rank's coarse cells `parents`, which must be in ascending order.

    The constructor is collective, and every coarse cell must belong to some rank. A rank reads only
    its own block of the rows of `coarse`, and gets the other rows that it needs from other ranks.
    """

    def __init__(self, comm: Comm, coarse: Mesh, pieces: int, parents: Ints) -> None:
        count, parents = coarse.cells.shape[0], parents.astype(np.int64)
        cells = fetch(comm, coarse.cells[share(count, comm)].astype(np.int64), count, parents)
        # Renumber the points in their global order, so edges are subdivided as in the whole mesh.
        used, renumbered = np.unique(cells, return_inverse=True)
        points = fetch(comm, coarse.points[share(coarse.size, comm)], coarse.size, used)
        self._comm, self._count = comm, len(parents)
        self._local = Subdivision(Mesh(points, renumbered.reshape(cells.shape)), pieces)
        edges, edge_count = _number_edges(comm, used[self._local.edges], coarse.size)
        along, inside = pieces - 1, self._local.points_inside_a_cell
        #: The number of points in the whole refined mesh, over all ranks.
        self.size = subdivided_size(coarse, edge_count, pieces)
        #: The global ID of each of this rank's points, in ascending order.
        self.ids: Ints = np.concatenate(
            [
                used,
                coarse.size + along * edges[:, None] + np.arange(along),
                self.size - inside * (count - parents[:, None]) + np.arange(inside),
            ],
            axis=None,
        )

    def nodes(self, reference: Ints, degree: int = 1) -> Ints:
        """Return the nodes of each of this rank's fine cells, as indices into `ids`. For elements
        of this `degree`, the nodes lie at `reference / degree` in the unit triangle or square."""
        return self._local.nodes(np.arange(self._count), reference, degree)

    def grids(self) -> Ints:
        """Return, for each of this rank's coarse cells, a square array of the fine points in it,
        laid out by position. Entries are indices into `ids`, or −1 outside a triangle."""
        return self._local.grids(np.arange(self._count))

    def points(self, rows: Ints) -> Floats:
        """Return the coordinates of the points whose global IDs are `ids[rows]`."""
        return self._local.points(rows)

    def slab_of_points(self) -> Floats:
        """Split the refined points evenly among the ranks by ID, and return the coordinates of this
        rank's block. Collective."""
        return deposit(self._comm, self.points(np.arange(len(self.ids))), self.size, self.ids)


def count_edges(comm: Comm, mesh: Mesh) -> int:
    """Count the edges of a mesh. Collective: each rank reads only its own block of the cells."""
    cells = mesh.cells[share(mesh.cells.shape[0], comm)]
    keys = _distinct(edge_keys(cells, mesh.size))
    return int(comm.allreduce(len(_distinct(Route(comm, keys // mesh.size, mesh.size).send(keys)))))


def _number_edges(comm: Comm, ends: Ints, size: int) -> tuple[Ints, int]:
    """Give each distinct edge of all the ranks a global number. Return the numbers of this rank's
    edges, given as pairs of point IDs in `ends`, and the total count of edges."""
    route = Route(comm, ends[:, 0], size)
    arrived = route.send(ends[:, 0] * size + ends[:, 1])
    counts = comm.allgather(len(keys := _distinct(arrived)))
    return route.reply(sum(counts[: comm.rank]) + np.searchsorted(keys, arrived)), sum(counts)


def _distinct(keys: Ints) -> Ints:
    keys = np.sort(keys, axis=None)  # Sorting is many times faster here than np.unique.
    return keys[np.diff(keys, prepend=-1) != 0]
