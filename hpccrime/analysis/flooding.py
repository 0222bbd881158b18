"""Greyscale reconstruction by dilation. scikit-image's sorts the image, in 100 bytes a pixel."""

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.jit import exact_kernel


@exact_kernel
def flood(level: Floats, ceiling: Floats) -> None:
    """Spread each `level` to the eight neighbours and on, as far as it fits under `ceiling`."""
    height, width = level.shape
    # Two sweeps settle most pixels, which keeps the queue below from visiting them many times.
    for step in (1, -1):
        for j in range(0 if step > 0 else height - 1, height if step > 0 else -1, step):
            for i in range(0 if step > 0 else width - 1, width if step > 0 else -1, step):
                highest = level[j, i]
                for n in range(max(j - 1, 0), min(j + 2, height)):
                    for m in range(max(i - 1, 0), min(i + 2, width)):
                        highest = max(highest, level[n, m])
                level[j, i] = min(highest, ceiling[j, i])
    queue, is_queued = np.arange(level.size), np.ones(level.shape, np.bool_)
    head, tail = 0, level.size
    while head < tail:
        j, i = divmod(queue[head % level.size], width)
        head += 1
        is_queued[j, i] = False
        for n in range(max(j - 1, 0), min(j + 2, height)):
            for m in range(max(i - 1, 0), min(i + 2, width)):
                reached = min(level[j, i], ceiling[n, m])
                if reached > level[n, m]:
                    level[n, m] = reached
                    if not is_queued[n, m]:
                        queue[tail % level.size], is_queued[n, m] = n * width + m, True
                        tail += 1
