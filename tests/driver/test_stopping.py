import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from hpccrime.parallel.launch import STOP_ON_STDIN, launcher
from scaling.commands import as_options
from tests.support import (
    CITY,
    ENVIRONMENT,
    PROGRAM,
    carry_on,
    command,
    difference,
    finish,
    simulate,
    square,
    square_options,
    start,
    summary,
    wait_for,
)

ENDLESS = {"time.end": 1e5, "output.every": 1e4}


def running(folder, *options):
    process = start("run", *square_options(ENDLESS), "-o", folder, *options, start_new_session=True)
    wait_for(lambda: (folder / "summary.json").exists() or process.poll() is not None)
    return process


@pytest.mark.parametrize(
    ("how", "ranks"),
    [
        ("SIGUSR2", 1),
        ("SIGINT", 2),
        ("SIGTERM", 2),
        pytest.param("SIGTERM", 1, marks=pytest.mark.slow),
        pytest.param("SIGINT", 1, marks=pytest.mark.slow),
        pytest.param("STOP", 2, marks=pytest.mark.slow),
    ],
)
def test_a_run_that_is_told_to_stop_saves_and_exits_75(how, ranks, tmp_path):
    process = running(folder := tmp_path / "run", "-n", ranks)
    if how == "STOP":
        (folder / "STOP").touch()
    else:
        os.killpg(process.pid, signal.Signals[how])  # The whole group, as a terminal does.
    finish(process, 75)
    stopped = summary(folder)
    assert (stopped["status"], stopped["ranks"]) == ("stopped", ranks)
    assert how in stopped["reason"]
    changes = {"time.end": round(stopped["time"] + 0.1, 2)}
    run = carry_on(folder, changes)
    assert run.summary["restarts"] == [stopped["time"]]
    assert difference(run, simulate(square(ENDLESS | changes), tmp_path / "whole")) < 1e-6


@pytest.mark.slow
def test_a_job_scripts_request_on_stdin_reaches_the_ranks_of_n(tmp_path):
    done = subprocess.run(
        [*PROGRAM, "run", *square_options(ENDLESS), "-n2", "-o", tmp_path],
        input=b"SIGTERM\n",
        env=ENVIRONMENT | {STOP_ON_STDIN: "1"},
        timeout=60,
    )
    assert (done.returncode, summary(tmp_path)["reason"]) == (75, "SIGTERM")


@pytest.mark.parametrize("connect", [os.openpty, os.pipe], ids=["terminal", "pipe"])
@pytest.mark.slow
def test_ranks_save_although_their_output_is_closed(connect, tmp_path):
    window, terminal = connect()
    process = subprocess.Popen(
        [*PROGRAM, "run", *square_options(ENDLESS), "-n2", "-o", tmp_path],
        stdout=terminal,
        stderr=terminal,
        env=ENVIRONMENT,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),  # nohup would ignore it.
    )
    os.close(terminal)
    try:
        shown = b""
        while b"2 ranks" not in shown:
            more = os.read(window, 4096)
            assert more, f"the run ended before its ranks started: {shown!r}"
            shown += more
        os.close(window)
        time.sleep(1)  # The progress bar is drawn again, and finds the terminal gone.
        process.send_signal(signal.SIGHUP)
        assert process.wait(60) == 75
    finally:
        process.kill()
    assert summary(tmp_path)["reason"] == "SIGHUP"
    assert summary(tmp_path)["checkpoint_time"] > 0


def processes_of(parent):
    """List the Python processes under `parent`: ranks, watchdogs and a sweep's workers."""
    family = psutil.Process(parent.pid).children(recursive=True)
    return [each for each in family if each.exe() == psutil.Process().exe()]


@pytest.mark.parametrize(
    "verb", [["run"], pytest.param(["sweep", "--vary=seed=1"], marks=pytest.mark.slow)]
)
def test_ctrl_z_suspends_the_ranks_too(verb, tmp_path):
    process = start(*verb, *square_options(ENDLESS), "-o", tmp_path, "-n2", start_new_session=True)
    try:
        wait_for(lambda: any(tmp_path.rglob("summary.json")))
        family = processes_of(process)
        assert len(family) >= 4
        os.killpg(process.pid, signal.SIGTSTP)
        wait_for(lambda: psutil.Process(process.pid).status() == psutil.STATUS_STOPPED, 20)
        wait_for(lambda: all(each.status() == psutil.STATUS_STOPPED for each in family), 20)
    finally:
        os.killpg(process.pid, signal.SIGCONT)
        process.terminate()
    finish(process, 75)
    assert json.loads(next(tmp_path.rglob("summary.json")).read_text())["reason"] == "SIGTERM"


def test_meshing_does_not_take_the_signals_away(tmp_path):
    process = start("run", "chicago", *as_options(CITY | ENDLESS), "-o", tmp_path)
    wait_for((tmp_path / "summary.json").exists)
    process.terminate()
    finish(process, 75)
    assert summary(tmp_path)["reason"] == "SIGTERM"


def test_a_closed_log_pipe_does_not_end_a_run(tmp_path):
    process = start("run", *square_options(), "--no-report", "-o", tmp_path)
    process.stderr.close()
    process.wait()
    process.stdout.close()
    assert summary(tmp_path)["status"] == "finished"


def test_the_wall_time_stops_a_run(tmp_path):
    command("run", *square_options(ENDLESS), "-o", tmp_path, "--wall-time", "3s", code=75)
    assert summary(tmp_path)["reason"] == "wall time"


def test_a_live_run_keeps_others_out_and_a_killed_one_does_not(tmp_path, hpccrime_says):
    process = running(tmp_path)
    try:
        assert json.loads(hpccrime_says("info", tmp_path, "--json"))["status"] == "running"
        assert "in use" in command("resume", tmp_path, code=2)[1]
    finally:
        process.kill()
        process.communicate()
    assert "killed" in hpccrime_says("info", tmp_path)
    assert carry_on(tmp_path, {"time.end": 1}).summary["status"] == "finished"


def test_copies_from_the_wrong_launcher_are_refused(tmp_path):
    """Set only the variables that a process started by another MPI's launcher would see."""
    foreign = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"}
    _, message = command("run", "case1", "-o", tmp_path / "run", env=foreign, code=2)
    assert "pass -n 2" in message
    assert not (tmp_path / "run").exists()


def test_a_bug_on_one_rank_ends_all_with_one_message(tmp_path):
    program = """if True:
        from hpccrime import cli, stack
        from hpccrime.driver.clock import Clock
        if stack.mpi().COMM_WORLD.rank == 1:
            Clock.advance = None
        cli.main()"""
    launch, environment = launcher(2)
    arguments = [sys.executable, "-c", program, "run", *square_options(), "-o", tmp_path]
    done = subprocess.run(
        [*launch, *arguments],
        env=environment | ENVIRONMENT,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode != 0
    assert done.stderr.count("unexpected TypeError") == 1
    assert "Traceback" not in done.stderr


def test_a_stop_from_the_start_up_counts_and_an_older_one_does_not(tmp_path):
    (tmp_path / "STOP").touch()
    assert simulate(square(), tmp_path).summary["status"] == "finished"

    def asked_for_at_the_start(x, y):
        (tmp_path / "STOP").touch()
        return 1.0

    case = square({"initial.density": asked_for_at_the_start})
    assert simulate(case, tmp_path, overwrite=True).summary["reason"] == "the STOP file"
