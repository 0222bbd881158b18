"""A refined mesh is numbered by formula, and its coarser meshes precondition it."""

import numpy as np
import pytest

import hpccrime
from hpccrime.pde.solvers import linear, multigrid
from scaling.insides import stepper_of
from tests.support import carry_on, city, difference, simulate, square

REFINED = {"domain.cells": [5, 5], "domain.refine": 3, "time.end": 0.2, "output.every": 0.1}
MULTIGRID = {"solver.preconditioner": "multigrid"}


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_interpolation_keeps_a_linear_function(cell):
    with stepper_of(square(REFINED | {"domain.cell": cell})) as stepper:
        space = stepper.system.space
        plane, ages = 2 * space.nodes.x - 3 * space.nodes.y, space.lineage.coarsenings
        matrices = multigrid.interpolations(space, space.levels)
        assert [each.size[1] for each in matrices] == [21**2, 11**2, 6**2]
        for level, matrix in enumerate(matrices):
            coarse, fine = matrix.createVecs()
            coarse.array = plane[ages > level]
            matrix.mult(coarse, fine)
            assert fine.array == pytest.approx(plane[ages >= level])


@pytest.mark.parametrize("changes", [{}, {"solver.coupling": "monolithic"}])
def test_multigrid_gives_what_lu_does(changes, tmp_path):
    exact = simulate(square(REFINED | {"solver.preconditioner": "lu"}), tmp_path / "lu")
    run = simulate(square(REFINED | MULTIGRID | changes), tmp_path / "run")
    assert run.summary["preconditioner"] == "multigrid"
    assert difference(run, exact) < 1e-7


def test_its_iterations_do_not_grow_with_the_mesh_and_auto_takes_it(tmp_path):
    for refine in (3, 5):
        run = simulate(
            square(REFINED | {"domain.refine": refine, "time.step": 0.1}), tmp_path / str(refine)
        )
        density = run.summary["linear_solvers"]["density"]
        assert (density["preconditioner"], density["iterations_mean"] < 2) == ("multigrid", True)


@pytest.mark.parametrize(
    ("nodes", "stiffness", "ranks", "with_hypre", "without"),
    [
        (40_000, 1.0, 1, "lu", "lu"),
        (500, 1.0, 64, "redundant", "redundant"),
        (40_000, 1.0, 64, "sor", "sor"),
        (40_000, 30.0, 2, "redundant", "redundant"),
        (40_000, None, 64, "hypre", "redundant"),
        (400_000, 30.0, 64, "hypre", "sor"),
    ],
)
def test_the_choice_of_the_coarse_solver(nodes, stiffness, ranks, with_hypre, without, monkeypatch):
    for has_hypre, wanted in ((True, with_hypre), (False, without)):
        monkeypatch.setattr(linear.stack, "has_hypre", lambda answer=has_hypre: answer)
        assert linear.coarse_options(nodes, stiffness, ranks)["pc_type"] == wanted


def test_a_restart_changes_no_bit(tmp_path):
    case = city(MULTIGRID | {"domain.refine": 1, "time.end": 0.2, "output.every": 0.1})
    simulate(hpccrime.load_case(case, {"time.end": 0.1}), tmp_path / "broken")
    resumed = carry_on(tmp_path / "broken", {"time.end": 0.2})
    assert difference(resumed, simulate(case, tmp_path / "whole")) == 0


def test_auto_gives_it_up_when_it_fails(tmp_path):
    broken = {"mg_levels_ksp_richardson_scale": 1e300, "mg_levels_ksp_max_it": 3}
    run = simulate(square(REFINED | {"time.step": 0.1, "solver.petsc": broken}), tmp_path)
    assert (run.summary["preconditioner"], run.summary["halvings"]) == ("ilu", 1)
    assert np.isfinite(run.field("rho")).all()


def test_it_needs_a_refined_mesh():
    with pytest.raises(hpccrime.InputError, match=r"set domain\.refine = 1"):
        square(MULTIGRID)
