"""What goes wrong on one rank ends them all."""

import subprocess
import sys

import pytest

from hpccrime.parallel.launch import launcher
from tests.support import ENVIRONMENT, square_options, start, summary, wait_for

ENDLESS = square_options({"model": "lattice", "time.end": 1e7, "output.every": 1e6})
SLOW = pytest.mark.slow


def ended(process):
    try:
        _, err = process.communicate(timeout=90)
    finally:
        process.kill()
    assert "Traceback" not in err
    return process.returncode, err


def launched(ranks, program, *arguments):
    launch, environment = launcher(ranks)
    return subprocess.Popen(
        [*launch, sys.executable, "-c", program, *map(str, arguments)],
        env=environment | ENVIRONMENT,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


@pytest.mark.parametrize("ranks", [pytest.param(1, marks=SLOW), 2, pytest.param(3, marks=SLOW)])
def test_an_unreadable_stop_file_stops_every_rank(ranks, tmp_path):
    process = start("run", *ENDLESS, "-o", tmp_path, "-n", ranks)
    wait_for(lambda: (tmp_path / "summary.json").exists() or process.poll() is not None)
    (tmp_path / "STOP").symlink_to("x" * 300)  # Too long a name, even for root.
    assert ended(process)[0] == 75
    assert summary(tmp_path)["checkpoint_time"] == summary(tmp_path)["time"]


@SLOW
@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_an_unreadable_run_directory_ends_every_rank(ranks, tmp_path):
    process = start("run", *ENDLESS, "-o", folder := tmp_path / "run", "-n", ranks)
    wait_for(lambda: (folder / "summary.json").exists() or process.poll() is not None)
    folder.rename(tmp_path / "moved")
    folder.symlink_to("x" * 300)
    code, err = ended(process)
    assert code == 1
    assert str(folder) in err.splitlines()[-1]


@SLOW
@pytest.mark.parametrize("ranks", [2, 3])
def test_an_os_error_that_one_rank_has_alone_ends_the_job(ranks, tmp_path):
    program = """if True:
        import sys, hpccrime
        from hpccrime.workflows.job import Job
        job = Job(sys.argv[1], None, None, False, lambda *_: open(sys.argv[1] + "/no/such"))
        job.resume({"time.end": 2})"""
    first = start("run", *square_options({"model": "lattice"}), "-o", tmp_path, "--no-report")
    assert ended(first)[0] == 0
    code, err = ended(launched(ranks, program, tmp_path))
    assert code != 0
    assert err.count("no/such: No such file") == 1


@SLOW
@pytest.mark.parametrize("ranks", [2, 3])
def test_a_case_file_that_one_rank_cannot_see_is_refused_by_all(ranks, tmp_path):
    """This happens when the case file is on the first host's local disk."""
    program = """if True:
        import os, sys
        from hpccrime import cli, stack
        from hpccrime.settings.values import BUNDLED
        os.chdir(sys.argv[-1] if stack.mpi().COMM_WORLD.rank == 1 else BUNDLED)
        cli.main()"""
    code, err = ended(launched(ranks, program, "run", "case2.toml", "-o", tmp_path))
    assert code == 2
    assert err.count("case2.toml") == 1
    assert not list(tmp_path.iterdir())


@SLOW
def test_a_rank_that_leaves_a_simulation_open_hangs_no_other():
    program = """if True:
        import sys, hpccrime
        from hpccrime import stack
        case = hpccrime.load_case("case2", {"model": "lattice", "domain.cells": [20, 20]})
        simulation = hpccrime.Simulation(case)
        if stack.mpi().COMM_WORLD.rank == 1:
            sys.exit()
        try:
            simulation.set_field("rho", 1)
        except hpccrime.InputError as error:
            print(error, file=sys.stderr)"""
    assert "but rank 1 at the end of its program" in ended(launched(3, program))[1]
