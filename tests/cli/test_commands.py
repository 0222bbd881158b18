import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest

from hpccrime.case.loading import bundled_cases, load_case
from tests.support import ENVIRONMENT, command, square_options, start, summary

BAD_INPUT = {
    "parameters.etta=0.1": "Did you mean parameters.eta?",
    "domain={boundary='missing.zip', size='1 km'}": "missing.zip does not exist",
    "parameters.eta=1.5": "must lie in [0, 1]",
    "initial.dynamic_attractiveness=x - 1": "must be positive at the start",
    "parameters.generation=open('a')": "unknown function",
    "parameters.generation=1/x": "must be finite",
    "domain.cells=[1000000, 1000000]": "GB of memory",
}


@pytest.mark.parametrize("ranks", [pytest.param(1, marks=pytest.mark.slow), 2])
@pytest.mark.parametrize("setting", BAD_INPUT)
def test_bad_input_gives_one_line_and_changes_nothing(setting, ranks, tmp_path):
    out, err = command(
        "run", *square_options(), "--set", setting, "-n", ranks, "-o", tmp_path / "run", code=2
    )
    (line,) = err.splitlines()
    assert line.startswith("case2: ")
    assert BAD_INPUT[setting] in line
    assert not out
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("setting", BAD_INPUT)
def test_check_finds_it_too(setting, hpccrime_says):
    assert BAD_INPUT[setting] in hpccrime_says("check", *square_options(), "--set", setting, code=2)


def test_a_run_from_start_to_report(tmp_path, hpccrime_says):
    out, _ = command("run", *square_options(), "-n", 2, "-o", tmp_path)
    assert str(tmp_path / "report.html") in out
    names = "case.toml summary.json history.csv fields checkpoints report.html run.log"
    assert set(names.split()) <= {path.name for path in tmp_path.iterdir()}
    keys = (
        "format_version status model time steps ranks vertices iterations_mean halvings A rho "
        "crime_integral hotspots wall_seconds preconditioner versions seconds_by_phase"
    )
    assert all(summary(tmp_path)[key] is not None for key in keys.split())
    assert json.loads(hpccrime_says("info", tmp_path, "--json")) == summary(tmp_path)


def test_check_counts_each_rank(hpccrime_says):
    one, many = (json.loads(hpccrime_says("check", "case2", "--json", f"-n{n}")) for n in (1, 9))
    assert 1e8 < (many["memory_bytes"] - one["memory_bytes"]) / 8 < 5e8
    assert many["memory_bytes_a_rank"] < one["memory_bytes_a_rank"]


def test_a_failed_run_exits_1(tmp_path):
    hopeless = square_options({"solver.max_iterations": 1, "solver.max_halvings": 1})
    _, err = command("run", *hopeless, "-n", 2, "-o", tmp_path, code=1)
    assert err.count("The last good state is saved") == 1
    assert summary(tmp_path)["status"] == "failed"


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar(tmp_path):
    ours, theirs = pty.openpty()
    arguments = ("run", *square_options(), "--no-report", "-n", 2, "-o", tmp_path)
    process, screen = start(*arguments, stderr=theirs, env={"TERM": "xterm"}), b""
    os.close(theirs)
    with suppress(OSError):
        while chunk := os.read(ours, 4096):
            screen += chunk
    process.communicate()
    assert process.returncode == 0
    assert "━" in screen.decode()
    assert b"t = 1 of 1" in screen


def test_results_are_read_without_mpi_or_fenicsx(spotted_city, tmp_path):
    program = """if True:
        import sys
        sys.modules.update(dict.fromkeys(["mpi4py", "petsc4py", "dolfinx", "adios2", "gmsh"]))
        from hpccrime.cli.app import app
        run, folder = sys.argv[1:]
        for arguments in (["--help"], ["info", run], ["report", run],
                          ["export", run, f"{folder}/a.gpkg"],
                          ["compare", run, run, "-o", f"{folder}/a.png"]):
            app(arguments, standalone_mode=False)"""
    subprocess.run(
        [sys.executable, "-c", program, spotted_city.path, tmp_path], check=True, env=ENVIRONMENT
    )
    assert {path.name for path in tmp_path.iterdir()} == {"a.gpkg", "a.png"}


def test_cases_lists_and_prints(tmp_path, hpccrime_says):
    assert [line.split()[0] for line in hpccrime_says("cases").splitlines()] == list(
        bundled_cases()
    )
    (tmp_path / "mine.toml").write_text(hpccrime_says("cases", "chicago"), "utf-8")
    assert load_case(tmp_path / "mine.toml").settings() == load_case("chicago").settings()
    assert "Did you mean chicago?" in hpccrime_says("cases", "chicgo", code=2)


def test_check_predicts(hpccrime_says):
    def found(*arguments):
        return json.loads(hpccrime_says("check", *arguments, "--json"))

    assert not found("case1")["hotspots_form"]
    assert found("case3")["hotspots_form"]
    assert found("case3")["resolved"]
    assert not found("case3", "--set=domain.cells=[100,100]")["resolved"]
    assert "on 75% of the area" in hpccrime_says("check", "layers")
    coarse = ("--set=model=agents", "--set=domain.cells=[8,8]")
    assert "h²/4 is not below 1" in hpccrime_says("check", "case1", *coarse, code=2)


@pytest.mark.slow
def test_doctor():
    said = command("doctor", env={"PATH": "/usr/bin:/bin"})[0]  # Nothing has been activated.
    found = {line[:20].strip(): line[20:] for line in said.splitlines()}
    assert found["two-rank self-test"] == "passed"
    if found["installation"] != "wheels":
        assert (found["hypre"], found["state files (.bp)"]) == ("yes", "yes")
        assert found["checkpoints"].startswith("parallel")


def test_check_refuses_more_ranks_than_a_run_would_take(hpccrime_says):
    asked = ("check", "case2", "-n5", "--set=domain.cells=[2,2]", "--set=domain.refine=4")
    assert "4 cells, fewer than the 5 ranks" in hpccrime_says(*asked, code=2)
