"""Reads incident files, and keeps the incidents that lie inside a domain."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from hpccrime.arrays import Flags, Floats
from hpccrime.data.coordinates import SWAP
from hpccrime.data.incidents import Incidents, read_incidents
from hpccrime.errors import InputError, caution
from hpccrime.geometry.frame import Frame
from hpccrime.settings.data_fields import IncidentChoice


def incidents_in(
    area: BaseGeometry,
    frame: Frame,
    paths: Path | Sequence[Path],
    choice: IncidentChoice,
    *,
    may_be_empty: bool = False,
) -> Incidents:
    """Read the incidents that lie inside `area`, with their points in model coordinates."""
    found = read_incidents(paths, choice)
    shapely.prepare(area)

    def placed(degrees: Floats) -> tuple[Floats, Flags]:
        points = frame.from_degrees(degrees)
        return points, shapely.intersects_xy(area, *points.T)

    points, inside = placed(found.points)
    if inside.sum() < len(inside) / 2 and placed(found.points[:, ::-1])[1].sum() > inside.sum():
        raise InputError(f"{found.name}: its coordinates lie in the city only when swapped. {SWAP}")
    counts = found.counts | {"outside": int((~inside).sum()), "used": int(inside.sum())}
    result = replace(found, points=points[inside], days=found.days[inside], counts=counts)
    if len(inside) and not inside.any():
        longitude, latitude = np.median(found.points, axis=0)
        problem = (
            f"{found.name}: none of its {len(inside):,} incidents is inside the city. They lie "
            f"around ({longitude:.2f}, {latitude:.2f}). Check the city, and that crs is the "
            "coordinate system in which they were saved."
        )
        if not may_be_empty:
            raise InputError(problem)
        caution(problem)
    if not inside.any() and not may_be_empty:
        raise InputError(
            f"{found.name} has no incident to use: {result.account()} Check the dates."
        )
    return result
