"""What `check` and `mesh` find out, without MPI."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from hpccrime.analysis.outlook import outlook
from hpccrime.case.schema import Case
from hpccrime.errors import InputError, naming
from hpccrime.geometry.domain import Geometry, build_place, bytes_needed
from hpccrime.geometry.inputs import read_inputs
from hpccrime.geometry.lattice import Lattice
from hpccrime.geometry.mesh_files import SUFFIXES, write_mesh
from hpccrime.parallel.memory import machine_bytes

#: Nodes across √η, the distance over which a hotspot's peak falls. The paper's finest hotspots
#: have 2.2 on its mesh of 200² cells.
_NODES_TO_RESOLVE = 1.4


def check(case: Case, memory: int | None = None) -> dict[str, Any]:
    with naming(case.source):
        inputs = read_inputs(case, memory or machine_bytes())
        prediction = outlook(case, inputs)
        if case.model == "pde" and (case.solver.preconditioner == "hypre"):
            from hpccrime.pde.linear import choose

            choose(case.solver, 0.0, 0.0)
    place = inputs.place
    nodes_across = prediction.width / place.spacing
    sites = place.grid.size if isinstance(place, Lattice) else place.size
    return {
        "model": case.model,
        "vertices": place.size,
        "spacing": place.spacing,
        "metres_per_unit": place.frame.metres_per_unit,
        "steps": None
        if case.time.accuracy
        else round(case.time.end / getattr(place, "step", case.time.step)),
        "hotspots_form": prediction.unstable_share > 0,
        "prediction": prediction.sentence(),
        "stability": asdict(prediction),
        "nodes_across_hotspot": nodes_across,
        "resolved": not prediction.unstable_share or nodes_across >= _NODES_TO_RESOLVE,
        "memory_bytes": int(bytes_needed(case, sites)),
        "notes": list(inputs.notes),
    }


def make_mesh(case: Case, path: Path | None) -> dict[str, Any]:
    """Mesh the boundary of a case, write it if a path is given, and describe it."""
    if path and path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path} names no mesh format. End it with .msh or .xdmf.")
    geometry = build_place(case, machine_bytes())
    assert isinstance(geometry, Geometry)
    mesh = geometry.nodes.loaded()
    if path:
        write_mesh(path, mesh, geometry.frame)
    return {
        "vertices": mesh.size,
        "cells": mesh.cells.shape[0],
        "area_km2": float(mesh.areas().sum()) * ((geometry.frame.metres_per_unit or 0) / 1000) ** 2,
        "min_angle": mesh.smallest_angle(),
        "parts": mesh.parts(),
        "metres_per_unit": geometry.frame.metres_per_unit,
    }
