"""The PDE gives one answer on 1, 2 and 3 ranks, also across restarts."""

import numpy as np
import pytest

import hpccrime
from hpccrime import stack
from hpccrime.parallel.collective import together
from hpccrime.parallel.layout import Layout
from tests.support import carry_on, city, difference, simulate, square

pytestmark = pytest.mark.mpi(min_size=3)
SHORT = {"time.end": 0.2}
PATROL = {
    "kind": "deterrence",
    "strength": 0.5,
    "start": 0.05,
    "end": 0.15,
    "region": {"centre": [2, 2], "radius": 1},
}
CASES = {
    "square": lambda: square({"time.end": 2, "parameters.eta": 0.03}),
    "chicago": lambda: hpccrime.load_case("chicago", {"time.end": 2}),
    "refined": lambda: city(
        SHORT | {"domain.refine": 1, "parameters.generation": "1 + bernoulli(0.3)"}
    ),
    "quadratic": lambda: square(
        SHORT | {"solver.degree": 2, "domain.refine": 1, "domain.cells": [6, 6]}
    ),
    "monolithic": lambda: square(SHORT | {"solver.coupling": "monolithic"}),
    "single-pass": lambda: square(SHORT | {"solver.coupling": "single-pass"}),
    "plain": lambda: square(SHORT | {"solver.acceleration": False}),
    "fitted": lambda: city(SHORT | {"solver.discretization": "fitted"}),
    "bdf2": lambda: square(SHORT | {"time.scheme": "bdf2", "intervention": [PATROL]}),
    "intervention": lambda: square(SHORT | {"intervention": [PATROL]}),
    "three cells": lambda: square(SHORT | {"domain.cells": [3, 1]}),
}


@pytest.mark.parametrize("name", CASES)
def test_ranks_and_restarts_do_not_change_the_answer(name, folder, on_ranks):
    case = CASES[name]()
    end = case.time.end
    case = hpccrime.load_case(case, {"output.every": end / 5})
    whole = on_ranks(1, lambda comm: simulate(case, folder / "whole", comm=comm))
    for ranks in (2, 3) if name in ("square", "chicago") else (2,):
        run = on_ranks(ranks, lambda comm: simulate(case, folder / f"on{comm.size}", comm=comm))
        assert run.summary["ranks"] == ranks
        assert difference(run, whole) < 1e-6

    def leg(ranks, path, fifths):
        changes = {"time.end": round(fifths * end / 5, 9)}
        if not stack.mpi().COMM_WORLD.bcast(path.exists()):
            return on_ranks(
                ranks, lambda comm: simulate(hpccrime.load_case(case, changes), path, comm=comm)
            )
        return on_ranks(ranks, lambda comm: carry_on(path, changes, comm=comm))

    chain = [
        leg(ranks, folder / "chain", fifths) for ranks, fifths in ((1, 1), (2, 2), (3, 3), (1, 5))
    ][-1]
    assert difference(chain, whole) < 1e-6
    assert chain.times.tolist() == whole.times.tolist()
    assert chain.history["step"].tolist() == whole.history["step"].tolist()
    same_ranks = [leg(2, folder / "same", fifths) for fifths in (2, 5)][-1]
    assert difference(same_ranks, hpccrime.open_run(folder / "on2")) == 0


@pytest.mark.parametrize("coupling", ["iterative", "monolithic"])
def test_hypre_agrees_with_lu_on_chicago(coupling, folder, on_ranks):
    if not stack.has_hypre():
        pytest.skip("this PETSc has no hypre")

    def run(name):
        case = hpccrime.load_case(
            "chicago", {"time.end": 0.4, "solver.preconditioner": name, "solver.coupling": coupling}
        )
        return on_ranks(2, lambda comm: simulate(case, folder / name, comm=comm))

    hypre = run("hypre")
    assert hypre.summary["preconditioner"] == "hypre"
    assert difference(hypre, run("lu")) < 1e-7


@pytest.mark.parametrize("coupling", ["iterative", "monolithic"])
def test_ranks_halve_together(coupling, folder, on_ranks):
    settings = {
        "time.step": 0.5,
        "solver.max_iterations": 4,
        "solver.coupling": coupling,
        "initial.density": "2*(x < 1)",
    }
    run = on_ranks(
        3, lambda comm: simulate(square(settings | {"solver.tolerance": 1e-6}), folder, comm=comm)
    )
    assert run.summary["status"] == "finished"
    assert run.summary["halvings"] > 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"domain.cells": [2, 1]}, "fewer than the 3 ranks"),
        ({"parameters.eta": "0.5 + (x + y > 7.9)"}, r"must lie in \[0, 1\]"),
    ],
)
def test_every_rank_refuses_what_one_finds(changes, message, folder):
    with pytest.raises(hpccrime.InputError, match=message):
        simulate(square(changes), folder / "run", comm=stack.mpi().COMM_WORLD)


def test_an_error_on_one_rank_reaches_all():
    world = stack.mpi().COMM_WORLD
    with pytest.raises(FileNotFoundError), together(world):
        open("/no/such/file" if world.rank == 1 else __file__).close()


def test_slabs_round_trip():
    world = stack.mpi().COMM_WORLD
    ids = np.array_split(
        np.random.default_rng(0).permutation(100), [0, 70, *[100] * (world.size - 3)]
    )[world.rank]
    layout = Layout(world, ids, 100)
    slab = layout.to_slab(2.0 * ids)
    assert slab.tolist() == (2.0 * np.arange(100))[layout.slab].tolist()
    assert layout.from_slab(slab).tolist() == (2.0 * ids).tolist()
