"""From the `[domain]` table of a case to what the model runs on."""

from dataclasses import dataclass, replace

from hpccrime.case import quantities
from hpccrime.case.schema import Case
from hpccrime.case.values import FileName
from hpccrime.errors import InputError, naming
from hpccrime.geometry.frame import Frame
from hpccrime.geometry.mesh import Mesh, rectangle
from hpccrime.geometry.mesh_files import read_mesh
from hpccrime.geometry.meshing import triangulate, vertices_for
from hpccrime.geometry.subdivision import subdivided
from hpccrime.parallel.collective import Comm, on_root


@dataclass(frozen=True)
class Geometry:
    """A coarse mesh whose edges are each cut into `pieces` to give the nodes."""

    base: Mesh
    frame: Frame
    pieces: int = 1

    def nodes(self) -> Mesh:
        """The mesh whose points carry the fields."""
        return subdivided(self.base, self.pieces)


def bytes_needed(case: Case, nodes: float) -> float:
    """Peak memory over all ranks, from the measurements in docs/performance.md."""
    solver = case.solver
    per_node = 1400.0 * (1.5 if solver.degree == 2 else 1)
    per_node += 1200 * (solver.coupling == "monolithic") + 4000 * (solver.preconditioner == "lu")
    return nodes * per_node


def build_geometry(case: Case, memory: int) -> Geometry:
    """Read and mesh the domain, after checking that a run on it fits in `memory` bytes."""
    domain = case.domain
    pieces = 2**domain.refine * case.solver.degree

    def require_fit(base_nodes: float, key: str) -> None:
        nodes = base_nodes * pieces**2
        if (needed := bytes_needed(case, nodes)) > memory:
            keys = f"{key} and domain.refine give" if domain.refine else f"{key} gives"
            raise InputError(
                f"{keys} about {nodes:.3g} nodes, which need {needed / 1e9:,.1f} GB of memory; "
                f"there are {memory / 1e9:,.1f} GB. Make the mesh coarser, or use more machines."
            )

    frame = Frame(metres_per_unit=quantities.metres(case.units.length) if case.units.length else None)
    if domain.rectangle and domain.cells:
        require_fit((domain.cells[0] + 1.0) * (domain.cells[1] + 1.0), "domain.cells")
        base = rectangle(domain.rectangle, domain.cells, triangles=domain.cell == "triangle")
    elif domain.boundary and domain.size:
        from hpccrime.geometry.outline import read_outline

        with naming("domain.boundary"):
            area, frame = read_outline(domain, case.units)
        size = frame.length(domain.size)
        require_fit(vertices_for(area.area, size), "domain.size")
        with naming("domain.size"):
            base = triangulate(area, size)
    else:
        with naming("domain.mesh"):
            base, stored = read_mesh(FileName(domain.mesh).path)
            frame = _agreed(stored, frame)
        require_fit(base.size, "domain.mesh")
    return Geometry(base, frame, pieces)


def shared_geometry(case: Case, comm: Comm, memory: int) -> Geometry:
    """`build_geometry` for every rank: rank 0 reads the files and runs gmsh."""
    if case.domain.rectangle:
        return build_geometry(case, memory)
    return on_root(comm, build_geometry, case, memory)


def _agreed(stored: Frame, given: Frame) -> Frame:
    if stored.metres_per_unit is None or given.metres_per_unit is None:
        return replace(stored, metres_per_unit=stored.metres_per_unit or given.metres_per_unit)
    if abs(given.metres_per_unit / stored.metres_per_unit - 1) > 1e-3:
        raise InputError(
            f"it was made with a unit of {stored.metres_per_unit:.6g} m, but units.length differs. "
            "Remove units.length, or mesh again with --unit."
        )
    return stored
