"""Read the points and cells of an XDMF file. Includes and external entities are never resolved."""

import os
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from hpccrime.arrays import Ints
from hpccrime.case.text import require_file
from hpccrime.errors import InputError, caution
from hpccrime.geometry.hdf5 import StoredRows, own_dataset, read_hdf5
from hpccrime.geometry.mesh import Rows

CORNERS_ONLY = "{} has curved cells, and only their corners are used; see solver.degree."
#: A cell's numbers of corners and of nodes, by XDMF topology name. Its corners are listed first.
_TOPOLOGIES = {
    "triangle": (3, 3),
    "quadrilateral": (4, 4),
    **dict.fromkeys(("triangle_6", "tri_6"), (3, 6)),
    **dict.fromkeys(("quadrilateral_8", "quad_8"), (4, 8)),
    **dict.fromkeys(("quadrilateral_9", "quad_9"), (4, 9)),
}
#: (corners, nodes) for each cell code of a mixed topology. Code 34 is a curved edge, not a cell.
_CODES = {4: (3, 3), 5: (4, 4), 34: (0, 3), 35: (4, 9), 36: (3, 6), 37: (4, 8)}
#: XDMF's codes for points, lines and polygons. In a mixed topology a node count follows each.
_COUNTED, _POLYGON = (1, 2, 3), 3


def read_xdmf(path: Path) -> tuple[Rows, Rows, Rows]:
    """Return the points (with any z), triangles and quadrilaterals. HDF5 data may stay unread."""
    root = ElementTree.parse(path).getroot()
    geometry = root.find(".//Geometry/DataItem")
    known = (*_TOPOLOGIES, "mixed")
    topologies = [each for each in root.iter("Topology") if _cell_type(each) in known]
    if geometry is None or not topologies:
        raise InputError("it has no triangles or quadrilaterals of its own. Save a plane mesh.")
    linear = ("triangle", "quadrilateral")
    topology = min(topologies, key=lambda each: _cell_type(each) not in linear)
    for grid in root.iterfind(".//Grid[@CollectionType='Spatial']"):
        if len(grid.findall("Grid")) > 1:
            caution(f"{path} holds several grids, and only one is used. Save them as one.")
    points = _read_item(path, geometry, None, 3)
    cells: dict[int, Rows] = {corners: np.empty((0, corners), np.int64) for corners in (3, 4)}
    if _cell_type(topology) == "mixed":
        values = _read_item(path, topology[0], 1, None)[:].ravel().astype(np.int64)
        cells |= _split_mixed(path, values)
    else:
        corners, nodes = _TOPOLOGIES[_cell_type(topology)]
        cells[corners] = _read_item(path, topology[0], nodes, corners)
        if nodes > corners:
            caution(CORNERS_ONLY.format(path))
            # Load the cells: the nodes that are not corners are removed only from a mesh in memory.
            cells[corners] = cells[corners][:]
    return points, cells[3], cells[4]


def _cell_type(topology: ElementTree.Element) -> str:
    return topology.get("TopologyType", topology.get("Type", "")).lower()


def _read_item(
    path: Path, item: ElementTree.Element, width: int | None, columns: int | None
) -> Rows:
    """Return the first `columns` of a DataItem. Flat data is reshaped to rows of `width` values."""
    text = (item.text or "").strip()
    if item.get("Format", "XML") == "XML":
        shape = (-1, width) if width else (int(item.attrib["Dimensions"].split()[0]), -1)
        return np.array(text.split(), float).reshape(shape)[:, :columns]
    file_name, _, name = text.rpartition(":")
    require_file(file := path.parent / file_name)
    if not Path(os.path.abspath(file)).is_relative_to(os.path.abspath(path.parent)):
        caution(f"{path} takes its mesh from {file}, which is outside its folder.")
    with read_hdf5(file) as stored:
        dataset = own_dataset(stored, name)
        if dataset.ndim == 2 and columns:
            return StoredRows(file, name, (len(dataset), min(columns, dataset.shape[1])))
        return np.asarray(dataset).reshape(-1, width or 1)[:, :columns]


def _split_mixed(path: Path, values: Ints) -> dict[int, Ints]:
    """Extract the triangles and quadrilaterals from a mixed topology, keyed by corner count."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import breadth_first_order

    # To avoid a Python loop, treat every value as a cell code that links to where the next cell
    # would start. The real cells are the chain of links from the first value to the end.
    size, is_counted = len(values), np.isin(values, _COUNTED)
    nodes = np.where(is_counted, np.roll(values, -1), 0)
    corners = np.where(values == _POLYGON, nodes, 0)
    for code, counts in _CODES.items():
        corners[values == code], nodes[values == code] = counts
    first = np.arange(size) + 1 + is_counted
    starts = np.flatnonzero((nodes > 0) & (nodes <= size - first))
    ends = (starts.astype(np.int32), (first + nodes)[starts].astype(np.int32))
    links = coo_array((np.ones(len(starts)), ends), (size + 1, size + 1))
    chain = breadth_first_order(links.tocsr(), 0, return_predecessors=False)
    cells = chain[:-1]
    if chain[-1] != size or (corners[cells] > 4).any():
        raise InputError(
            "it has cells other than triangles, quadrilaterals, lines and points. "
            "Save a plane mesh."
        )
    if ((corners[cells] > 0) & (nodes[cells] > corners[cells])).any():
        caution(CORNERS_ONLY.format(path))
    return {
        count: values[first[cells[corners[cells] == count], None] + np.arange(count)]
        for count in (3, 4)
    }
