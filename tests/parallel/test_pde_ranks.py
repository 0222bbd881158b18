"""The PDE gives one answer on 1, 2 and 3 ranks, also across restarts."""

import numpy as np
import pytest

import hpccrime
from hpccrime import stack
from hpccrime.parallel.collective import together
from hpccrime.parallel.layout import Layout
from tests.equations.samples import WATCHFUL
from tests.models.police.samples import police
from tests.pde.test_advice import FAULTS
from tests.pde.test_auto import STRIP
from tests.pde.test_small_changes import onset, onset_by_theory, waved
from tests.support import EXPLICIT, carry_on, city, difference, simulate, square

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
    "variant": lambda: hpccrime.load_case(
        city(SHORT | {"parameters.generation": "1 + sin(x + 9 * t) / 2"}), variant=WATCHFUL
    ),
    "three cells": lambda: square(SHORT | {"domain.cells": [3, 1]}),
}
SLOW = ("chicago", "variant", "single-pass", "plain", "intervention")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in CASES]
)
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
        return on_ranks(
            ranks,
            lambda comm: carry_on(
                path, changes, comm=comm, variant=WATCHFUL if case.variant else None
            ),
        )

    chain = [
        leg(ranks, folder / "chain", fifths) for ranks, fifths in ((1, 1), (2, 2), (3, 3), (1, 5))
    ][-1]
    assert difference(chain, whole) < 1e-6
    assert chain.times.tolist() == whole.times.tolist()
    assert chain.history["step"].tolist() == whole.history["step"].tolist()
    same_ranks = [leg(2, folder / "same", fifths) for fifths in (2, 5)][-1]
    assert difference(same_ranks, hpccrime.open_run(folder / "on2")) == 0


@pytest.mark.parametrize("model", ["pde", "agents"])
def test_python_sees_and_sets_whole_fields_on_any_ranks(model, folder, on_ranks):
    def by_hand(comm):
        case = city({"model": model, "parameters.generation": lambda x, y, t: 1 + t * x / 9})
        with hpccrime.Simulation(case, comm=comm) as simulation:
            simulation.advance(to=0.2)
            simulation.set_field("A", simulation.field("A") + simulation.points[:, 0] / 9)
            with pytest.raises(hpccrime.InputError, match="negative"):
                simulation.set_field("rho", "1 - 2 * (y > 22)")  # On one rank alone.
            for values in (comm.rank, simulation.field("rho") + comm.rank) * (comm.size > 1):
                with pytest.raises(hpccrime.InputError, match="other values on some ranks"):
                    simulation.set_field("rho", values)
            simulation.set_field("rho", simulation.field("rho")[::-1])
            simulation.advance(to=0.4)
            eta, seen = np.linspace(0.2, 0.4, len(simulation.points)), []
            short = hpccrime.load_case(case, SHORT | {"parameters.eta": eta})
            watch = {"callback": lambda state: seen.append(state.field("A"))}
            run = simulate(short, folder / str(comm.size), comm=comm, **watch)
            assert np.array_equal(seen[-1], run.field("A"))
            return np.array([simulation.field("rho"), seen[-1]])

    alone, *others = (on_ranks(ranks, by_hand) for ranks in (1, 2, 3))
    assert max(np.abs(each - alone).max() for each in others) <= (1e-6 if model == "pde" else 0)


def test_a_field_that_one_rank_asks_for_is_an_error_and_no_hang(folder, on_ranks):
    def slip(comm):
        with pytest.raises(hpccrime.InputError, match=r"rank 0 is at field\('A'\), but rank 1 at"):
            simulate(square(), folder, comm=comm, callback=lambda s: comm.rank or s.field("A"))
        return hpccrime.open_run(folder).summary["steps"]

    assert on_ranks(3, slip) == 1


@pytest.mark.parametrize(
    "coupling",
    ["iterative", pytest.param("monolithic", marks=[pytest.mark.slow, pytest.mark.long])],
)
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


@pytest.mark.parametrize("make", [square, city])
def test_multigrid_agrees_on_any_ranks(make, folder, on_ranks):
    case = make({"domain.refine": 1, "solver.preconditioner": "multigrid", "time.end": 0.1})
    one, *others = (
        on_ranks(n, lambda comm: simulate(case, folder / str(comm.size), comm=comm))
        for n in (1, 2, 3)
    )
    assert max(difference(one, each) for each in others) < 1e-7
    assert all(each.summary["linear_solvers"]["density"]["iterations_mean"] < 2 for each in others)


@pytest.mark.parametrize("ranks", [2, 3])
def test_adaptive_steps_follow_a_tiny_wave_on_any_ranks(ranks, folder, on_ranks):
    case = waved(1e-10, {"time.end": 22})
    run = on_ranks(ranks, lambda comm: simulate(case, folder / "run", comm=comm))
    assert onset(run) == pytest.approx(onset_by_theory(1e-10), rel=0.04)


@pytest.mark.slow
@pytest.mark.long
def test_auto_turns_to_lu_on_all_ranks_together(folder, on_ranks):
    if not stack.petsc().Sys.hasExternalPackage("mumps"):
        pytest.skip("this PETSc has no MUMPS")
    one = on_ranks(1, lambda comm: simulate(square(STRIP), folder / "one", comm=comm))
    three = on_ranks(3, lambda comm: simulate(square(STRIP), folder / "three", comm=comm))
    assert (three.summary["preconditioner"], three.summary["halvings"]) == ("lu", 0)
    assert difference(three, one) < 1e-6


def test_the_cause_of_a_negative_density_is_found_on_any_rank(folder, on_ranks):
    settings, words, _ = FAULTS["stretched cells"]
    run = on_ranks(3, lambda comm: simulate(square(settings), folder / "run", comm=comm))
    assert words in run.summary["warnings"][0]


#: A strip of fine cells, of which most are further from the halo than a sweep has stages.
STRIP_OF_PATROL = {
    "domain.rectangle": [6, 0.2],
    "domain.cells": [360, 12],
    "time.step": 0.1,
    "parameters.eta": "0.2 + sin(x + t)/9",
    "intervention": [PATROL | {"end": 2.5, "region": {"centre": [2, 0], "radius": 1}}],
}
EXPLICIT_CASES = {
    "a city with small cells": lambda: city(EXPLICIT | {"domain.refine": 1, "time.accuracy": 1e-4}),
    "more stages than a sweep": lambda: square(EXPLICIT | STRIP_OF_PATROL),
    "three cells": lambda: square(EXPLICIT | {"domain.cells": [3, 1], "time.step": 0.2}),
    "police": lambda: city(EXPLICIT | police("delayed", start=0.5) | {"time.accuracy": 1e-4}),
}


@pytest.mark.parametrize(
    "name", [pytest.param(k, marks=[pytest.mark.slow] * (k == "police")) for k in EXPLICIT_CASES]
)
def test_explicit_steps_agree_on_any_ranks_and_across_restarts(name, folder, on_ranks):
    case = hpccrime.load_case(EXPLICIT_CASES[name](), {"time.end": 3, "output.every": 1})
    whole = on_ranks(1, lambda comm: simulate(case, folder / "whole", comm=comm))
    third = hpccrime.load_case(case, {"time.end": 1})
    on_ranks(2, lambda comm: simulate(third, folder / "chain", comm=comm))
    on_ranks(3, lambda comm: carry_on(folder / "chain", {"time.end": 2}, comm=comm))
    chain = on_ranks(1, lambda comm: carry_on(folder / "chain", {"time.end": 3}, comm=comm))
    assert difference(chain, whole) < 1e-10
    assert chain.history["iterations"].tolist() == whole.history["iterations"].tolist()


@pytest.mark.parametrize("coarse", ["sor", "hypre"])
def test_multigrid_needs_no_more_iterations_on_several_ranks(coarse, folder, on_ranks, monkeypatch):
    from hpccrime.pde.solvers import multigrid

    monkeypatch.setattr(multigrid, "TINY", 0)
    if coarse == "hypre":
        monkeypatch.setattr(multigrid, "MOST_SWEEPS", 0)
    mesh = {"domain.cells": [16, 16], "domain.refine": 2, "parameters.eta": 0.2}
    case = square(mesh | {"time.end": 0.1, "solver.preconditioner": "multigrid"})
    one, three = (
        on_ranks(ranks, lambda comm: simulate(case, folder / str(comm.size), comm=comm))
        for ranks in (1, 3)
    )
    assert difference(one, three) < 1e-7
    alone, shared = (run.history["linear_iterations"].sum() for run in (one, three))
    assert shared <= 1.1 * alone
