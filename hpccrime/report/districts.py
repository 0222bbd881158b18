"""Totals by district, and their table in a page."""

from collections.abc import Mapping

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.errors import InputError
from hpccrime.geometry.frame import Frame
from hpccrime.report.parts import Columns, PageSection
from hpccrime.report.places import NamedShapes
from hpccrime.storage.results import Results

_MOST_LISTED = 3000


def district_sums(
    districts: NamedShapes, run: Results, values: Mapping[str, Floats]
) -> dict[str, Floats]:
    """Sum node values by district. A node that narrowly misses them all counts for the nearest."""
    holders = districts.locate(run.place.frame, run.points, run.place.spacing)
    if (holders < 0).all():
        raise InputError(
            f"no polygon of {districts.source} lies in the domain. Check the file and its crs."
        )
    count = len(districts.names) + 1
    return {key: np.bincount(holders + 1, each, count)[1:] for key, each in values.items()}


def district_section(
    districts: NamedShapes, frame: Frame, columns: Columns, rank: Floats, explanation: str
) -> PageSection:
    """Return the table of districts, highest `rank` first, omitting those whose rank is NaN."""
    import shapely

    low, high = np.split(shapely.bounds(districts.in_frame(frame)), 2, axis=1)
    ranked = np.argsort(-rank, kind="stable")[: np.isfinite(rank).sum()]
    listed = ranked[:_MOST_LISTED]
    views = np.column_stack([(low + high) / 2, 1.6 * (high - low).max(axis=1)])[listed].tolist()
    columns = {"District": [str(name) for name in districts.names], **columns}
    table: Columns = {name: [cells[k] for k in listed] for name, cells in columns.items()}
    cut = [f"The first {len(views):,} of {len(ranked):,} are listed."] * (len(views) < len(ranked))
    return PageSection(
        "districts", "By district", [explanation], table=table, views=views, notes=cut
    )
