"""Check that a mesh from a file lies flat, since the model uses only its x and y."""

import numpy as np

from hpccrime.arrays import Flags, Floats, Ints
from hpccrime.errors import InputError, caution
from hpccrime.geometry.mesh import Rows
from hpccrime.geometry.scanning import blocks

#: Heights that differ by less than this share of the mesh's width are rounding errors.
_LEVEL = 1e-4
#: A cell stands upright if it covers less than this share of its own area when seen from above.
_UPRIGHT = 1e-6


def is_level(points: Rows) -> bool:
    """Return whether the points have no z, or all the same z."""
    if points.shape[1] < 3 or not points.shape[0]:
        return True
    extremes = [(each.min(axis=0), each.max(axis=0)) for each in blocks(points)]
    *sides, height = np.ptp(np.concatenate(extremes), axis=0)
    return not height > _LEVEL * max(sides)


def check_flatness(label: str, points: Floats, triangles: Ints) -> None:
    """Warn of a surface that is tilted or curved. Refuse one that has no view from above."""
    if is_level(used := points[np.unique(triangles)]):
        return
    a, b, c = points[triangles.T]
    normals = np.cross(b - a, c - a)
    areas, covered = np.linalg.norm(normals, axis=1), np.abs(normals[:, 2])
    heights = f"z goes from {used[:, 2].min():.4g} to {used[:, 2].max():.4g}"
    if (covered <= _UPRIGHT * areas).any() or _has_fold(triangles, normals[:, 2] < 0):
        raise InputError(
            f"it stands upright or folds over itself ({heights}), and the model uses only x and "
            "y. Save a mesh that lies in the x-y plane."
        )
    caution(
        f"{label} is tilted or curved ({heights}), and the model uses only x and y. The mesh is "
        f"flattened as seen from above, which leaves {100 * covered.sum() / areas.sum():.4g}% of "
        "its area. For true distances, save a mesh that lies in the x-y plane."
    )


def _has_fold(triangles: Ints, is_clockwise: Flags) -> bool:
    """Return whether two different triangles lie on the same side of an edge that they share."""
    turned = np.where(is_clockwise[:, None], triangles[:, ::-1], triangles).astype(np.int64)
    turned = turned[np.unique(np.sort(turned), axis=0, return_index=True)[1]]
    edges = turned * (turned.max() + 1) + np.roll(turned, 1, axis=1)
    return len(np.unique(edges)) < edges.size
