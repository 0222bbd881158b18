"""`domain.h5`: the mesh or lattice, and the data of the case's fields. With it a run needs none of
the files that it started from."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpccrime.arrays import Array
from hpccrime.errors import InputError, one_line
from hpccrime.geometry.domain import Geometry, Place
from hpccrime.geometry.frame import Frame
from hpccrime.geometry.grid import Grid, Image
from hpccrime.geometry.hdf5 import read_hdf5
from hpccrime.geometry.inputs import Inputs
from hpccrime.geometry.lattice import Lattice
from hpccrime.geometry.mesh import Mesh, Rows
from hpccrime.geometry.mesh_files import LARGE, StoredRows
from hpccrime.parallel.collective import Comm
from hpccrime.parallel.layout import share
from hpccrime.storage import files
from hpccrime.storage.slabs import Dataset, write_together

#: What h5py and the parsers raise for a damaged file.
DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError)
_ROWS_AT_ONCE = 1_000_000


def _place_parts(place: Place) -> tuple[dict[str, Any], dict[str, Rows]]:
    about: dict[str, Any] = {"frame": place.frame.to_json()}
    if isinstance(place, Lattice):
        return about | {"grid": asdict(place.grid)}, {"runs": place.runs}
    return about | {"pieces": place.pieces}, {
        "points": place.base.points,
        "cells": place.base.cells,
    }


def _data_parts(inputs: Inputs) -> tuple[dict[str, Any], dict[str, Rows]]:
    grids: dict[str, Any] = {}
    arrays: dict[str, Rows] = {}
    for key, data in sorted(inputs.data.items()):
        grids[key] = asdict(data.grid) if isinstance(data, Image) else None
        arrays[f"data/{key}/values"] = data.values
        if not isinstance(data, Image):
            arrays[f"data/{key}/wkb"] = np.frombuffer(data.to_wkb(), np.uint8)
    return grids, arrays


def identity(inputs: Inputs) -> dict[str, str]:
    """Digests of the place and of the data, the same however they were made or stored."""
    found = {}
    for name, (about, arrays) in (
        ("place", _place_parts(inputs.place)),
        ("data", _data_parts(inputs)),
    ):
        digest = hashlib.sha256(json.dumps(about, sort_keys=True).encode())
        for rows in arrays.values():
            for first in range(0, rows.shape[0], _ROWS_AT_ONCE):
                digest.update(np.ascontiguousarray(rows[first : first + _ROWS_AT_ONCE], "<f8").data)
        found[name] = digest.hexdigest()
    return found


def write_domain(comm: Comm, path: Path, inputs: Inputs) -> None:
    place = inputs.place

    def shared(rows: Rows, dtype: type) -> Dataset:
        mine = share(rows.shape[0], comm)
        return Dataset(rows.shape, dtype, lambda: (mine.start * rows.shape[1], rows[mine]))

    def describe(file: h5py.File) -> None:
        about, arrays = _place_parts(place)
        grids, data = _data_parts(inputs)
        about |= {"data": grids, "digests": inputs.digests, "notes": inputs.notes}
        file["about"] = np.frombuffer(json.dumps(about).encode(), np.uint8)
        for name, values in (data | (arrays if isinstance(place, Lattice) else {})).items():
            file[name] = values

    datasets = {}
    if isinstance(place, Geometry):
        meshes = {"": place.nodes} | ({"coarse/": place.base} if place.pieces > 1 else {})
        for prefix, mesh in meshes.items():
            datasets[f"{prefix}points"] = shared(mesh.points, np.float64)
            datasets[f"{prefix}cells"] = shared(mesh.cells, np.int64)
    write_together(comm, path, datasets, describe)


def read_domain(path: Path) -> Inputs:
    try:
        with read_hdf5(path) as file:
            files.refuse_newer(int(file.attrs["format_version"]), path)
            about = json.loads(file["about"][:].tobytes())
            data = {key: _data(file[f"data/{key}"], grid) for key, grid in about["data"].items()}
            return Inputs(_place(path, file, about), data, about["digests"], tuple(about["notes"]))
    except DAMAGE as error:
        raise InputError(
            f"{path} is missing or damaged ({one_line(error, 80)}). Restore it from a copy."
        ) from None


def _grid(stored: dict[str, Any]) -> Grid:
    return Grid(tuple(stored["corner"]), stored["spacing"], tuple(stored["shape"]))


def _place(path: Path, file: h5py.File, about: dict[str, Any]) -> Place:
    frame = Frame.from_json(about["frame"])
    if "grid" in about:
        return Lattice(_grid(about["grid"]), file["runs"][:], frame)
    prefix = "coarse/" if about["pieces"] > 1 else ""
    is_large = len(file[f"{prefix}cells"]) > LARGE

    def rows(name: str) -> Rows | Array:
        return StoredRows(path, name, file[name].shape) if is_large else file[name][:]

    return Geometry(Mesh(rows(f"{prefix}points"), rows(f"{prefix}cells")), frame, about["pieces"])


def _data(group: h5py.Group, grid: dict[str, Any] | None) -> Any:
    if grid is not None:
        return Image(_grid(grid), group["values"][:])
    from hpccrime.geometry.shapes import Shapes

    return Shapes.from_wkb(group["wkb"][:].tobytes(), group["values"][:])
