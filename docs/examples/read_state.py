"""Read a state file with DOLFINx and adios4dolfinx alone, and print the integral of ρ.

hpccrime export runs/chicago state.bp
mpiexec -n 3 python read_state.py state.bp
"""

import json
import os
import sys
from pathlib import Path

# With Open MPI's default topology component, adios4dolfinx can hang in MPI_Dist_graph_create.
os.environ.setdefault("OMPI_MCA_topo", "basic")

import adios4dolfinx
import ufl
from dolfinx import fem
from mpi4py import MPI

path, comm = sys.argv[1], MPI.COMM_WORLD
mesh = adios4dolfinx.read_mesh(path, comm)
degree = json.loads(Path(path, "hpccrime.json").read_text())["degree"]  # 0 for a lattice run.
rho = fem.Function(fem.functionspace(mesh, ("Lagrange" if degree else "DG", degree)))
(time,) = adios4dolfinx.read_timestamps(path, comm, "rho")
adios4dolfinx.read_function(path, rho, time=time, name="rho")
burglars = comm.allreduce(fem.assemble_scalar(fem.form(rho * ufl.dx)))
if comm.rank == 0:
    print(f"At t = {time:g}, the integral of rho is {burglars!r}")
