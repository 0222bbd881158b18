"""The node at which a run's history follows A, to measure a period."""

import numpy as np

from hpccrime.arrays import Floats, Ints
from hpccrime.parallel.collective import Comm


def probed(comm: Comm, ids: Ints, generation: Floats) -> Ints:
    """Where this rank has it among `ids`, if at all. Collective.

    It has the most generation, and of those the lowest number: on a uniform rectangle a corner,
    where every standing wave has a crest.
    """
    generation = np.broadcast_to(generation, ids.shape)
    most = float(generation.max(initial=-1.0))
    first = int(ids[generation == most].min()) if ids.size else -1
    return np.flatnonzero(ids == min(comm.allgather((-most, first)))[1])
