"""Find faults where a mesh's surfaces meet: duplicate cells, duplicate nodes and hanging nodes.

A duplicate cell counts its area twice. At a duplicate or hanging node, cells touch without sharing
an edge, which acts as a wall that no picture shows.
"""

from collections.abc import Callable

import numpy as np

from hpccrime.arrays import Array, Floats, Ints
from hpccrime.errors import caution
from hpccrime.geometry import scanning
from hpccrime.geometry.mesh import Mesh, Rows

#: Two points coincide if they are nearer than this fraction of an edge's length.
_SAME = 1e-4


def merge_duplicates(
    label: str, points: Floats, triangles: Ints, quadrilaterals: Ints
) -> tuple[Floats, Ints, Ints]:
    """Merge duplicate nodes and cells into the first of each, keeping the order of the rest."""
    kinds = [triangles, quadrilaterals]
    if not any(map(len, kinds)):
        return points, triangles, quadrilaterals
    if not np.isfinite(points[used := np.unique(np.concatenate(kinds, axis=None))]).all():
        raise ValueError("a node's coordinates are not numbers")
    starts = np.concatenate(kinds, axis=None)
    ends = np.concatenate([np.roll(cells, 1, axis=1) for cells in kinds], axis=None)
    shortest = np.hypot(*(points[starts] - points[ends]).T).min()
    first = np.arange(len(points))
    first[used] = used[_first_near(points[used], _SAME * shortest)]
    if len(doubled := used[first[used] != used]):
        caution(
            f"{label} has {len(doubled):,} doubled node(s), such as at "
            f"{_point_text(points[doubled[0]])}. They would make a hidden wall, and are merged. "
            "A wall that is meant needs a gap."
        )
    single = [_without_duplicate_cells(first[cells]) for cells in kinds]
    if extra := sum(map(len, kinds)) - sum(map(len, single)):
        caution(f"{label} has {extra:,} doubled cell(s), which are merged.")
    return points, single[0], single[1]


def warn_of_hanging_nodes(label: str, mesh: Mesh) -> None:
    """Warn of nodes that lie on a cell's edge without being one of that cell's corners."""
    import shapely

    points, walls = mesh.points[:], scanning.walls(mesh)
    lines, nodes = shapely.linestrings(points[walls]), np.unique(walls)
    tree = shapely.STRtree(shapely.points(points[nodes]))
    wall, near = tree.query(lines, "dwithin", _SAME * shapely.length(lines))
    hanging = np.unique(nodes[near][(walls[wall] != nodes[near, None]).all(axis=1)])
    if len(hanging):
        caution(
            f"{label} has {len(hanging):,} hanging node(s), such as at "
            f"{_point_text(points[hanging[0]])}. Nothing crosses the seam there. Join the surfaces "
            "(in gmsh, with Coherence), and mesh again."
        )


def may_have_doubles(mesh: Mesh) -> bool:
    """Test by hashing whether a mesh too large to load may have duplicate nodes or cells."""
    reach = max(float(np.abs(points).max()) for points in scanning.blocks(mesh.points))
    step = 1e-10 * reach or 1.0
    return _has_equal_rows(mesh.points, lambda rows: np.rint(rows / step)) or _has_equal_rows(
        mesh.cells, np.sort
    )


def _has_equal_rows(table: Rows, normal_form: Callable[[Array], Array]) -> bool:
    def hashes(rows: Array) -> Ints:
        keys = np.zeros(len(rows), np.uint64)
        for column in normal_form(rows).astype(np.int64).T:
            keys += column.view(np.uint64)
            keys *= np.uint64(0x9E3779B97F4A7C15)
            keys ^= keys >> np.uint64(32)
        return keys

    return any((keys[1:] == keys[:-1]).any() for keys in scanning.sorted_keys(table, hashes))


def _first_near(points: Floats, reach: float) -> Ints:
    """Return for each point the index of the first point within the distance `reach` of it."""
    from scipy.spatial import KDTree

    earlier, later = KDTree(points).query_pairs(reach, output_type="ndarray").T
    first = np.arange(len(points))
    np.minimum.at(first, later, earlier)
    return first[first]


def _without_duplicate_cells(cells: Ints) -> Ints:
    corners = np.sort(cells)
    order = np.lexsort(corners.T)
    is_repeat = (corners[order[1:]] == corners[order[:-1]]).all(axis=1)
    return np.delete(cells, order[1:][is_repeat], axis=0)


def _point_text(point: Floats) -> str:
    return f"({point[0]:g}, {point[1]:g})"
