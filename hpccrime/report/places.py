"""Districts and roads with their names, and their lines as a page draws them."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hpccrime.arrays import Array, Floats, Ints
from hpccrime.cautions import caution
from hpccrime.errors import InputError, naming
from hpccrime.geometry.frame import Frame
from hpccrime.geometry.grid import Grid

if TYPE_CHECKING:
    from hpccrime.data import gis

#: Lines are given in so many steps across the map: 2 m in a large city.
_STEPS = 20_000
_MOST_POINTS, _MOST_NAME = 80_000, 80
#: A browser takes seconds for each zoom with many more.
_MOST_SHAPES = 4000


@dataclass(frozen=True)
class Named:
    """Shapes with a name each: a file's `layer`, or else `shapes` in model coordinates."""

    names: Array
    source: Path | str
    layer: gis.Layer | None = None
    shapes: Array | None = None

    def unrepaired(self, frame: Frame) -> Array:
        """In the frame's model coordinates."""
        import shapely

        if self.layer is None:
            assert self.shapes is not None
            return self.shapes
        with naming(self.source):
            frame.require_map()
            shapes: Array = shapely.transform(self.layer.shapes_in(frame.crs), frame.from_metres)
        return shapes

    def within(self, frame: Frame) -> Array:
        """The same, with crossed rings repaired."""
        import shapely

        shapes: Array = shapely.make_valid(self.unrepaired(frame))
        return shapes

    def in_degrees(self) -> Array:
        assert self.layer is not None
        return self.layer.shapes_in("EPSG:4326")

    def holding(self, frame: Frame, points: Floats, reach: float) -> Ints:
        """For each point its polygon, or −1. A smoothed shore strays up to `reach` beyond one."""
        import shapely

        from hpccrime.fields.shapes import Shapes

        shapes = self.within(frame)
        numbers = np.arange(len(shapes), dtype=float)
        holders = Shapes(shapes, numbers).value_at(points[:, 0], points[:, 1], -1).astype(int)
        strays = np.flatnonzero(holders < 0)
        stray, nearest = shapely.STRtree(shapes).query_nearest(
            shapely.points(points[strays]), reach, all_matches=False
        )
        holders[strays[stray]] = nearest
        return holders


@dataclass(frozen=True)
class Places:
    districts: Named | None = None
    roads: Named | None = None

    def require_on(self, frame: Frame, bounds: Floats) -> None:
        """Raise InputError for a file that has nothing in the rectangle around the domain."""
        for kind, each in (("polygon", self.districts), ("line", self.roads)):
            if each:
                import shapely

                if not shapely.intersects(each.within(frame), shapely.box(*bounds)).any():
                    raise InputError(
                        f"no {kind} of {each.source} lies in the domain. "
                        "Check the file and its crs."
                    )

    def files(self) -> list[Path | str]:
        return [each.source for each in (self.districts, self.roads) if each]


def drawn(named: Named | None, frame: Frame, grid: Grid) -> dict[str, Any] | None:
    """Each shape's name, a point for it, and its lines as x, y, x, y… in steps from the corner."""
    if named is None:
        return None
    import shapely

    step = grid.spacing * max(grid.shape) / _STEPS
    shapes = shapely.transform(named.within(frame), lambda xy: (xy - grid.corner) / step)
    near = shapely.intersects(shapes, shapely.box(0, 0, *grid.spacing / step * np.flip(grid.shape)))
    shapes, names = shapes[near], named.names[near]
    longest = np.argsort(-shapely.length(shapes), kind="stable")[:_MOST_SHAPES]
    for tolerance in (1, 4, 16):
        simple = shapely.simplify(shapes, tolerance)
        if (counts := shapely.get_num_coordinates(simple[longest])).sum() <= _MOST_POINTS:
            break
    kept = longest[np.cumsum(counts) <= _MOST_POINTS]
    if len(kept) < len(shapes):
        caution(
            f"{named.source} has too much detail for a page, which draws the {len(kept):,} longest "
            f"of its {len(shapes):,} shapes. For all, give a file with fewer."
        )
    labels = shapely.get_coordinates(shapely.point_on_surface(simple[kept])).round().astype(int)
    found: list[dict[str, Any]] = [
        {"name": str(name)[:_MOST_NAME], "at": at, "order": order, "lines": []}
        for name, at, order in zip(names[kept], labels.tolist(), kept.tolist(), strict=True)
    ]
    for each, shape in zip(found, simple[kept], strict=True):
        parts = shapely.get_parts(shapely.get_parts(shape))
        for line in (*shapely.get_rings(parts), *parts[shapely.get_dimensions(parts) == 1]):
            each["lines"].append(shapely.get_coordinates(line).round().astype(int).ravel().tolist())
    return {"step": step, "shapes": found}
