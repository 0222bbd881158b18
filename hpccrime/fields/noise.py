"""Random fields that depend only on the seed and on node numbers, not on the number of ranks."""

from enum import IntEnum

import numpy as np

from hpccrime.arrays import Floats, Ints
from hpccrime.fields.philox import HALF, LOW, philox
from hpccrime.models.burglary.keys import Noise


class Stream(IntEnum):
    """Independent sources of randomness. Results depend on these numbers: never change them."""

    BERNOULLI = 0
    ATTRACTIVENESS = 1
    DENSITY = 2
    BURGLARS = 3
    WALKERS = 4


def uniforms(seed: int, stream: Stream, ids: Ints) -> list[Floats]:
    """Return four independent uniform numbers in (0, 1) for each node."""
    nodes = ids.astype(np.uint64)
    # The counter's last word is all ones, so it differs from that of any draw in a time step.
    words = philox(nodes & LOW, nodes >> HALF, np.uint64(stream), LOW, np.uint64(seed))
    return [(word + 0.5) / 2**32 for word in words]


def gaussian_noise(noise: Noise, seed: int, stream: Stream, ids: Ints) -> Floats:
    """Return Gaussian noise of deviation `sigma` at a `fraction` of the nodes, and 0 elsewhere.

    The noise of B falls on the nodes where `bernoulli(fraction)` is 1 in a case's formulas. The
    bundled highway cases need that: elsewhere their A is 1/30, and noise would make it negative.
    """
    radius, angle, chosen, _ = uniforms(seed, stream, ids)
    if stream == Stream.ATTRACTIVENESS and noise.fraction < 1:
        chosen = uniforms(seed, Stream.BERNOULLI, ids)[0]
    normal = np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)
    return noise.sigma * normal * (chosen < noise.fraction)
