"""Meshes in .msh and .xdmf files. A file NAME.frame.json beside one places it on the map."""

from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np

from hpccrime.arrays import Array, Floats, Ints
from hpccrime.case.text import require_file
from hpccrime.errors import InputError, naming, one_line
from hpccrime.geometry.frame import Frame
from hpccrime.geometry.hdf5 import read_hdf5
from hpccrime.geometry.mesh import Mesh, Rows, without_unused_points
from hpccrime.geometry.meshing import QUADRILATERAL, TRIANGLE, gmsh_arrays, gmsh_session

SUFFIXES = (".msh", ".xdmf")
#: An .xdmf of more triangles than this is not loaded by one rank: each reads its own rows.
LARGE = 500_000
_TOPOLOGIES = {"triangle": 3, "quadrilateral": 4}


@dataclass(frozen=True)
class StoredRows:
    """The first columns of an HDF5 dataset, read when asked for."""

    path: Path
    name: str
    shape: tuple[int, ...]

    def __getitem__(self, rows: slice) -> Array:
        with read_hdf5(self.path) as file:
            values: Array = file[self.name][rows, : self.shape[1]]
        return values


def read_mesh(path: Path) -> tuple[Mesh, Frame]:
    require_file(path)
    with naming(path):
        if path.suffix.lower() not in SUFFIXES:
            raise InputError("a mesh must be a .msh or .xdmf file. For a map, set domain.boundary.")
        try:
            mesh = _read_msh(path) if path.suffix.lower() == ".msh" else _read_xdmf(path)
            beside = path.with_suffix(".frame.json")
            return mesh, Frame.from_json(beside.read_text()) if beside.exists() else Frame()
        except (OSError, KeyError, ValueError, IndexError, ElementTree.ParseError) as error:
            raise InputError(f"cannot be read ({one_line(error)}). Save it again.") from None


def write_mesh(path: Path, mesh: Mesh, frame: Frame) -> None:
    points, cells = mesh.points[:], mesh.cells[:]
    if path.suffix.lower() == ".msh":
        path.touch()  # Fails with a reason, which gmsh would not give.
        with gmsh_session() as gmsh:
            surface = gmsh.model.addDiscreteEntity(2)
            padded = np.column_stack([points, np.zeros(len(points))]).ravel()
            gmsh.model.mesh.addNodes(2, surface, np.arange(len(points)) + 1, padded)
            gmsh.model.mesh.addElementsByType(surface, TRIANGLE, [], cells.ravel() + 1)
            gmsh.model.addPhysicalGroup(2, [surface])
            gmsh.write(str(path))
    else:
        with h5py.File(path.with_suffix(".h5"), "w") as file:
            file["points"], file["cells"] = points, cells.astype(np.int64)
        root = ElementTree.Element("Xdmf", Version="3.0")
        grid = ElementTree.SubElement(ElementTree.SubElement(root, "Domain"), "Grid", Name="mesh")
        describe_mesh(grid, mesh, path.with_suffix(".h5").name)
        ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
    path.with_suffix(".frame.json").write_text(frame.to_json())


def describe_mesh(grid: ElementTree.Element, mesh: Mesh, file: str) -> None:
    """Describe, in XDMF, the datasets `points` and `cells` of an HDF5 file."""
    count, corners = mesh.cells.shape
    kind = "Triangle" if corners == 3 else "Quadrilateral"
    topology = ElementTree.SubElement(
        grid, "Topology", TopologyType=kind, NumberOfElements=str(count)
    )
    describe_data(topology, f"{file}:/cells", mesh.cells.shape, "Int")
    geometry = ElementTree.SubElement(grid, "Geometry", GeometryType="XY")
    describe_data(geometry, f"{file}:/points", mesh.points.shape)


def describe_data(
    parent: ElementTree.Element, text: str, shape: tuple[int, ...], kind: str = "Float"
) -> None:
    item = ElementTree.SubElement(parent, "DataItem", NumberType=kind, Precision="8")
    item.set("Dimensions", " ".join(map(str, shape)))
    item.set("Format", "HDF" if ":/" in text else "XML")
    item.text = text


def _read_msh(path: Path) -> Mesh:
    with path.open("rb") as stream:
        # gmsh would run anything else as a script.
        if not stream.read(11) == b"$MeshFormat":
            raise ValueError("it does not start with $MeshFormat")
    with gmsh_session() as gmsh:
        gmsh.merge(str(path))
        if set(gmsh.model.mesh.getElementTypes(2)) - {TRIANGLE, QUADRILATERAL}:
            raise InputError("it has curved cells. Save a first-order mesh; see solver.degree.")
        points, triangles = gmsh_arrays(gmsh, TRIANGLE)
        return _tidy(points, triangles, gmsh_arrays(gmsh, QUADRILATERAL)[1])


def _read_xdmf(path: Path) -> Mesh:
    root = ElementTree.parse(path).getroot()
    geometry = root.find(".//Geometry/DataItem")
    for topology in root.iter("Topology"):
        corners = _TOPOLOGIES.get(topology.get("TopologyType", topology.get("Type", "")).lower())
        if corners and geometry is not None:
            points, cells = _data(path, geometry, 2), _data(path, topology[0], corners)
            if corners == 3 and cells.shape[0] > LARGE:
                return Mesh(points, cells)
            found, empty = cells[:].astype(np.int64), np.empty((0, 7 - corners), np.int64)
            return _tidy(points[:], *((found, empty) if corners == 3 else (empty, found)))
    raise InputError("it has no first-order triangles or quadrilaterals. Save a plane mesh.")


def _data(path: Path, item: ElementTree.Element, columns: int) -> Rows:
    text = (item.text or "").strip()
    if item.get("Format", "XML") == "XML":
        rows = int(item.attrib["Dimensions"].split()[0])
        return np.array(text.split(), float).reshape(rows, -1)[:, :columns]
    file, _, name = text.rpartition(":")
    with read_hdf5(path.parent / file) as stored:
        return StoredRows(path.parent / file, name, (len(stored[name]), columns))


def _tidy(points: Floats, triangles: Ints, quadrilaterals: Ints) -> Mesh:
    """One kind of cell: quadrilaterals stay only if they are alone, and all parallelograms."""
    a, b, c, d = points[quadrilaterals.T]
    parallel = np.abs(a + c - b - d).sum(axis=1) <= 1e-9 * np.abs(c - a).sum(axis=1)
    cells = quadrilaterals
    if len(triangles) or not parallel.all():
        halves = [quadrilaterals[:, [0, 1, 2]], quadrilaterals[:, [0, 2, 3]]]
        cells = np.concatenate([triangles, *halves])
    if not len(cells):
        raise InputError("it has no triangles or quadrilaterals. Save a plane mesh.")
    mesh = without_unused_points(points.astype(float), cells)
    if not (mesh.areas() > 0).all():
        raise InputError("it has cells without area in the x-y plane. Mesh the domain again.")
    return mesh
