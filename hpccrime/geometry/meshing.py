"""Triangulate a clean outline with gmsh."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from hpccrime import stack
from hpccrime.arrays import Floats, Ints
from hpccrime.errors import InputError, one_line
from hpccrime.geometry.mesh import Mesh, without_unused_points
from hpccrime.parallel import watchdog

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

#: The most vertices that gmsh, which uses one core, may make. For more, `domain.refine` is faster.
MOST_VERTICES = 2_000_000
TRIANGLE, QUADRILATERAL = 2, 3  # gmsh's element types


def vertices_for(area: float, size: float) -> float:
    """Estimate the vertices needed to cover `area` with equilateral triangles of edge `size`."""
    return area / (np.sqrt(3) / 2) / size / size


@contextmanager
def gmsh_session() -> Iterator[Any]:
    gmsh = stack.gmsh()
    if gmsh.isInitialized():
        raise InputError("gmsh is already in use in this program. Call gmsh.finalize() first.")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    _restore_signals()
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        yield gmsh
    except Exception as error:
        if type(error) is not Exception:  # gmsh's own errors are plain Exceptions.
            raise
        raise InputError(f"gmsh failed: {one_line(error)}. Check the file.") from None
    finally:
        gmsh.finalize()
        _restore_signals()


def _restore_signals() -> None:
    """Reinstall Python's signal handlers. gmsh's PETSc resets them, so SIGTERM would kill a run."""
    watchdog.answer_signal()
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGPIPE, signal.SIGHUP):
            if (handler := signal.getsignal(number)) is not None:
                signal.signal(number, handler)


def gmsh_arrays(gmsh: Any, kind: int) -> tuple[Floats, Ints]:
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(tags)
    cells = np.searchsorted(tags[order], gmsh.model.mesh.getElementsByType(kind)[1])
    nodes = gmsh.model.mesh.getElementProperties(kind)[3]
    return coordinates.reshape(-1, 3)[order], cells.reshape(-1, nodes)


def triangulate(area: "BaseGeometry", size: float) -> Mesh:
    """Mesh an area with edges of about `size`, dropping any part that is narrower than that."""
    from hpccrime.geometry.outline import resampled

    if (vertices := vertices_for(area.area, size)) > MOST_VERTICES:
        raise InputError(
            f"this size needs about {vertices:.2g} vertices, and one core meshes "
            f"{MOST_VERTICES:,} at most. Give a larger size, and set domain.refine."
        )
    parts = resampled(area, size)
    with gmsh_session() as gmsh:
        geometry = gmsh.model.geo
        for rings in parts:
            geometry.addPlaneSurface([_add_curve_loop(geometry, ring, size) for ring in rings])
        geometry.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.option.setNumber("Mesh.Smoothing", 3)
        gmsh.model.mesh.generate(2)
        points, triangles = gmsh_arrays(gmsh, TRIANGLE)
        return without_unused_points(points[:, :2], triangles)


def _add_curve_loop(geometry: Any, ring: Floats, size: float) -> int:
    points = [geometry.addPoint(x, y, 0, size) for x, y in ring]
    lines = [geometry.addLine(a, b) for a, b in zip(points, points[1:] + points[:1], strict=True)]
    for line in lines:
        # The outline's points are already evenly spaced, so gmsh must add none between them.
        geometry.mesh.setTransfiniteCurve(line, 2)
    return int(geometry.addCurveLoop(lines))
