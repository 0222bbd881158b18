"""The agents give the same bits on any number of ranks."""

import pytest

import hpccrime
from hpccrime import stack
from scaling.insides import stepper_of
from tests.support import carry_on, city, difference, simulate, square

pytestmark = pytest.mark.mpi(min_size=6)
PATROL = {
    "kind": "deterrence",
    "strength": 1,
    "start": 0.3,
    "end": 0.8,
    "region": {"expression": "x < y"},
}
AGENTS = {
    "model": "agents",
    "agents.boost": 0.3,
    "intervention": [PATROL],
    "parameters.eta": "0.1 + 0.2*bernoulli(0.5)",
}
NEGATIVE_B = {
    "parameters.static_attractiveness": 1,
    "initial": {"dynamic_attractiveness": "-0.1 + 0*x"},
}
FIELDS = ("A", "rho", "crime_rate", "A_integral", "rho_integral", "crime_integral")


@pytest.mark.parametrize("make", [square, city])
def test_agents_are_bit_identical(make, folder, on_ranks):
    case = make(AGENTS)
    runs = [
        on_ranks(n, lambda comm: simulate(case, folder / str(comm.size), comm=comm))
        for n in (1, 2, 3, 4, 6)
    ]
    on_ranks(
        4,
        lambda comm: simulate(
            hpccrime.load_case(case, {"time.end": 0.5}), folder / "chain", comm=comm
        ),
    )
    runs.append(on_ranks(3, lambda comm: carry_on(folder / "chain", {"time.end": 1}, comm=comm)))
    for run in runs[1:]:
        assert difference(run, runs[0], FIELDS) == 0
        assert run.summary["burglars"] == runs[0].summary["burglars"]
    assert runs[0].summary["burglars"]["strikes"] > 500


@pytest.mark.parametrize("varying", [AGENTS, {}, {"intervention": [PATROL]}, NEGATIVE_B])
def test_the_mean_model_is_bit_identical(varying, folder, on_ranks):
    case = city(varying | {"model": "lattice"})
    runs = [
        on_ranks(n, lambda comm: simulate(case, folder / str(comm.size), comm=comm))
        for n in (1, 2, 3, 6)
    ]
    assert max(difference(run, runs[0], FIELDS) for run in runs) == 0


@pytest.mark.parametrize("make", [lambda changes: square(changes | {"domain.cells": [3, 3]}), city])
def test_no_burglar_is_lost_between_ranks(make):
    world = stack.mpi().COMM_WORLD
    with stepper_of(make(AGENTS | {"agents.boost": 0.01}), world) as stepper:
        books = world.allreduce(stepper.n.sum())
        for step in range(30):
            stepper.step(step * stepper.fixed_step, stepper.fixed_step)
            assert world.allreduce(stepper.n.sum() + stepper.strikes - stepper.arrivals) == books


def test_a_lattice_too_small_for_its_ranks_is_refused(folder):
    case = square({"model": "agents", "domain.rectangle": [2, 2], "domain.cells": [2, 2]})
    with pytest.raises(hpccrime.InputError, match="fewer ranks"):
        simulate(case, folder, comm=stack.mpi().COMM_WORLD)
