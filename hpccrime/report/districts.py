"""Totals by district, and their table in a page."""

from collections.abc import Mapping, Sequence

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.errors import InputError
from hpccrime.geometry.frame import Frame
from hpccrime.report.atlas import View
from hpccrime.report.parts import Row, Section, Sorted
from hpccrime.report.places import Named
from hpccrime.storage.results import Results

_MOST_LISTED = 3000


def district_sums(
    districts: Named, run: Results, values: Mapping[str, Floats]
) -> dict[str, Floats]:
    """Of values at the nodes. Each node counts for the district that holds it."""
    holders = districts.holding(run.place.frame, run.points, run.place.spacing)
    if (holders < 0).all():
        raise InputError(
            f"no polygon of {districts.source} lies in the domain. Check the file and its crs."
        )
    count = len(districts.names) + 1
    return {key: np.bincount(holders + 1, each, count)[1:] for key, each in values.items()}


def district_section(
    districts: Named,
    frame: Frame,
    columns: Mapping[str, Sequence[Sorted]],
    rank: Floats,
    explanation: str,
) -> Section:
    """The highest `rank` comes first, and a district whose rank is NaN is left out."""
    import shapely

    low, high = np.split(shapely.bounds(districts.within(frame)), 2, axis=1)
    views = np.column_stack([(low + high) / 2, 1.6 * (high - low).max(axis=1)]).tolist()
    order = np.argsort(-rank, kind="stable")[: np.isfinite(rank).sum()]
    rows = [
        Row(
            {"District": str(districts.names[k]), **{n: each[k] for n, each in columns.items()}},
            View(*views[k]),
        )
        for k in order[:_MOST_LISTED]
    ]
    cut = [f"The first {len(rows):,} of {len(order):,} are listed."] * (len(rows) < len(order))
    return Section("districts", "By district", [explanation], rows=rows, notes=cut)
