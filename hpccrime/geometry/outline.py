"""Merge a city's polygons into one clean outline in model coordinates."""

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from hpccrime.arrays import Array, Floats
from hpccrime.case.schema import Domain, Units
from hpccrime.data.gis import read_layer
from hpccrime.errors import InputError
from hpccrime.geometry.frame import Frame
from hpccrime.settings import quantities
from hpccrime.settings.values import FileName

#: The side, in model units, of the square domain of Hao et al. (arXiv 2508.11055). A city is scaled
#: to fit into that square if the case does not set `units.length`.
SIDE = 24.0
_WIDEST_METRES = 3e6


def polygons(shapes: Array | BaseGeometry) -> Array:
    parts = shapely.get_parts(shapely.get_parts(shapely.get_parts(shapes)))
    return parts[(shapely.get_type_id(parts) == 3) & ~shapely.is_empty(parts)]


def dissolve(shapes: Array) -> BaseGeometry:
    """Return the union of the polygons among the shapes, with self-intersections repaired."""
    return shapely.union_all(polygons(shapely.make_valid(polygons(shapes), method="structure")))


def read_outline(domain: Domain, units: Units) -> tuple[BaseGeometry, Frame]:
    path = FileName(domain.boundary).path
    layer = read_layer(path, domain, kind="Polygon")
    west, south, east, north = shapely.total_bounds(layer.shapes_in("EPSG:4326"))
    longitude = (west + east) / 2 if east - west < 180 else 180.0
    crs = (
        f"+proj=laea +lat_0={(south + north) / 2:.4f} +lon_0={longitude:.4f} +datum=WGS84 +units=m"
    )
    area = dissolve(layer.shapes_in(crs))
    if area.is_empty:
        raise InputError(f"{path} holds no polygons. Give a file of areas, not lines or points.")
    low, high = np.reshape(area.bounds, (2, 2))
    if (high - low).max() > _WIDEST_METRES:
        raise InputError(
            f"{path} spans {(high - low).max() / 1000:,.0f} km, which is no city. "
            "Check its crs, or pick a part with where."
        )
    if units.length is None:
        scale = float((high - low).max()) / SIDE
        low = (low + high - SIDE * scale) / 2
    else:
        scale = quantities.metres(units.length)
    frame = Frame(crs, (float(low[0]), float(low[1])), scale)
    return shapely.transform(area, frame.from_metres), frame


def smooth(area: BaseGeometry, size: float) -> BaseGeometry:
    """Fill the gaps, and remove the strips of land, that are narrower than the cell `size`."""
    result = area.simplify(size / 100)
    for distance in (size / 2, -size, size / 2):
        result = result.buffer(distance, quad_segs=4)
    if result.is_empty:
        raise InputError(
            "the cells are wider than the whole area. Give a smaller size, with its unit, "
            'such as "250 m".'
        )
    return result


def resampled(area: BaseGeometry, size: float) -> list[list[Floats]]:
    """Return the outer ring and the holes of each part of the area, as points about `size` apart.

    Even spacing matters: a mesh on the file's own points has triangles with angles of 1°.
    """
    parts = polygons(shapely.make_valid(smooth(area, size)))
    for _ in range(5):
        rings = [[_evenly_spaced(ring, size) for ring in shapely.get_rings(part)] for part in parts]
        outline = shapely.MultiPolygon([(each[0], each[1:]) for each in rings])
        if outline.is_valid and shapely.minimum_clearance(outline) > size / 4:
            break
        parts = polygons(_widen_pinches(outline, size))
    else:
        if not outline.is_valid:
            raise InputError("its shores cross at this cell size. Try a slightly different size.")
    return rings


def _evenly_spaced(ring: BaseGeometry, size: float) -> Floats:
    points = shapely.get_coordinates(ring)
    along = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(points, axis=0).T))])
    stops = np.linspace(0, along[-1], max(4, round(along[-1] / size)), endpoint=False)
    return np.column_stack([np.interp(stops, along, column) for column in points.T])


def _widen_pinches(outline: BaseGeometry, size: float) -> BaseGeometry:
    """Add land wherever two boundaries nearly touch, so that the cells there are not slivers."""
    points, ring = shapely.get_coordinates(shapely.get_rings(polygons(outline)), return_index=True)
    edges = np.stack([points[:-1], points[1:]], axis=1)[ring[:-1] == ring[1:]]
    corners = shapely.points(edges[:, 0])
    near = shapely.STRtree(shapely.linestrings(edges)).query(corners, "dwithin", size / 4)
    pinches = corners[np.bincount(near[0], minlength=len(corners)) > 2]
    patches = shapely.buffer(pinches, 0.6 * size, quad_segs=4)
    return dissolve(np.array([outline, *patches])).buffer(size / 4).buffer(-size / 4)
