import json

import h5py
import numpy as np
import pytest

from hpccrime import InputError
from hpccrime.errors import holding
from hpccrime.fields.inputs import Inputs
from hpccrime.geometry.domain import Geometry
from hpccrime.geometry.frame import Frame
from hpccrime.geometry.mesh import Mesh, rectangle
from hpccrime.geometry.mesh_files import LARGE, read_mesh, write_mesh
from hpccrime.geometry.meshing import gmsh_session

SQUARE = rectangle((4, 4), (2, 2), triangles=True).loaded()


def read(path):
    with holding() as said:
        return read_mesh(path)[0], " ".join(said)


def is_square(mesh):
    return np.array_equal(mesh.points[:], SQUARE.points) and np.array_equal(
        mesh.cells[:], SQUARE.cells
    )


def msh(path, points, cells):
    """MSH 2.2, which lists a cell once for each of its physical groups."""
    points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    nodes = [f"{k} {x!r} {y!r} {z!r}" for k, (x, y, z) in enumerate(points.tolist(), 1)]
    elements = [f"{k} 2 2 1 1 {a} {b} {c}" for k, (a, b, c) in enumerate(cells + 1, 1)]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(nodes), *nodes, "$EndNodes"]
    lines += ["$Elements", len(elements), *elements, "$EndElements", ""]
    path.write_text("\n".join(map(str, lines)))
    return path


def xdmf(path, points, cells, kind="Triangle"):
    def item(values):
        if isinstance(values, str):
            return f'<DataItem Format="HDF">{values}</DataItem>'
        size = " ".join(map(str, np.shape(values)))
        return f'<DataItem Dimensions="{size}">{" ".join(map(str, np.ravel(values)))}</DataItem>'

    grid = f'<Geometry>{item(points)}</Geometry><Topology Type="{kind}">{item(cells)}</Topology>'
    path.write_text(f"<Xdmf><Domain><Grid>{grid}</Grid></Domain></Xdmf>")
    return path


def side_by_side(west, east, gap=0.0):
    shift = [west.points[:, 0].max() + gap, 0]
    points = np.concatenate([west.points, east.points + shift])
    return points, np.concatenate([west.cells, east.cells + west.size])


@pytest.mark.parametrize("save", [msh, xdmf])
class TestSeams:
    def test_a_sound_mesh_keeps_its_numbering(self, save, tmp_path):
        points, cells = side_by_side(SQUARE, SQUARE, gap=0.01)
        points, cells = points[::-1], (len(points) - 1 - cells)[::-1]
        mesh, said = read(save(tmp_path / f"a.{save.__name__}", points, cells))
        assert (mesh.points.tolist(), mesh.cells.tolist()) == (points.tolist(), cells.tolist())
        assert said == ""

    def test_doubled_cells_are_merged(self, save, tmp_path):
        cells = np.concatenate([SQUARE.cells, SQUARE.cells[4:, ::-1]])
        mesh, said = read(save(tmp_path / f"a.{save.__name__}", SQUARE.points, cells))
        assert is_square(mesh)
        assert "4 doubled cell(s)" in said

    @pytest.mark.parametrize("gap", [0, 1e-7])
    def test_doubled_nodes_are_merged(self, save, gap, tmp_path):
        mesh, said = read(save(tmp_path / f"a.{save.__name__}", *side_by_side(SQUARE, SQUARE, gap)))
        assert (mesh.size, mesh.parts()) == (15, 1)
        assert "3 doubled node(s), such as at (4, 0)" in said

    def test_hanging_nodes_are_named(self, save, tmp_path):
        finer = rectangle((4, 4), (2, 4), triangles=True).loaded()
        said = read(save(tmp_path / f"a.{save.__name__}", *side_by_side(SQUARE, finer)))[1]
        assert "2 hanging node(s), such as at (4, 1)" in said


def xdmf_with_hdf5(path, points, cells):
    with h5py.File(path.with_suffix(".h5"), "w") as file:
        file["points"], file["cells"] = points, cells
    return xdmf(path, f"{path.stem}.h5:/points", f"{path.stem}.h5:/cells")


@pytest.mark.parametrize(
    ("save", "name"), [(msh, "a.msh"), (xdmf, "a.xdmf"), (xdmf_with_hdf5, "a.xdmf")]
)
class TestHeights:
    x, y = SQUARE.points.T

    def test_a_constant_z_is_fine_whatever_no_cell_uses(self, save, name, tmp_path):
        points = np.column_stack([self.x, self.y, 180 + 1e-6 * self.x])
        mesh, said = read(save(tmp_path / name, np.vstack([points, [0, 0, 0]]), SQUARE.cells))
        assert is_square(mesh)
        assert said == ""

    @pytest.mark.parametrize("z", [0.75 * x, 0.75 * abs(y - 2)], ids=["tilted", "roof"])
    def test_a_surface_is_flattened_with_a_warning(self, save, name, z, tmp_path):
        cells = np.concatenate([SQUARE.cells[:4], SQUARE.cells[4:, ::-1], SQUARE.cells[:1]])
        mesh, said = read(save(tmp_path / name, np.column_stack([self.x, self.y, z]), cells))
        assert mesh.areas().sum() == 16
        assert f"is tilted or curved (z goes from 0 to {z.max():g})" in said
        assert "leaves 80% of its area" in said

    @pytest.mark.parametrize(
        "columns",
        [(x, np.cos(np.pi / 2) * y, y), (x, 0 * y, y), (np.where(x > 2, 1, x), y, x)],
        ids=["turned", "upright", "folded"],
    )
    def test_a_surface_with_no_view_from_above_is_refused(self, save, name, columns, tmp_path):
        with pytest.raises(InputError, match=r"stands upright or folds .* in the x-y plane"):
            read(save(tmp_path / name, np.column_stack(columns), SQUARE.cells))


def test_a_large_mesh_has_its_heights_checked(monkeypatch, tmp_path):
    monkeypatch.setattr("hpccrime.geometry.mesh_files.LARGE", 4)
    for slope in (0, 0.75):
        points = np.column_stack([SQUARE.points, 7 + slope * SQUARE.points[:, 0]])
        mesh, said = read(xdmf_with_hdf5(tmp_path / "a.xdmf", points, SQUARE.cells))
        assert is_square(mesh)
        assert ("is tilted" in said) == isinstance(mesh.cells, np.ndarray) == bool(slope)


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (4.1, 0), (4.1, 1)])
@pytest.mark.parametrize("is_periodic", [True, False])
def test_periodic_sides_get_a_warning(version, binary, is_periodic, tmp_path):
    with gmsh_session() as gmsh:
        gmsh.model.occ.addRectangle(0, 0, 0, 4, 4)
        gmsh.model.occ.synchronize()
        if is_periodic:
            gmsh.model.mesh.setPeriodic(1, [2], [4], (np.eye(4) + 4 * np.eye(4, k=3)).ravel())
        gmsh.model.mesh.generate(2)
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", binary)
        gmsh.write(str(path := tmp_path / "a.msh"))
    mesh, said = read(path)
    assert mesh.areas().sum() == pytest.approx(16)
    assert ("$Periodic section, which is ignored" in said) == is_periodic


@pytest.mark.parametrize("start", ['(1 "meshio 5.3.5")\n(2 3)\n', '\r\n(0 "GAMBIT to Fluent")\r\n'])
def test_a_mesh_of_ansys_is_named_with_the_fix(start, hpccrime_says, tmp_path):
    (path := tmp_path / "a.msh").write_text(start + "(10 (0 1 9 0))\n")
    (case := tmp_path / "a.toml").write_text(
        '[domain]\nmesh = "a.msh"\n[parameters]\neta = 0.06\n[time]\nend = 0.1'
    )
    said = hpccrime_says("check", case, code=2)
    assert f"domain.mesh: {path}: it is in ANSYS's format" in said
    assert 'file_format="gmsh22"' in said


def test_a_large_mesh_is_loaded_only_if_it_has_doubles(tmp_path):
    sound = rectangle((1, 1), (501, 500), triangles=True).loaded()
    assert len(sound.cells) > LARGE
    write_mesh(path := tmp_path / "a.xdmf", sound, Frame())
    assert not isinstance(read(path)[0].cells, np.ndarray)
    write_mesh(
        path,
        Mesh(*side_by_side(sound, rectangle((1, 1), (1, 500), triangles=True).loaded())),
        Frame(),
    )
    assert read(path)[0].size == sound.size + 501


def test_a_mixed_topology_gives_its_triangles(tmp_path):
    triangles = np.column_stack([np.full(8, 4), SQUARE.cells])
    values = [1, 1, 4, 2, 2, 4, 5, *triangles[:5].flat, 2, 3, 0, 1, 2, *triangles[5:].flat]
    assert is_square(read(xdmf(tmp_path / "a.xdmf", SQUARE.points, values, "Mixed"))[0])
    for wrong in ([*values, 6, 0, 1, 2, 3], values[:-1]):
        with pytest.raises(InputError, match="cells other than"):
            read(xdmf(tmp_path / "a.xdmf", SQUARE.points, wrong, "Mixed"))


@pytest.mark.parametrize("form", ["msh", "Triangle_6", "Mixed"])
def test_second_order_cells_give_their_corners(form, tmp_path):
    with gmsh_session() as gmsh:
        gmsh.merge(str(path := msh(tmp_path / "a.msh", SQUARE.points, SQUARE.cells)))
        gmsh.model.mesh.setOrder(2)
        gmsh.write(str(path))
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        points = coordinates.reshape(-1, 3)[np.argsort(tags)]
        cells = gmsh.model.mesh.getElementsByType(9)[1].reshape(-1, 6).astype(int) - 1
    if form != "msh":
        cells = np.insert(cells, 0, 36, axis=1).ravel() if form == "Mixed" else cells
        path = xdmf(tmp_path / "a.xdmf", points, cells, form)
    mesh, said = read(path)
    assert mesh.size == SQUARE.size
    assert np.array_equal(mesh.points[mesh.cells], SQUARE.points[SQUARE.cells])
    assert "only their corners" in said


@pytest.mark.parametrize("name", ["a.msh.opt", "a.msh"])
def test_gmsh_runs_no_script(name, tmp_path):
    path = msh(tmp_path / "a.msh", SQUARE.points, SQUARE.cells)
    with (tmp_path / name).open("a") as script:
        script.write(f'Printf("ran") > "{tmp_path}/ran";\n')
    assert is_square(read(path)[0])
    assert not (tmp_path / "ran").exists()


def test_a_script_under_the_name_of_a_mesh_is_not_run(tmp_path):
    (path := tmp_path / "a.msh").write_text(f'Printf("ran") > "{tmp_path}/ran";\n')
    with pytest.raises(InputError):
        read(path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("way", ["link", "soft", "raw", "virtual", "entity", "include"])
def test_an_xdmf_file_fetches_nothing_from_other_files(way, tmp_path):
    other, points = tmp_path / "other", SQUARE.points
    path = xdmf(tmp_path / "a.xdmf", "a.h5:/points", SQUARE.cells)
    with h5py.File(other, "w") as file:
        file["points"] = points
    with h5py.File(tmp_path / "a.h5", "w") as file:
        if way == "link":
            file["points"] = h5py.ExternalLink(str(other), "points")
        elif way == "soft":
            file["outside"] = h5py.ExternalLink(str(other), "points")
            file["points"] = h5py.SoftLink("/outside")
        elif way == "raw":
            other.write_bytes(points.tobytes())
            file.create_dataset("points", points.shape, float, external=str(other))
        elif way == "virtual":
            layout = h5py.VirtualLayout(points.shape, float)
            layout[:] = h5py.VirtualSource(str(other), "points", points.shape)
            file.create_virtual_dataset("points", layout)
        else:
            xdmf(other, points, SQUARE.cells)
            entity = f'<!DOCTYPE Xdmf [<!ENTITY e SYSTEM "{other}">]><Xdmf>&e;</Xdmf>'
            namespace = 'xmlns:xi="http://www.w3.org/2001/XInclude"'
            include = f'<Xdmf {namespace}><xi:include href="{other}"/></Xdmf>'
            path.write_text(entity if way == "entity" else include)
    with pytest.raises(InputError, match=r"another file|entity|of its own"):
        read(path)


def test_a_stored_run_keeps_a_mesh_with_doubles(tmp_path):
    """As the first release stored one."""
    from hpccrime import stack
    from hpccrime.storage.domain_file import read_domain, write_domain

    points, cells = side_by_side(SQUARE, SQUARE)
    doubled = Mesh(points, np.concatenate([cells, cells[:2]]))
    write_domain(stack.mpi().COMM_SELF, tmp_path / "domain.h5", Inputs(Geometry(doubled, Frame())))
    stored = read_domain(tmp_path / "domain.h5").place.base
    assert (stored.size, len(stored.cells)) == (18, 18)


def halves(path, *, joined):
    """A square of side 4 from gmsh, in two halves. The western one is in two physical groups."""
    with gmsh_session() as gmsh:
        west, east = (gmsh.model.occ.addRectangle(x, 0, 0, 2, 4) for x in (0, 2))
        if joined:
            gmsh.model.occ.removeAllDuplicates()
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(2, [west, east])
        gmsh.model.addPhysicalGroup(2, [west])
        gmsh.model.mesh.setSize(gmsh.model.getEntities(0), 2)
        gmsh.model.mesh.generate(2)
        gmsh.option.setNumber("Mesh.MshFileVersion", 2.2)
        gmsh.write(str(path))
    return path


def test_the_surfaces_of_gmsh_are_one_ground_however_they_are_saved(hpccrime_says, tmp_path):
    (case := tmp_path / "a.toml").write_text(
        '[domain]\nmesh = "a.msh"\n[parameters]\neta = 0.06\n[time]\nend = 0.1'
    )
    nodes = []
    for joined in (True, False):
        mesh = read(halves(tmp_path / "a.msh", joined=joined))[0]
        assert (mesh.areas().sum(), mesh.parts()) == (pytest.approx(16), 1)
        nodes.append(json.loads(hpccrime_says("check", case, "--json"))["vertices"])
    assert nodes == [mesh.size] * 2
