"""Give tests and benchmarks access to the private stepper inside a `Simulation`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import hpccrime
from hpccrime import stack


@contextmanager
def stepper_of(case: hpccrime.Case, comm: Any = None) -> Iterator[Any]:
    with hpccrime.Simulation(case, comm=comm or stack.mpi().COMM_SELF) as simulation:
        yield simulation._stepper


def steps_of(simulation: hpccrime.Simulation) -> int:
    return simulation._clock.progress.steps
