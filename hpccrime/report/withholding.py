"""Which recorded counts a page leaves out, because they could point to an address."""

from hpccrime.arrays import Flags, Floats
from hpccrime.report.cell_maps import FEWEST_POOLED

SMALL_KM2 = 0.5
WITHHELD = (
    f"Under {FEWEST_POOLED} burglaries in a district of under {SMALL_KM2:g} km² are not shown, "
    "since they could point to an address."
)


def is_withheld(km2: Floats, counts: Floats) -> Flags:
    return (km2 < SMALL_KM2) & (counts < FEWEST_POOLED)
