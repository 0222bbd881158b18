"""Trims piles of incidents, such as those at a default address, before a fit.

Only burglars from all over the city could supply a pile, so a single one can make the fitted
journeys ten times too long.
"""

import numpy as np

from hpccrime.errors import caution
from hpccrime.fitting.records import Records

_DAYS = 28
#: In that time a cell keeps at most `_SPARE` incidents, plus `_FACTOR` times its usual number.
_SPARE, _FACTOR = 6, 3


def without_piles(records: Records) -> Records:
    """Return the records without the later incidents of each pile, with a warning if any go."""
    periods = records.days // _DAYS
    groups = records.cells * (periods.max() + 1) + periods
    order = np.argsort(groups, kind="stable")
    _, first, sizes = np.unique(groups[order], return_index=True, return_counts=True)
    rank, size = np.empty((2, len(order)), int)
    rank[order], size[order] = np.arange(len(order)) - first.repeat(sizes), sizes.repeat(sizes)
    usual = (np.bincount(records.cells)[records.cells] - size) * _DAYS / (records.length - _DAYS)
    if (is_kept := rank < _SPARE + _FACTOR * usual).all():
        return records
    worst = np.where(is_kept, 0, size).argmax()
    caution(
        f"the fit leaves out {(~is_kept).sum():,} of the incidents, where far more than usual pile "
        f"up in one cell. The largest pile has {size[worst]:,} in four weeks, around "
        f"{records.date(records.days[worst])}. Check it for a default address or repeated rows."
    )
    return records.only(is_kept)
