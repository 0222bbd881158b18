"""The model that a case asks for, on the ranks that run it."""

from typing import Any

from hpccrime import stack
from hpccrime.case.schema import Case
from hpccrime.errors import InputError
from hpccrime.fields.inputs import Inputs
from hpccrime.model import Model, Phases
from hpccrime.parallel import slurm
from hpccrime.parallel.collective import Comm
from hpccrime.parallel.launch import refuse_wrong_launcher


def ranks_of(comm: Any) -> Comm:
    """All ranks, unless some are given."""
    if comm is None:
        slurm.leave_interactive_step()
        comm = stack.mpi().COMM_WORLD
        refuse_wrong_launcher(comm.size)
    elif not isinstance(comm, stack.mpi().Intracomm) or comm == stack.mpi().COMM_NULL:
        raise InputError("comm is no mpi4py communicator that holds this rank. Pass one, or none.")
    found: Comm = comm
    return found


def build_model(case: Case, inputs: Inputs, comm: Comm, phases: Phases) -> Model:
    if case.model == "pde":
        stack.petsc(comm)
        from hpccrime.pde.model import PdeModel

        return PdeModel(case, inputs, comm, phases)
    stack.prepare_adios2(comm)
    from hpccrime.agents.model import LatticeModel

    return LatticeModel(case, inputs, comm, phases)
