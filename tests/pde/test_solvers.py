import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hpccrime
from hpccrime import stack
from hpccrime.pde.assembly.space import Vector
from hpccrime.pde.solvers.anderson import Anderson
from scaling.insides import stepper_of
from tests.support import difference, simulate, square


def test_hypre_runs_or_is_refused(tmp_path):
    case = square({"solver.preconditioner": "hypre"})
    if stack.has_hypre():
        assert simulate(case, tmp_path / "run").summary["preconditioner"] == "hypre"
    else:
        with pytest.raises(hpccrime.InputError, match="built without hypre"):
            simulate(case, tmp_path / "run")
        assert not (tmp_path / "run").exists()


def test_auto_takes_hypre_only_for_stiff_systems(tmp_path):
    stiff = square({"domain.rectangle": [0.2, 0.2], "time.end": 0.04})
    assert simulate(stiff, tmp_path / "stiff").summary["preconditioner"] == (
        "hypre" if stack.has_hypre() else "ilu"
    )
    assert simulate(square(), tmp_path / "mild").summary["preconditioner"] == "ilu"


def test_loose_solves_do_not_fake_convergence_on_a_stiff_system(tmp_path):
    settings = {
        "domain.rectangle": [0.1, 0.1],
        "domain.cells": [60, 60],
        "initial.density": "1 + 0.5*cos(pi*x)",
        "time.end": 0.1,
    }
    ilu = {"solver.preconditioner": "ilu", "solver.tolerance": 1e-7}
    loose = simulate(square(settings | ilu), tmp_path / "ilu")
    exact = simulate(
        square(settings | {"solver.preconditioner": "lu", "solver.acceleration": False}),
        tmp_path / "lu",
    )
    assert difference(loose, exact) < 1e-7


def test_a_linear_solve_that_does_nothing_is_not_taken_for_convergence(tmp_path):
    idle = {"petsc": {"ksp_atol": 1e3}, "max_halvings": 0, "acceleration": False}
    with pytest.raises(hpccrime.RunFailed, match="no convergence"):
        simulate(square({"solver": idle}), tmp_path)


def test_anderson_mixing_saves_iterations(tmp_path, monkeypatch):
    wave = "1 + 0.5*cos(pi*x)"
    case = square(
        {"time.step": 0.25, "parameters.eta": 0.05, "initial.dynamic_attractiveness": wave}
    )
    mixed = simulate(case, tmp_path / "mixed").history["iterations"].sum()
    monkeypatch.setattr("hpccrime.pde.solvers.anderson.Anderson.mix", lambda *_: None)
    plain = simulate(case, tmp_path / "plain").history["iterations"].sum()
    assert mixed < 0.8 * plain


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_anderson_mixing_leaves_an_iterate_whose_increment_is_zero():
    with stepper_of(square()) as stepper:
        system = stepper.system
        anderson, changes = Anderson(system), [Vector(system.space) for _ in system.arrays]
        before = np.array(system.arrays)
        for increment in (1e-3, 0.0, 1e-3):
            changes[0].owned[:] = increment
            anderson.mix(changes)
            assert np.array_equal(system.arrays, before)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("generation", [0, 1])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"solver.acceleration": False},
        {"time.accuracy": 1e-5},
        {"solver.coupling": "monolithic"},
    ],
)
def test_a_city_may_start_without_burglars(generation, settings, tmp_path):
    def uniform(_time, state):
        B, rho = state
        return [rho * (B + 1 / 30) - B, generation - rho * (B + 1 / 30)]

    empty = {
        "initial": {"dynamic_attractiveness": 1, "density": 0},
        "parameters.generation": generation,
        "time.scheme": "bdf2",
        "time.step": 0.01,
    }
    run = simulate(square(empty | settings), tmp_path)
    B, rho = solve_ivp(uniform, (0, 1), [1, 0], rtol=1e-9, atol=1e-12).y[:, -1]
    assert run.summary["halvings"] == 0
    assert run.field("A") == pytest.approx(B + 1 / 30, abs=1e-3)
    assert run.field("rho") == pytest.approx(rho, abs=1e-3)


def test_raw_options_win(tmp_path):
    run = simulate(
        square({"solver.petsc": {"pc_type": "jacobi", "density_pc_type": "sor"}}), tmp_path
    )
    assert [each["preconditioner"] for each in run.summary["linear_solvers"].values()] == [
        "jacobi",
        "sor",
    ]


def test_an_unknown_petsc_type_is_refused(tmp_path):
    with pytest.raises(hpccrime.InputError, match=r"solver\.petsc"):
        simulate(square({"solver.petsc": {"pc_type": "nonsense"}}), tmp_path / "run")


def test_a_linear_solve_that_diverges_fails_the_run(tmp_path):
    settings = {
        "solver.petsc": {"ksp_max_it": 1, "pc_type": "none", "ksp_rtol": 1e-14, "ksp_atol": 1e-30}
    }
    with pytest.raises(hpccrime.RunFailed, match=r"linear solve .* did not converge"):
        simulate(square(settings), tmp_path)


def test_each_field_has_its_own_tolerance(tmp_path):
    def iterations(attractiveness, density):
        tolerance = {"attractiveness": attractiveness, "density": density}
        case = square({"solver.tolerance": tolerance, "solver.acceleration": False})
        return simulate(case, tmp_path, overwrite=True).summary["iterations_mean"]

    assert iterations(1e-3, 1e-3) < iterations(1e-3, 1e-7) < iterations(1e-11, 1e-3)


@pytest.mark.parametrize("coupling", ["iterative", "monolithic"])
def test_no_petsc_object_is_made_in_the_time_loop(coupling):
    def objects_so_far():
        probe = stack.petsc().Vec().create(stack.mpi().COMM_SELF)
        number = probe.id
        probe.destroy()
        return number

    with stepper_of(square({"solver.coupling": coupling, "parameters.eta": 0.03})) as stepper:
        for step in range(20):
            stepper.step(step * 0.02, 0.02)
        before = objects_so_far()
        for step in range(20, 120):
            stepper.step(step * 0.02, 0.02)
        assert objects_so_far() - before == 1
