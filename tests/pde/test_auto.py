"""`auto` chooses its preconditioner again when the step changes, or when its choice fails."""

import pytest

import hpccrime
from hpccrime import stack
from hpccrime.pde.solvers import linear
from tests.support import carry_on, difference, simulate, square

STRIP = {"domain.rectangle": [1, 1], "domain.cells": [400, 1], "solver.degree": 2}
STRIP |= {"time.end": 0.2, "output.every": 0.1}
GROWING = {"parameters.eta": 0.9, "time.scheme": "bdf2", "time.accuracy": 1e-4}
GROWING |= {"time.end": 40, "output.every": 5}
MESHES = {
    "multigrid": {"domain.cells": [12, 12], "domain.refine": 2},
    "hypre": {"domain.cells": [80, 80]},
}


@pytest.mark.parametrize("name", MESHES)
def test_it_leaves_ilu_when_the_step_has_grown(name, tmp_path):
    if name == "hypre" and not stack.has_hypre():
        pytest.skip("this PETSc has no hypre")
    case = square(GROWING | MESHES[name])
    auto = simulate(case, tmp_path / "auto")
    ilu = simulate(hpccrime.load_case(case, {"solver.preconditioner": "ilu"}), tmp_path / "ilu")
    assert auto.history["linear_iterations"].sum() < 0.6 * ilu.history["linear_iterations"].sum()
    assert difference(auto, ilu, ("A", "rho")) < 1e-4
    steps = auto.summary["steps_by_preconditioner"]
    assert (auto.summary["preconditioner"], set(steps)) == (name, {"ilu", name})
    assert sum(steps.values()) == auto.summary["steps"]


def test_it_keeps_ilu_while_sharp_hotspots_keep_its_iterations_few(tmp_path):
    sharp = {"parameters.eta": 0.03, "domain.rectangle": [2, 2], "domain.cells": [30, 30]}
    run = simulate(square(GROWING | sharp), tmp_path)
    assert run.history["dt"].max() * 15**2 > 2 * linear.HYPRE_PAYS_ABOVE
    assert list(run.summary["steps_by_preconditioner"]) == ["ilu"]


def test_it_takes_ilu_when_the_steps_are_far_shorter_than_time_step(tmp_path):
    settings = GROWING | MESHES["multigrid"] | {"time.step": 5, "time.end": 0.01}
    run = simulate(square(settings | {"time.accuracy": 1e-6}), tmp_path)
    assert run.summary["preconditioner"] == "ilu"


@pytest.mark.parametrize("coupling", ["iterative", "monolithic"])
def test_it_turns_to_lu_instead_of_halving_the_step(coupling, tmp_path):
    case = square(STRIP | {"solver.coupling": coupling})
    auto = simulate(case, tmp_path / "auto")
    lu = simulate(hpccrime.load_case(case, {"solver.preconditioner": "lu"}), tmp_path / "lu")
    assert (auto.summary["preconditioner"], auto.summary["halvings"]) == ("lu", 0)
    assert difference(auto, lu) < 1e-8


def test_it_keeps_ilu_if_lu_fails_too(tmp_path):
    hopeless = {"ksp_max_it": 1, "ksp_rtol": 1e-30, "ksp_atol": 1e-300, "ksp_type": "richardson"}
    with pytest.raises(hpccrime.RunFailed, match="linear solve"):
        simulate(square({"solver.petsc": hopeless | {"ksp_richardson_scale": 0.5}}), tmp_path)
    assert hpccrime.open_run(tmp_path).summary["preconditioner"] == "ilu"


@pytest.fixture
def repeatable_gmres():
    """With GEMV, the rounding of PETSc's long GMRES cycles varies between equal runs on Debian."""
    options, names = linear.PETSc.Options(), ("vec_mdot_use_gemv", "vec_maxpy_use_gemv")
    for name in names:
        options[name] = False
    yield
    for name in names:
        del options[name]


@pytest.mark.usefixtures("repeatable_gmres")
@pytest.mark.parametrize(
    "settings", [STRIP, *(GROWING | each for each in MESHES.values())], ids=["lu", *MESHES]
)
def test_a_restart_after_a_change_of_preconditioner_changes_no_bit(settings, tmp_path):
    whole = simulate(square(settings), tmp_path / "whole")
    simulate(square(settings | {"time.end": settings["output.every"]}), tmp_path / "broken")
    resumed = carry_on(tmp_path / "broken", {"time.end": settings["time.end"]})
    assert difference(resumed, whole) == 0
    assert resumed.summary["steps_by_preconditioner"] == whole.summary["steps_by_preconditioner"]
