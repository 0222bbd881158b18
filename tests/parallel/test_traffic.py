import sys

import pytest

from hpccrime import stack
from scaling import traffic

KNOWN = """
import numpy as np
from hpccrime import stack
MPI = stack.mpi()
world, values = MPI.COMM_WORLD, np.zeros(10)
send = world.Send_init(values, 1 - world.rank)
for _ in range(3):
    send.Start()
    world.Recv(np.zeros(10), 1 - world.rank)
    send.Wait()
for comm in (world, world, MPI.COMM_SELF):
    comm.Allreduce(MPI.IN_PLACE, values)
"""


def test_the_counter_counts_a_known_program(tmp_path):
    stack.mpi()  # Else choosing the launcher would keep MPI from starting in this process.
    if stack.uses_wheels() or not traffic.compiler():
        pytest.skip("it needs the MPI's compiler")
    counted = traffic.count(tmp_path, 2, [sys.executable, "-c", KNOWN])
    assert counted.tolist() == [[2, 3, 240]] * 2
