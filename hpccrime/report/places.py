"""Named districts and roads, and their outlines in the form that a page draws."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hpccrime.arrays import Array, Floats, Ints
from hpccrime.errors import InputError, caution, naming
from hpccrime.geometry.frame import Frame
from hpccrime.geometry.grid import Grid

if TYPE_CHECKING:
    from hpccrime.data import gis

#: A page's coordinates are integers, with this many steps across the map: 2 m in a large city.
_STEPS = 20_000
_MOST_POINTS, _MOST_NAME = 80_000, 80
#: With many more shapes than this, a browser takes seconds for each zoom.
_MOST_SHAPES = 4000


@dataclass(frozen=True)
class NamedShapes:
    """Named shapes: either a GIS file's `layer`, or `shapes` that are in model coordinates."""

    names: Array
    source: Path | str
    layer: gis.GisLayer | None = None
    shapes: Array | None = None

    def unrepaired(self, frame: Frame) -> Array:
        """Return the shapes in the frame's model coordinates, even if they are invalid polygons."""
        import shapely

        if self.layer is None:
            assert self.shapes is not None
            return self.shapes
        with naming(self.source):
            frame.require_map()
            return shapely.transform(self.layer.shapes_in(frame.crs), frame.from_metres)

    def in_frame(self, frame: Frame) -> Array:
        """Return the shapes in the frame's model coordinates, with self-intersections repaired."""
        import shapely

        return shapely.make_valid(self.unrepaired(frame))

    def in_degrees(self) -> Array:
        assert self.layer is not None
        return self.layer.shapes_in("EPSG:4326")

    def locate(self, frame: Frame, points: Floats, reach: float) -> Ints:
        """Return the index of the polygon that each point lies in, or −1. A point up to `reach`
        model units away counts too, because a mesh's smoothed boundary overshoots the polygons."""
        import shapely

        from hpccrime.fields.shapes import Shapes

        shapes = self.in_frame(frame)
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
    districts: NamedShapes | None = None
    roads: NamedShapes | None = None

    def require_on(self, frame: Frame, bounds: Floats) -> None:
        for kind, each in (("polygon", self.districts), ("line", self.roads)):
            if each:
                import shapely

                if not shapely.intersects(each.in_frame(frame), shapely.box(*bounds)).any():
                    raise InputError(
                        f"no {kind} of {each.source} lies in the domain. "
                        "Check the file and its crs."
                    )

    def files(self) -> list[Path | str]:
        return [each.source for each in (self.districts, self.roads) if each]


def shapes_for_page(named: NamedShapes | None, frame: Frame, grid: Grid) -> dict[str, Any] | None:
    """Simplify shapes, and return each one's name, label position, index and lines for a page."""
    if named is None:
        return None
    import shapely

    step = grid.spacing * max(grid.shape) / _STEPS
    shapes = shapely.transform(named.in_frame(frame), lambda xy: (xy - grid.corner) / step)
    near = shapely.intersects(shapes, shapely.box(0, 0, *grid.spacing / step * np.flip(grid.shape)))
    shapes, names, indices = shapes[near], named.names[near], np.flatnonzero(near).tolist()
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
    found = []
    for k, at in zip(kept.tolist(), labels.tolist(), strict=True):
        parts = shapely.get_parts(shapely.get_parts(simple[k]))
        paths = (*shapely.get_rings(parts), *parts[shapely.get_dimensions(parts) == 1])
        lines = [shapely.get_coordinates(p).round().astype(int).ravel().tolist() for p in paths]
        name = str(names[k])[:_MOST_NAME]
        found.append({"name": name, "at": at, "order": indices[k], "lines": lines})
    return {"step": step, "shapes": found}
