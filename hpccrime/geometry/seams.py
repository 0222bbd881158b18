"""Faults where the surfaces of a mesh meet: doubled cells, doubled nodes and hanging nodes.

A doubled cell counts its ground twice. At the other two, cells touch without sharing an edge,
which is a wall that no picture shows.
"""

from collections.abc import Callable

import numpy as np

from hpccrime.arrays import Array, Floats, Ints
from hpccrime.cautions import caution
from hpccrime.geometry import scanning
from hpccrime.geometry.mesh import Mesh, Rows

#: Nearer than this share of an edge is the same place.
_SAME = 1e-4


def without_doubles(
    label: str, points: Floats, triangles: Ints, quadrilaterals: Ints
) -> tuple[Floats, Ints, Ints]:
    """Cells that use the first of each set of doubles. All others keep their order."""
    kinds = [triangles, quadrilaterals]
    if not any(map(len, kinds)):
        return points, triangles, quadrilaterals
    if not np.isfinite(points[used := np.unique(np.concatenate(kinds, axis=None))]).all():
        raise ValueError("a node's coordinates are not numbers")
    edges = np.concatenate([_edges(cells) for cells in kinds])
    shortest = np.hypot(*(points[edges[:, 0]] - points[edges[:, 1]]).T).min()
    first = np.arange(len(points))
    first[used] = used[_first_near(points[used], _SAME * shortest)]
    if len(doubled := used[first[used] != used]):
        caution(
            f"{label} has {len(doubled):,} doubled node(s), such as at "
            f"{_shown(points[doubled[0]])}. They would make a hidden wall, and are merged. "
            "A wall that is meant needs a gap."
        )
    single = [_distinct(first[cells]) for cells in kinds]
    if extra := sum(map(len, kinds)) - sum(map(len, single)):
        caution(f"{label} has {extra:,} doubled cell(s), which are merged.")
    return points, single[0], single[1]


def warn_of_hanging_nodes(label: str, mesh: Mesh) -> None:
    """They lie on the edge of a cell whose corner they are not."""
    import shapely

    points, walls = mesh.points[:], scanning.walls(mesh)
    lines, nodes = shapely.linestrings(points[walls]), np.unique(walls)
    tree = shapely.STRtree(shapely.points(points[nodes]))
    wall, near = tree.query(lines, "dwithin", _SAME * shapely.length(lines))
    hanging = np.unique(nodes[near][(walls[wall] != nodes[near, None]).all(axis=1)])
    if len(hanging):
        caution(
            f"{label} has {len(hanging):,} hanging node(s), such as at "
            f"{_shown(points[hanging[0]])}. Nothing crosses the seam there. Join the surfaces "
            "(in gmsh, with Coherence), and mesh again."
        )


def may_have_doubles(mesh: Mesh) -> bool:
    """For a mesh too large to load."""
    reach = max(float(np.abs(points).max()) for points in scanning.blocks(mesh.points))
    step = 1e-10 * reach or 1.0
    return _repeats(mesh.points, lambda rows: np.rint(rows / step)) or _repeats(mesh.cells, np.sort)


def _repeats(table: Rows, normal_form: Callable[[Array], Array]) -> bool:
    def hashes(rows: Array) -> Ints:
        keys = np.zeros(len(rows), np.uint64)
        for column in normal_form(rows).astype(np.int64).T:
            keys += column.view(np.uint64)
            keys *= np.uint64(0x9E3779B97F4A7C15)
            keys ^= keys >> np.uint64(32)
        return keys

    return any((keys[1:] == keys[:-1]).any() for keys in scanning.sorted_keys(table, hashes))


def _edges(cells: Ints) -> Ints:
    return np.stack([cells, np.roll(cells, 1, axis=1)], axis=-1).reshape(-1, 2)


def _first_near(points: Floats, reach: float) -> Ints:
    """For each point, the first one within reach of it."""
    from scipy.spatial import KDTree

    earlier, later = KDTree(points).query_pairs(reach, output_type="ndarray").T
    first = np.arange(len(points))
    np.minimum.at(first, later, earlier)
    return first[first]


def _distinct(cells: Ints) -> Ints:
    corners = np.sort(cells)
    order = np.lexsort(corners.T)
    is_repeat = (corners[order[1:]] == corners[order[:-1]]).all(axis=1)
    return np.delete(cells, order[1:][is_repeat], axis=0)


def _shown(point: Floats) -> str:
    return f"({point[0]:g}, {point[1]:g})"
