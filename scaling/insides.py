"""A model without its `Simulation`, for tests and timings of its parts."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import hpccrime
from hpccrime import stack


@contextmanager
def model_of(case: hpccrime.Case, comm: Any = None) -> Iterator[Any]:
    with hpccrime.Simulation(case, comm=comm or stack.mpi().COMM_SELF) as simulation:
        yield simulation._model
