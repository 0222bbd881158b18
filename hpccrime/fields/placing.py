"""Incidents on a domain."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import shapely
from shapely.geometry.base import BaseGeometry

from hpccrime.arrays import Flags, Floats
from hpccrime.data.incidents import SWAP, Incidents, read_incidents
from hpccrime.errors import InputError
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
    """With points in model coordinates, and only those inside an area."""
    found = read_incidents(paths, choice)
    path = found.name
    shapely.prepare(area)

    def placed(degrees: Floats) -> tuple[Floats, Flags]:
        points = frame.from_degrees(degrees)
        return points, shapely.intersects_xy(area, *points.T)

    points, inside = placed(found.points)
    if inside.sum() < len(inside) / 2 and placed(found.points[:, ::-1])[1].sum() > inside.sum():
        raise InputError(f"{path}: its coordinates lie in the city only when swapped. {SWAP}")
    outside = len(inside) - int(inside.sum())
    counts = found.counts | {"outside": outside, "used": int(inside.sum())}
    days = None if found.days is None else found.days[inside]
    result = replace(found, points=points[inside], days=days, counts=counts)
    if not inside.any() and not may_be_empty:
        raise InputError(
            f"{path} has no incident to use: {result.account()} Check the dates and the city."
        )
    return result
