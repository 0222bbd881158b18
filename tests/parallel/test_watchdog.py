import signal
import subprocess
import sys

import psutil
import pytest

from hpccrime.parallel import slurm
from tests.support import ENVIRONMENT, command, finish, square_options, start, summary, wait_for

PRELUDE = """
import ctypes, time
from hpccrime.parallel.watchdog import Stage, during, enter, start
start({patience})
enter(Stage.STEP)
"""


def watched(script, patience=1.0):
    arguments = [sys.executable, "-c", PRELUDE.format(patience=patience) + script]
    return subprocess.Popen(arguments, env=ENVIRONMENT, stderr=subprocess.PIPE, text=True)


def test_a_rank_that_hangs_in_a_library_is_placed_and_ended():
    # PyDLL keeps the interpreter's lock, so no Python thread could speak for it.
    hangs = "def solve():\n    while True: ctypes.PyDLL(None).pause()\nsolve()"
    with watched(f"exec(compile({hangs!r}, 'pde/solver.py', 'exec'))") as process:
        _, said = finish(process, -signal.SIGKILL)
    assert "in a step. It is in solve (pde/solver.py:2)" in said
    assert "HPCCRIME_PATIENCE" in said


def test_slow_steps_and_slow_saving_are_not_taken_for_a_hang():
    slow = """
enter(Stage.INPUT); time.sleep(1); enter(Stage.STEP)  # The sentinel needs a moment to start.
time.sleep(0.5); enter(Stage.STEP)
time.sleep(2.3); enter(Stage.STEP)
with during(Stage.SAVING): time.sleep(2.3)
"""
    assert finish(watched(slow, 2.0))[1] == ""


def test_a_run_is_not_judged_by_the_steps_of_the_one_before():
    runs = """
enter(Stage.INPUT); time.sleep(1); start(1.0)
enter(Stage.FIRST_STEP); time.sleep(0.6); enter(Stage.STEP); time.sleep(1.3)
"""
    assert finish(watched(runs))[1] == ""


def test_a_freeze_is_named_after_an_earlier_warning():
    with watched("time.sleep(3); import os; os.kill(os.getpid(), 19)", 4.5) as process:
        _, said = finish(process, -signal.SIGKILL)
    assert "it is frozen" in said


def test_a_rank_frozen_while_it_saves_says_so_before_the_stepping_ranks_end_the_job():
    with watched("enter(Stage.SAVING); import os; os.kill(os.getpid(), 19)", 2.0) as process:
        said = process.stderr.readline()
        process.kill()
    assert "it is frozen" in said
    assert int(said.partition("no progress for ")[2].split()[0]) <= 2


def test_a_suspended_job_is_not_taken_for_a_hung_one():
    process = watched(
        "enter(Stage.EXIT); time.sleep(0.2); import os; os.kill(os.getpid(), 19)", patience=5.0
    )
    rank = psutil.Process(process.pid)
    wait_for(lambda: rank.status() == psutil.STATUS_STOPPED)
    (sentinel,) = rank.children()
    sentinel.suspend()
    with pytest.raises(subprocess.TimeoutExpired):
        process.wait(5.5)
    sentinel.resume()
    with pytest.raises(subprocess.TimeoutExpired):
        process.wait(0.5)
    rank.resume()
    assert finish(process)[1] == ""


@pytest.mark.slow
def test_a_run_with_a_frozen_rank_ends_and_resumes(tmp_path):
    options = square_options({"time.end": 1e6, "output.every": 1e5, "checkpoint.every": 1})
    process = start("run", *options, "-n2", "-o", tmp_path, env={"HPCCRIME_PATIENCE": "6 s"})
    wait_for(lambda: any(tmp_path.glob("checkpoints/step-*[1-9]*0")))
    family = psutil.Process(process.pid).children(recursive=True)
    [each for each in family if each.cmdline()[1:3] == ["-m", "hpccrime"]][-1].suspend()
    assert "it is frozen" in finish(process, 1)[1]
    command("resume", tmp_path, "--wall-time=1s", code=75)
    assert len(summary(tmp_path)["restarts"]) == 1


def test_a_patience_that_is_no_duration_is_refused(tmp_path):
    _, said = command("run", "case1", "-o", tmp_path, env={"HPCCRIME_PATIENCE": "long"}, code=2)
    assert said.startswith("HPCCRIME_PATIENCE")


@pytest.mark.parametrize(
    ("library", "offered", "plugin"),
    [
        ("MPICH Version: 4.3.2\nMPICH configure: --with-pm=hydra", ["pmi2", "pmix"], "pmi2"),
        ("MPICH Version: 4.2.1\nMPICH configure: --with-pmix=/usr", ["pmi2", "pmix"], "pmix"),
        ("Open MPI v5.0.7, package: Debian OpenMPI", ["pmi2", "pmix"], "pmix"),
        ("Open MPI v5.0.7, package: Debian OpenMPI", ["pmi2"], None),
        ("MPI VERSION    : CRAY MPICH version 8.1.28", ["pmi2"], ""),
        ("Intel(R) MPI Library 2021.11 for Linux* OS", ["pmi2"], None),
    ],
)
def test_the_launcher_follows_the_mpi(library, offered, plugin):
    assert slurm.plugin_for(library, offered) == plugin
