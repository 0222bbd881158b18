"""Chooses the node at which a run's history records A, to measure the period of an oscillation."""

import numpy as np

from hpccrime.arrays import Floats, Ints
from hpccrime.parallel.collective import Comm


def probed(comm: Comm, ids: Ints, generation: Floats) -> Ints:
    """Return the probe node's index in `ids`; the array is empty on other ranks. Collective.

    The probe is the lowest-numbered node with the highest burglar generation rate. On a uniform
    rectangle that is a corner, where every standing wave has an antinode.
    """
    generation = np.broadcast_to(generation, ids.shape)
    most = float(generation.max(initial=-1.0))
    first = int(ids[generation == most].min()) if ids.size else -1
    return np.flatnonzero(ids == min(comm.allgather((-most, first)))[1])
