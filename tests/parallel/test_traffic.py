import sys

import pytest

from hpccrime import stack
from scaling import traffic

KNOWN = """
import numpy as np
from hpccrime import stack
MPI = stack.mpi()
world, values = MPI.COMM_WORLD, np.zeros(10)
world.Bcast(values)
MPI.Pcontrol(1)
send = world.Send_init(values, 1 - world.rank)
for _ in range(3):
    send.Start()
    world.Recv(np.zeros(10), 1 - world.rank)
    send.Wait()
for comm in (world, world, MPI.COMM_SELF):
    comm.Allreduce(MPI.IN_PLACE, values)
MPI.Pcontrol(0)
MPI.Pcontrol(1)
world.Allgather(values, np.zeros(20))
world.Alltoallv([values, [5, 5]], [np.zeros(10), [5, 5]])
world.Ibcast(values).Wait()
sending = world.Issend(values[:2], 1 - world.rank)
world.Recv(np.zeros(2), 1 - world.rank)
sending.Wait()
MPI.Pcontrol(0)
"""


def test_the_counter_counts_a_known_program(tmp_path):
    stack.mpi()  # Else choosing the launcher would keep MPI from starting in this process.
    if stack.uses_wheels() or not traffic.compiler():
        pytest.skip("it needs the MPI's compiler")
    counted = traffic.count(tmp_path, 2, [sys.executable, "-c", KNOWN])
    assert counted.tolist() == [[[2, 3, 240, 160]] * 2, [[3, 2, 16, 200]] * 2]
