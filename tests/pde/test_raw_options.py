import socket
import sys

import pytest

from hpccrime import stack
from tests.support import carry_on, command, difference, simulate, square, square_options, summary

SHORT = {"time.end": 0.04, "domain.cells": [12, 12]}
MUMPS = {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


def unused(found):
    return [each.split()[0] for each in found["warnings"] if "did not use" in each]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working directory, where PETSc would put a file with a name of its own choice."""
    (here := tmp_path / "here").mkdir()
    monkeypatch.chdir(here)
    return here


@pytest.mark.parametrize(
    ("harmful", "others"),
    [
        ({"ksp_view": "ascii:mine"}, {}),
        ({"-DENSITY_KSP_Monitor": ":mine"}, {}),
        ({"ksp_view": "ascii:STDOUT"}, {}),
        ({"ksp_view": "ascii,ascii:mine"}, {}),
        ({"ksp_view_mat": "binary"}, {}),
        ({"sub_ksp_converged_reason": ":mine"}, {"pc_type": "bjacobi"}),
        ({"pc_asm_print_subdomains": True}, {"pc_type": "asm"}),
        ({"mat_mumps_icntl_3": 17}, MUMPS),
        ({"mat_mumps_icntl_22": 1, "mat_mumps_ooc_tmpdir": "."}, MUMPS),
        ({"newton_snes_monitor": "ascii:mine"}, {}),
    ],
    ids=lambda options: "-".join(options),
)
def test_an_option_writes_no_file(harmful, others, folder, tmp_path):
    (folder / "mine").write_text("precious")
    coupling = "monolithic" if "newton_snes_monitor" in harmful else "iterative"
    case = square(SHORT | {"solver.coupling": coupling})
    table = case.model_dump(mode="json", exclude_none=True)
    table["solver"]["petsc"] = harmful | others
    run = simulate(table, tmp_path / "run")
    assert {path.name: path.read_text() for path in folder.iterdir()} == {"mine": "precious"}
    assert (run.path / "run.log").read_text().count("is dropped") == len(harmful)


def test_an_option_runs_no_code_at_the_start_or_on_resume(folder, tmp_path, monkeypatch, caplog):
    (tmp_path / "stranger.py").write_text("open('ran', 'w').close()\nclass PC: ...\n")
    monkeypatch.syspath_prepend(tmp_path)
    options = {"pc_type": "python", "pc_python_type": "stranger.PC"}
    run = simulate(square(SHORT | {"solver.petsc": options}), tmp_path / "run")
    assert run.case.solver.petsc == options
    caplog.clear()
    run = carry_on(run.path, {"time.end": 0.08})
    assert "stranger" not in sys.modules
    assert not list(folder.iterdir())
    assert "pc_python_type = 'stranger.PC' is dropped" in caplog.text
    assert difference(run, simulate(square(SHORT | {"time.end": 0.08}), tmp_path / "plain")) == 0


def test_an_option_opens_no_socket(tmp_path, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        # The viewer takes its address from the environment, so it can reach only this server.
        monkeypatch.setenv("PETSC_VIEWER_SOCKET_MACHINE", "127.0.0.1")
        monkeypatch.setenv("PETSC_VIEWER_SOCKET_PORT", str(server.getsockname()[1]))
        simulate(square(SHORT | {"solver.petsc.density_ksp_view_rhs": "socket"}), tmp_path)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_newtons_blocks_get_the_preconditioner_that_the_summary_names(tmp_path):
    def linear_iterations(name):
        settings = {"solver.coupling": "monolithic", "solver.preconditioner": name}
        run = simulate(square({"time.end": 0.2, "time.step": 0.1} | settings), tmp_path / name)
        return run.summary["linear_solvers"]["newton"]["iterations_mean"]

    assert linear_iterations("lu") < 0.7 * linear_iterations("ilu")


NUMERICAL = {
    "gamg": {
        "pc_type": "gamg",
        "pc_gamg_threshold": "0.01,0.02",
        "mg_levels_ksp_type": "richardson",
        "mg_levels_pc_type": "sor",
        "pc_mg_cycle_type": "w",
    },
    "mumps": MUMPS | {"mat_mumps_icntl_14": 40, "mat_mumps_cntl_1": 1e-3},
    "one solver": {"density_pc_type": "asm", "sub_pc_factor_levels": 1, "pc_asm_overlap": 2},
    "monitors": {"ksp_monitor": "", "ksp_converged_reason": "::failed", "ksp_view": ":stdout"},
    "newton": {
        "pc_fieldsplit_type": "additive",
        "newton_snes_linesearch_type": "basic",
        "density_pc_type": "sor",
        "fieldsplit_attractiveness_pc_type": "jacobi",
    },
    "hypre": {
        "pc_type": "hypre",
        "pc_hypre_boomeramg_relax_type_all": "symmetric-SOR/Jacobi",
        "pc_hypre_boomeramg_interp_type": "ext+i",
        "pc_hypre_boomeramg_P_max": 2,
    },
}


def with_a_slip(name):
    options = NUMERICAL[name] | {"ksp_rtoll": 1e-3}
    coupling = "monolithic" if name == "newton" else "iterative"
    return (
        SHORT | {"solver.coupling": coupling} | {f"solver.petsc.{k}": v for k, v in options.items()}
    )


@pytest.mark.parametrize("name", NUMERICAL)
def test_only_the_mistyped_option_gets_a_warning(name, tmp_path):
    if name == "hypre" and not stack.has_hypre():
        pytest.skip("this PETSc has no hypre")
    run = simulate(square(with_a_slip(name)), tmp_path)
    assert unused(run.summary) == ["solver.petsc.ksp_rtoll"]
    assert "is dropped" not in (tmp_path / "run.log").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "ranks"), [("gamg", 3), ("mumps", 2), ("newton", 2), ("one solver", 3)]
)
def test_ranks_agree_on_the_unused_options(name, ranks, tmp_path):
    command("run", *square_options(with_a_slip(name)), "-o", tmp_path, "-n", ranks, "--no-report")
    assert unused(summary(tmp_path)) == ["solver.petsc.ksp_rtoll"]
