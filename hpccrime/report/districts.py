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
#: A node's square is sampled at up to 4 × 4 points. On a fine mesh fewer do, or the node alone.
_MOST_SAMPLES = 1_000_000


def district_sums(
    districts: NamedShapes, run: Results, values: Mapping[str, Floats]
) -> dict[str, Floats]:
    """Sum node values by district, sharing each among the districts in a square of its node's area.
    A part that narrowly misses them all counts for the nearest."""
    side = next((k for k in (4, 2) if k**2 * len(run.points) <= _MOST_SAMPLES), 1)
    steps = (np.arange(side) + 0.5) / side - 0.5
    offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 1, 2)
    samples = run.points + offsets * np.sqrt(np.abs(run.weights))[:, None]
    holders = districts.locate(run.place.frame, samples.reshape(-1, 2), run.place.spacing)
    if (holders < 0).all():
        raise InputError(
            f"no polygon of {districts.source} lies in the domain. Check the file and its crs."
        )
    count = len(districts.names) + 1
    parts = {key: np.tile(each / side**2, side**2) for key, each in values.items()}
    return {key: np.bincount(holders + 1, each, count)[1:] for key, each in parts.items()}


def district_section(
    districts: NamedShapes,
    frame: Frame,
    columns: Columns,
    rank: Floats,
    explanation: str,
    *,
    name: str = "districts",
    title: str = "By district",
) -> PageSection:
    """Return the table of districts, highest `rank` first, omitting those whose rank is NaN."""
    import shapely

    low, high = np.split(shapely.bounds(districts.in_frame(frame)), 2, axis=1)
    ranked = np.argsort(-rank, kind="stable")[: np.isfinite(rank).sum()]
    listed = ranked[:_MOST_LISTED]
    views = np.column_stack([(low + high) / 2, 1.3 * (high - low).max(axis=1)])[listed].tolist()
    columns = {"District": [*map(str, districts.names)], **columns}
    table: Columns = {heading: [cells[k] for k in listed] for heading, cells in columns.items()}
    cut = [f"The first {len(views):,} of {len(ranked):,} are listed."] * (len(views) < len(ranked))
    return PageSection(
        name, title, [explanation], table=table, views=views, districts=listed.tolist(), notes=cut
    )
