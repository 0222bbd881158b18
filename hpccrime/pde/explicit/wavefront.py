"""Orders the work of several stages so that it stays in the cache, and halos have time to travel.

A stage at a batch needs only the stage before at the batches nearby. So one sweep over the nodes
takes `STAGES` stages, each trailing the one before. A batch that is d edges away from the halo can
go only d stages ahead in this way. It takes the others afterwards, between exchanges.
"""

from typing import Any

import numpy as np

from hpccrime.arrays import Flags, Ints
from hpccrime.jit import kernel
from hpccrime.jit.sweep import WIDTH, padded

STAGES = 16
#: A stage takes this many batches before the next one follows.
_TILE = 64


@kernel
def _depths(rows: Ints, columns: Ints, batches: int, most: int) -> tuple[Ints, int]:
    """Return each batch's distance from the halo, up to `most`, and the longest edge in batches."""
    depths, reach = np.full(batches + 1, most), 0
    depths[batches] = -1
    for _ in range(most):
        has_changed = False
        for node in range(len(rows) - 1):
            batch = node // WIDTH
            for entry in range(rows[node], rows[node + 1]):
                other = min(columns[entry] // WIDTH, batches)
                reach = max(reach, other - batch if other < batches else 0)
                if depths[other] + 1 < depths[batch]:
                    depths[batch], has_changed = depths[other] + 1, True
        if not has_changed:
            break
    return depths[:batches], reach


def _runs(chosen: Flags, stage: int = 0, tiles: Any = 0) -> Ints:
    """Join the `chosen` batches into runs, each of which lies in one of their `tiles`."""
    labels = np.where(chosen, tiles, -1)
    cuts = np.flatnonzero(np.diff(labels, prepend=-1, append=-1))
    runs = np.column_stack([cuts[:-1], cuts[1:], np.full(len(cuts[1:]), stage)])
    return runs[chosen[runs[:, 0]]]


class Wavefront:
    """The runs of batches, for `Sweep.run`, of a graph with the sparsity of a CSR `matrix`.

    Attributes:
        whole: All batches, for one stage.
        border: The batches that read the halo. They also hold all nodes that other ranks read.
        ahead: Entry n is all that n stages can do without the halo.
        behind: Entry k is what `ahead` and `border` leave of stage k.
    """

    def __init__(self, matrix: Any) -> None:
        count = padded(matrix.shape[0]) // WIDTH
        depths, reach = _depths(matrix.indptr, matrix.indices, count, STAGES)
        self.whole, self.border = _runs(depths >= 0), _runs(depths == 0)
        self.behind = [_runs((depths > 0) & (depths <= stage), stage) for stage in range(STAGES)]
        runs = np.concatenate(
            [
                _runs(depths > stage, stage, (np.arange(count) + stage * reach) // _TILE)
                for stage in range(STAGES)
            ]
        )
        runs = runs[np.argsort((runs[:, 0] + runs[:, 2] * reach) // _TILE, kind="stable")]
        self.ahead = [runs[runs[:, 2] < stages] for stages in range(STAGES + 1)]
