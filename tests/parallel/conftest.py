import time

import pytest

from hpccrime import stack


@pytest.fixture
def folder(tmp_path):
    """Rank 0's temporary folder, on every rank."""
    return stack.mpi().COMM_WORLD.bcast(tmp_path)


@pytest.fixture
def on_ranks():
    """Return `call(n, function)`, which runs it on the first n ranks. All get rank 0's result."""
    MPI = stack.mpi()
    world = MPI.COMM_WORLD

    def call(ranks, function):
        assert ranks <= world.size
        comm = world.Split(0 if world.rank < ranks else MPI.UNDEFINED)
        result = None
        try:
            if comm != MPI.COMM_NULL:
                result = function(comm)
        finally:
            everyone = world.Ibarrier()
            while not everyone.Test():  # A blocking wait would take a core from those who work.
                time.sleep(0.01)
        return world.bcast(result)

    return call
