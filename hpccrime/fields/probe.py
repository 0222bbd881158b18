"""Chooses the node at which a run's history records A, to measure the period of an oscillation."""

import numpy as np

from hpccrime.arrays import Floats, Ints
from hpccrime.parallel.collective import Comm


def probed(comm: Comm, ids: Ints, generation: Floats) -> Ints:
    """Return the probed node's position in `ids`, or an empty array on other ranks. Collective.

    It is the lowest-numbered of the nodes with the most generation. On a uniform rectangle that is
    a corner, where every standing wave has a crest.
    """
    generation = np.broadcast_to(generation, ids.shape)
    most = float(generation.max(initial=-1.0))
    first = int(ids[generation == most].min()) if ids.size else -1
    return np.flatnonzero(ids == min(comm.allgather((-most, first)))[1])
