"""A mesh that is read a block at a time gives what the whole mesh gives."""

import hashlib
import tracemalloc

import numpy as np
import pytest

from hpccrime.analysis import canvas
from hpccrime.errors import InputError
from hpccrime.geometry import mesh_files, scanning
from hpccrime.geometry.distribution import LocalRows
from hpccrime.geometry.domain import Geometry, outline_of
from hpccrime.geometry.frame import Frame
from hpccrime.geometry.grid import Grid
from hpccrime.geometry.mesh import Mesh, rectangle
from hpccrime.geometry.seams import may_have_doubles
from hpccrime.geometry.subdivision import subdivided
from tests.support import shuffled

GRID = Grid((0.0, 0.0), 0.25, (8, 12))


def bent(cells):
    """The rectangle 3 by 2, in triangles of many sizes."""
    mesh = shuffled(rectangle((1, 1), cells, triangles=True))
    return Mesh(mesh.points**1.3 * (3, 2), mesh.cells)


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """Gives a mesh as it is read from a file of many blocks."""
    monkeypatch.setattr(mesh_files, "LARGE", 10)
    monkeypatch.setattr(scanning, "block_rows", lambda count: max(200, count // 30))
    monkeypatch.setattr(scanning, "_KEYS_AT_ONCE", 500)
    monkeypatch.setattr(canvas, "_AT_ONCE", 300)

    def store(mesh):
        mesh_files.write_mesh(tmp_path / "a.xdmf", mesh, Frame())
        return mesh_files.read_mesh(tmp_path / "a.xdmf")[0]

    return store


def test_blocks_give_the_figures_of_the_whole(stored):
    mesh = stored(whole := bent((31, 23)))
    assert scanning.mean_area(mesh) == whole.areas().mean()
    assert scanning.bounds(mesh).tolist() == [0, 0, 3, 2]
    assert len(scanning.walls(mesh)) == 2 * (31 + 23)
    assert outline_of(Geometry(mesh, Frame())).area == pytest.approx(6)
    weights = np.zeros(mesh.size)
    for ids, part in scanning.parts(mesh):
        weights[ids] += part.weights()
    assert weights == pytest.approx(whole.weights())
    image = canvas.MeshCanvas(mesh, GRID).image(lambda rows: whole.points[rows] @ (2, -5))
    assert image.ravel() == pytest.approx(GRID.all_centres() @ (2, -5))


@pytest.mark.usefixtures("stored")
def test_the_mean_area_is_rounded_as_numpy_rounds_it():
    """Another order of summing gives the same bits on many meshes, so one mesh cannot show it."""
    for columns in range(20, 50):
        mesh = bent((columns, 23))
        assert scanning.mean_area(mesh) == mesh.areas().mean()


def test_faults_are_found_across_blocks(stored):
    whole = bent((31, 23))
    assert not may_have_doubles(stored(whole))
    assert may_have_doubles(Mesh(whole.points, np.vstack([whole.cells, whole.cells[0, ::-1]])))
    assert may_have_doubles(Mesh(np.vstack([whole.points, whole.points[0]]), whole.cells))
    with pytest.raises(InputError, match="names a node that it does not have"):
        stored(Mesh(whole.points, np.vstack([whole.cells, [0, 1, whole.size]])))


@pytest.mark.usefixtures("stored")
def test_a_picture_takes_less_memory_than_the_points_of_its_mesh():
    whole = bent((250, 200))
    mesh = Mesh(LocalRows(whole.points.shape, 0, whole.points), whole.cells)
    canvas.MeshCanvas(bent((2, 2)), GRID).image(lambda rows: np.ones(9))  # Loads the kernels.
    tracemalloc.start()
    try:
        canvas.MeshCanvas(mesh, GRID).image(lambda rows: whole.points[rows, 0].copy())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < whole.points.nbytes


@pytest.mark.parametrize(
    ("triangles", "digest"), [(True, "e2b9df7c6072561c"), (False, "f751583ac44e5f8d")]
)
def test_fine_points_keep_the_numbers_that_stored_runs_have(triangles, digest):
    """The digests are from the first release."""
    square = rectangle((4, 2), (4, 2), triangles=triangles).loaded()
    order = 7 * np.arange(15) % 15
    fine = subdivided(Mesh(square.points[order], np.argsort(order)[square.cells]), 4)
    values = np.concatenate([fine.points[:], fine.cells[:]], axis=None).astype("<f8")
    assert hashlib.sha256(values.tobytes()).hexdigest()[:16] == digest
