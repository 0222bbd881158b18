"""Which recorded counts a page leaves out, because they could point to an address."""

import numpy as np

from hpccrime.arrays import Flags, Floats
from hpccrime.report.cell_maps import FEWEST_POOLED

SMALL_KM2 = 0.5
WITHHELD = (
    f"Under {FEWEST_POOLED} burglaries in a district of under {SMALL_KM2:g} km² are not shown, "
    "since they could point to an address. Nor is a count that would give them away by subtraction."
)


def is_withheld(km2: Floats, counts: Floats, total: float) -> Flags:
    """Tell which of some districts' counts to leave out, on a page that also gives `total`."""
    is_hidden = (km2 < SMALL_KM2) & (counts < FEWEST_POOLED)
    others = np.flatnonzero(~is_hidden & np.isfinite(km2))
    # If the districts make up the total, what the others leave of it must be safe to show too.
    left = total - counts[others].sum()
    is_telling = (
        km2[is_hidden].sum() < SMALL_KM2 and counts[is_hidden].sum() <= left < FEWEST_POOLED
    )
    if is_hidden.any() and is_telling and len(others):
        is_hidden[others[np.argmin(counts[others])]] = True
    return is_hidden
