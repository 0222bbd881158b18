"""Build areas from closed lines, which is how OpenStreetMap and CAD programs give a boundary."""

import numpy as np
import shapely

from hpccrime.arrays import Array
from hpccrime.errors import InputError, caution

#: The largest fraction of the lines' length that may enclose nothing. With more, the main outline
#: probably has a gap, and the closed lines are only islands.
_MOST_LOOSE = 0.02


def as_areas(
    shapes: Array, columns: dict[str, Array], label: str
) -> tuple[Array, dict[str, Array]]:
    """Convert closed lines to areas with attributes. Return input that has polygons unchanged."""
    dimensions = shapely.get_dimensions(shapes)
    lines = shapes[is_line := dimensions == 1]
    if (dimensions == 2).any():
        if closed := shapely.is_closed(lines).sum():
            caution(f"{label} has {closed} closed line(s) beside its polygons, which are no areas.")
        return shapes, columns
    network = shapely.union_all(lines)
    faces = shapely.get_parts(shapely.polygonize([network]))
    if not len(faces):
        return shapes, columns
    loose = shapely.difference(network, shapely.union_all(shapely.boundary(faces)))
    if (share := loose.length / network.length) > _MOST_LOOSE:
        raise InputError(
            f"{label} holds lines, and {share:.0%} of their length encloses nothing. "
            "Close the gaps, pick the outline with where, or give polygons."
        )
    whole = shapely.build_area(network)
    is_land = shapely.contains(whole, shapely.point_on_surface(faces))
    caution(
        f"{label} holds lines and no polygons, so the area that they enclose is used"
        + ("." if is_land.all() else ", with the rings inside others as holes.")
    )
    columns = {name: values[is_line] for name, values in columns.items()}
    own = shapely.intersection(shapely.make_valid(shapely.build_area(lines)), whole)
    is_area = (shapely.get_dimensions(own) == 2) & ~shapely.is_empty(own)
    if np.isclose(shapely.union_all(own[is_area]).area, whole.area, rtol=1e-9, atol=0):
        return own[is_area], {name: values[is_area] for name, values in columns.items()}
    # An area may be bounded by several lines, so it gets only the attributes that all lines share.
    return faces[is_land], {
        name: values[:1].repeat(is_land.sum())
        for name, values in columns.items()
        if len(set(map(str, values))) == 1
    }
