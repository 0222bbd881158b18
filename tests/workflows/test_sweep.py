import csv
import json
import shlex
import signal

import pytest

from hpccrime.parallel import launch
from hpccrime.storage.directory import RunDirectory
from hpccrime.workflows.sweep import Sweep
from tests.browsing import ENTER, MARKUP
from tests.support import (
    command,
    contents,
    finish,
    simulate,
    square,
    square_options,
    start,
    summary,
    wait_for,
)


def table(folder):
    with (folder / "sweep.csv").open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


@pytest.mark.slow
def test_a_sweep_keeps_its_good_members_and_resumes(tmp_path):
    sweep = ("sweep", *square_options(), "-o", tmp_path, "--no-report", "--vary=title==1+1")
    command(*sweep, "--vary=parameters.eta=0.1,x,0.9", code=1)
    rows = table(tmp_path)
    assert [row["status"] for row in rows] == ["finished", "failed", "finished"]
    assert "must lie in [0, 1]" in rows[1]["reason"]
    assert rows[0]["title"] == "'=1+1"
    assert float(rows[0]["A_max"]) == summary(tmp_path / rows[0]["directory"])["A"]["max"]
    assert (tmp_path / "sweep.png").stat().st_size > 5000

    first_frame = tmp_path / rows[0]["directory"] / "fields/000000.h5"
    written = first_frame.stat().st_mtime_ns
    command(*sweep, "--vary=parameters.eta=0.1,0.5")
    assert [row["parameters.eta"] for row in table(tmp_path)] == ["0.1", "0.5"]
    assert first_frame.stat().st_mtime_ns == written


@pytest.mark.slow
def test_a_sweeps_page_maps_each_member(reader, tmp_path):
    study = Sweep("case2", [], [f"title={json.dumps(MARKUP)}", "initial.density=1,2,3"], tmp_path)
    for density, member in enumerate(study.members[:2], 1):
        simulate(square({"initial.density": density, "time.end": 0.02}), tmp_path / member.name)
    title = study.write_results()[0]["title"]
    reader.open(tmp_path / "sweep.html")
    assert reader.table("members")["Status"] == ["finished", "finished", "waiting"]
    assert title[-60:] in reader.texts(".chart .xtick text")
    second = reader.hover((2, 2))["Crime rate at the end"]
    reader.one("#members td button").send_keys(ENTER)
    wait_for(lambda: "initial.density = 1;" in reader.one("#when").text, 20)
    assert 1.8 < second / reader.hover((2, 2))["Crime rate at the end"] < 2.2
    reader.assert_sound()


def test_a_bad_member_is_found_before_any_runs(tmp_path):
    arguments = ("sweep", "case1", "-o", tmp_path / "sweep")
    assert "time.end = -1" in command(*arguments, "--vary=time.end=1,-1", code=2)[1]
    assert (
        command(*arguments, "--vary=seed=1..5", "--vary=domain.cells=[2,2],[4,4]", "--count")[0]
        == "10\n"
    )
    assert not (tmp_path / "sweep").exists()


ENDLESS = square_options({"model": "lattice", "time.end": 1e7, "output.every": 1e6})


def test_a_stop_file_stops_a_sweep(tmp_path):
    process = start("sweep", *ENDLESS, "-o", tmp_path, "--vary=seed=1..2", "-j", 1)
    wait_for(lambda: (tmp_path / "seed=1/summary.json").exists() or process.poll() is not None)
    (tmp_path / "STOP").touch()
    assert "The same command goes on" in finish(process, 75)[1]
    assert [row["status"] for row in table(tmp_path)] == ["stopped", "waiting"]


def test_a_member_that_is_killed_as_it_starts_may_be_tried_again(tmp_path):
    (launcher := tmp_path / "mpiexec").write_text("#!/bin/sh\nexit 137\n")
    launcher.chmod(0o755)
    env = {"HPCCRIME_MPIEXEC": str(launcher), "HPCCRIME_VERDICT": str(tmp_path)}
    command("sweep", *ENDLESS, "-o", tmp_path / "sweep", "--vary=seed=1", "-n2", env=env, code=1)
    assert not (tmp_path / "1").exists()  # That verdict would end a chain of jobs.


TINY = square_options({"model": "lattice", "domain.cells": [4, 4]})


def statuses(folder):
    return [row["status"] for row in table(folder)]


@pytest.mark.slow
def test_a_sweep_with_police_goes_on_task_by_task_and_after_a_move(tmp_path):
    police = ("--set=police.strategy=delayed", "--set=police.density=0.5", "--set=police.delay=5")
    sweep = ("sweep", *TINY, *police, "--vary=seed=1..2", "--no-report", "-o")
    command(*sweep, tmp_path / "first", env={"SLURM_ARRAY_TASK_ID": "1"})
    assert statuses(tmp_path / "first") == ["waiting", "finished"]
    # Sweeps that users have stored end with these columns too.
    assert list(table(tmp_path / "first")[0])[-3:] == ["reason", "period", "period_is_regular"]
    command(*sweep, moved := (tmp_path / "first").rename(tmp_path / "moved"))
    assert statuses(moved) == ["finished", "finished"]

    annotated = (moved / "sweep.csv").read_text().replace("\n", ",notes\n")
    (moved / "sweep.csv").write_text(annotated)
    assert "not written by hpccrime" in command(*sweep, moved, code=2)[1]
    assert (moved / "sweep.csv").read_text() == annotated


@pytest.mark.slow
def test_a_sweep_waits_for_the_member_that_another_sweep_is_running(tmp_path):
    sweep = ("sweep", "--no-report", "-j1", "-o", tmp_path / "sweep", "--vary=seed=1..2")
    first = start(*sweep, *ENDLESS, "--member=0")
    try:
        wait_for(lambda: (tmp_path / "sweep/seed=1/case.toml").exists() or first.poll() is not None)
        with (tmp_path / "said").open("w") as said:
            second = start(*sweep, *ENDLESS, "--set=time.end=1", stderr=said)
        wait_for(lambda: "seed=2" in (tmp_path / "said").read_text() or second.poll() is not None)
        second.send_signal(signal.SIGTERM)
        finish(second, 75)
        assert statuses(tmp_path / "sweep") == ["running", "finished"]
        assert "seed=1 is in use by another job, so" in (tmp_path / "said").read_text()
    finally:
        first.send_signal(signal.SIGTERM)
        finish(first, 75)
    assert statuses(tmp_path / "sweep") == ["stopped", "finished"]


@pytest.mark.slow
def test_two_sweeps_that_begin_a_member_at_once_both_finish(tmp_path):
    """Both find the member free. Their launcher then holds them until the test has locked it."""
    gate, folder = tmp_path / "gate", tmp_path / "sweep"
    (launcher := tmp_path / "mpiexec").write_text(
        f"""#!/bin/sh
        touch "{gate}.$$"
        until [ -e "{gate}" ]; do sleep 0.05; done
        trap 'touch "{tmp_path}/ended.$$"' EXIT
        {shlex.quote(launch.launcher(2)[0][0])} "$@"
        """
    )
    launcher.chmod(0o755)
    sweep = ("sweep", *TINY, "--no-report", "-n2", "-o", folder, "--vary=seed=1")
    both = [start(*sweep, env={"HPCCRIME_MPIEXEC": str(launcher)}) for _ in range(2)]
    wait_for(lambda: len(list(tmp_path.glob("gate.*"))) == 2)
    held = RunDirectory(folder / "seed=1").lock()
    gate.touch()
    wait_for(lambda: len(list(tmp_path.glob("ended.*"))) == 2)
    held.release()
    for process in both:
        finish(process)
    assert statuses(folder) == ["finished"]
    assert not list(folder.glob("*.error"))


def test_a_sweep_with_other_physics_is_refused_and_fails_no_stored_member(tmp_path):
    sweep = ("sweep", *TINY, "--no-report", "-j1", "-o", tmp_path)
    command(*sweep, "--vary=seed=2")
    before = contents(tmp_path)
    _, said = command(*sweep, "--vary=seed=1,2", "--set=parameters.eta=0.5", code=2)
    assert "seed=2 cannot go on: case2: parameters.eta was" in said
    assert contents(tmp_path) == before


def test_a_value_that_goes_wrong_in_mid_run_fails_only_its_member(tmp_path):
    spike = "--vary=parameters.eta=0.1 - (abs(t - 0.5) < 1e-6),0.1"
    command("sweep", *TINY, "--set=model=pde", "--no-report", "-j1", "-o", tmp_path, spike, code=1)
    assert statuses(tmp_path) == ["failed", "finished"]
    assert 0 < float(table(tmp_path)[0]["time"]) < 0.5
