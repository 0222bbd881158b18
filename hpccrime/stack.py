"""Loads the compiled libraries, and hides every difference between the two installations.

"Wheels" is DOLFINx 0.11 with MPICH and a serial ADIOS2. "System" is DOLFINx 0.9 or later with a
cluster's MPI, hypre and a parallel ADIOS2. Libraries load on first use, so that results can be
read where they are not installed.
"""

import importlib
import importlib.metadata
import importlib.util
import os
import platform
import sys
from functools import cache
from typing import Any

from hpccrime.errors import InputError, one_line
from hpccrime.version import __version__

GMSH_PACKAGES = "libglu1-mesa libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1"


def limit_threads() -> None:
    """One thread a rank: more would fight the other ranks. Call before NumPy loads."""
    for name in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ.setdefault(f"{name}_NUM_THREADS", "1")


def uses_wheels() -> bool:
    return importlib.util.find_spec("dolfinx_solver") is not None


def _load(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"{name} cannot be loaded ({one_line(error)}). To run simulations, install hpccrime "
            "with its [wheels] extra, or beside a system DOLFINx: see docs/install.md."
        ) from None


@cache
def mpi() -> Any:
    """The module `mpi4py.MPI`."""
    if uses_wheels() and int(os.environ.get("SLURM_JOB_NUM_NODES", "1")) == 1:
        local = os.environ.get("MPI_LOCALNRANKS")
        if local is None or local == os.environ.get("PMI_SIZE"):
            os.environ.setdefault("UCX_TLS", "self,sm")
    if uses_wheels() and "SLURM_STEP_NUM_TASKS" in os.environ:
        # Under srun, this MPICH now and then aborts in MPI_Init, when a message through its own
        # shared memory overtakes one through UCX. So everything goes through UCX.
        os.environ.setdefault("MPIR_CVAR_NOLOCAL", "1")
    # Threads make PT-Scotch's partition differ from run to run.
    os.environ.setdefault("SCOTCH_PTHREAD_NUMBER", "1")
    _load("h5py")  # Its HDF5 must load before the one that DOLFINx brings.
    return _load("mpi4py.MPI")


def mpi_vendor() -> str:
    """Which MPI the ranks will use, found without starting it."""
    _load("mpi4py").rc.initialize = False
    return str(_load("mpi4py.MPI").get_vendor()[0])


def petsc(comm: Any = None) -> Any:
    """The module `petsc4py.PETSc`, kept away from our arguments and our signals.

    Starting PETSc waits for every rank of its world. So with `comm`, whose ranks must all call
    this, each starts alone unless the whole world is about to start.
    """
    world = mpi().COMM_WORLD
    if uses_wheels():
        _load("dolfinx_solver")
    must_start = "petsc4py.PETSc" not in sys.modules
    is_everyone = comm is None or comm.allreduce(int(must_start)) == world.size
    if must_start:
        arguments = ["hpccrime", "-no_signal_handler"]
        _load("petsc4py").init(arguments, comm=world if is_everyone else mpi().COMM_SELF)
    return _load("petsc4py.PETSc")


@cache
def dolfinx() -> Any:
    petsc()
    return _load("dolfinx")


def prepare_adios2(comm: Any) -> None:
    """Keep `adios2` from waiting for ranks outside `comm`, whose ranks must all call this."""
    if uses_wheels():
        petsc(comm)


@cache
def adios2() -> Any:
    """ADIOS2's low-level bindings."""
    mpi()
    if uses_wheels():
        dolfinx()  # It brings another ADIOS2, and could not load after this one.
    os.environ.setdefault("ADIOS2_ALWAYS_USE_MPI", "1")  # Debian picks its build by this.
    return _load("adios2.bindings")


@cache
def adios4dolfinx() -> Any | None:
    """The module, if it is installed and ADIOS2 was built with MPI."""
    if importlib.util.find_spec("adios4dolfinx") is None or not adios2().is_built_with_mpi:
        return None
    module = _load("adios4dolfinx")
    return module if hasattr(module, "snapshot_checkpoint") else None


def gmsh() -> Any:
    try:
        return importlib.import_module("gmsh")
    except ImportError:
        raise InputError("gmsh is not installed. Install it with: pip install gmsh") from None
    except OSError as error:
        raise InputError(
            f"gmsh cannot load a system library ({one_line(error)}). "
            f"On Debian or Ubuntu: sudo apt-get install {GMSH_PACKAGES}"
        ) from None


def has_hypre() -> bool:
    return bool(petsc().Sys.hasExternalPackage("hypre"))


def create_mesh(comm: Any, cells: Any, points: Any, element: Any, *, partition: bool) -> Any:
    """A DOLFINx mesh from each rank's share. Unless partitioned, cells stay where they are."""
    import numpy as np

    library = dolfinx()

    def stay(*_: object) -> Any:
        return library.cpp.graph.AdjacencyList_int32(np.full((len(cells), 1), comm.rank, np.int32))

    partitioner = None if partition or comm.size == 1 else stay
    return library.mesh.create_mesh(comm, cells=cells, x=points, e=element, partitioner=partitioner)


def geometry_nodes(mesh: Any) -> Any:
    """For each cell of a DOLFINx mesh, the rows of `mesh.geometry.x` at its corners."""
    geometry = mesh.geometry
    return (
        geometry.dofmaps[0]
        if isinstance(getattr(geometry, "dofmaps", None), list)
        else geometry.dofmap
    )


def versions() -> dict[str, str]:
    """Versions of what this process has loaded."""
    found = {"hpccrime": __version__, "python": platform.python_version()}
    for name in ("numpy", "numba", "h5py", "mpi4py", "petsc4py", "dolfinx", "adios2"):
        if name in sys.modules:
            found[name] = str(sys.modules[name].__version__)
    if "adios4dolfinx" in sys.modules:
        found["adios4dolfinx"] = importlib.metadata.version("adios4dolfinx")
    if "mpi4py.MPI" in sys.modules:
        vendor, number = mpi().get_vendor()
        found["mpi"] = f"{vendor} {'.'.join(map(str, number))}"
    return found
