"""The scripts in jobs/, submitted as they are."""

import csv
import shutil
import subprocess

import pytest

import hpccrime
from hpccrime import stack
from scaling.commands import as_options
from scaling.survival import EXPORT
from tests.support import (
    CHECKOUT,
    CITY,
    city,
    difference,
    simulate,
    square_options,
    summary,
    wait_for,
)

ENDLESS = as_options(CITY | {"time.end": 1e5, "output.every": 1e4})


def wait_until_running(folder):
    wait_for((folder / "summary.json").exists, 90)


def test_they_pass_shellcheck():
    if not shutil.which("shellcheck"):
        pytest.skip("shellcheck is not installed")
    scripts = [*CHECKOUT.glob("jobs/*.s*"), *CHECKOUT.glob("meshes/*.sh")]
    done = subprocess.run(
        ["shellcheck", "-x", *scripts], cwd=CHECKOUT, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (0, "")


@pytest.mark.slow
def test_an_interrupted_job_requeues_itself_and_gives_the_unbroken_answer(slurm, tmp_path):
    folder, calm = (
        tmp_path / "a city's $run",
        {"time.end": 120, "output.every": 40, "parameters.eta": 0.3},
    )
    arguments = ("city.sbatch", "chicago", folder, *as_options(CITY | calm))
    job = slurm.submit(tmp_path, *arguments, options=["--nodes=2"])
    wait_until_running(folder)
    slurm("scancel", "--signal=USR2", job)
    output = slurm.finish(job, tmp_path)
    assert slurm.states(job) == {"COMPLETED"}, output
    assert "stopped by SIGUSR2" in output
    run = hpccrime.open_run(folder)
    assert (run.summary["hosts"], len(run.summary["restarts"])) == (2, 1)
    assert run.summary["preconditioner"] == ("hypre" if stack.has_hypre() else "ilu")
    assert difference(run, simulate(city(calm), tmp_path / "whole")) < 1e-4

    job = slurm.submit(
        tmp_path, "restart.sbatch", folder, "--set=time.end=121", options=["--ntasks=1"]
    )
    output = slurm.finish(job, tmp_path)
    assert (summary(folder)["time"], summary(folder)["ranks"]) == (121, 1), output


@pytest.mark.slow
@pytest.mark.long
def test_the_time_limit_is_found_and_a_stop_file_ends_the_chain(slurm, tmp_path):
    folder = tmp_path / "run"
    job = slurm.submit(
        tmp_path, "city.sbatch", "chicago", folder, *ENDLESS, options=["--time=1", "--ntasks=2"]
    )
    wait_until_running(folder)
    wait_for(lambda: "BeginTime" in slurm("squeue", "-h", "-j", job, "-o", "%r"), pause=0.5)
    assert (summary(folder)["status"], summary(folder)["reason"]) == (
        "stopped",
        "SLURM's time limit",
    )
    (folder / "STOP").touch()
    slurm.finish(job, tmp_path)
    assert summary(folder)["restarts"] == []


@pytest.mark.slow
def test_a_cancelled_job_saves_and_stays_cancelled(slurm, tmp_path):
    arguments = ("city.sbatch", "chicago", folder := tmp_path / "run", *ENDLESS)
    job = slurm.submit(tmp_path, *arguments, options=["--nodes=2"])
    wait_until_running(folder)
    slurm("scancel", job)
    output = slurm.finish(job, tmp_path)
    assert slurm.states(job) == {"CANCELLED"}
    assert (summary(folder)["status"], summary(folder)["reason"]) == ("stopped", "SIGTERM"), output


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "launcher"), [("city.sbatch", ""), ("city.sbatch", "mpiexec"), ("sweep.sbatch", "")]
)
def test_a_signal_to_the_batch_shell_alone_makes_the_ranks_save(script, launcher, slurm, tmp_path):
    """That is where proctrack/cgroup leaves SIGTERM. The hosts and ranks are also as asked."""
    name, *settings = square_options({"time.end": 1e6, "output.every": 1e5})
    settings += ["--vary=seed=1"] * (script == "sweep.sbatch")
    options = ["--nodes=3", "--ntasks-per-node=1", f"{EXPORT},HPCCRIME_LAUNCHER={launcher}"]
    job = slurm.submit(tmp_path, script, name, "out", *settings, options=options)
    wait_for(lambda: any(tmp_path.rglob("summary.json")), 90)
    slurm("scancel", "--batch", "--signal=TERM", job)
    output = slurm.finish(job, tmp_path, 60)
    found = summary(next(tmp_path.rglob("summary.json")).parent)
    assert (found["status"], found["reason"]) == ("stopped", "SIGTERM"), output
    assert (found["hosts"], found["ranks"], found["checkpoint_time"]) == (3, 3, found["time"])
    assert "ExitCode=75:0" in slurm("scontrol", "show", "job", job)


@pytest.mark.slow
def test_a_sweep_that_has_no_time_to_begin_is_given_up(slurm, tmp_path):
    name, *settings = square_options()
    arguments = (name, "sweep", "--vary=seed=1,2", "--wall-time=0.01s", *settings)
    options = ["--export=ALL,HPCCRIME_TRIES=2"]
    job = slurm.submit(tmp_path, "sweep.sbatch", *arguments, options=options)
    output = slurm.finish(job, tmp_path, 90)
    assert slurm.states(job) == {"FAILED"}
    assert output.count("the wall time ran out before any member began") == 2
    assert "Giving up: 2 starts in a row" in output


@pytest.mark.slow
def test_a_sweep_as_an_array(slurm, tmp_path):
    name, *settings = square_options({"model": "agents"})
    arguments = (name, "sweep", "--vary=seed=1..3", "--no-report", *settings)
    output = slurm.finish(
        slurm.submit(tmp_path, "sweep.sbatch", *arguments, options=["--array=0-2"]), tmp_path
    )
    rows = list(csv.DictReader((tmp_path / "sweep/sweep.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == ["finished"] * 3, output
    assert len({row["A_max"] for row in rows}) == 3


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "model"), [("strong", "pde"), ("weak", "agents")])
def test_a_scaling_study(kind, model, slurm, tmp_path):
    arguments = ("scaling.sbatch", kind, model, "-o", "study", "--nodes=3000", "--steps=3")
    job = slurm.submit(tmp_path, *arguments, options=["--nodes=2"])
    output = slurm.finish(job, tmp_path)
    assert slurm.states(job) == {"COMPLETED"}, output
    one, two = csv.DictReader((tmp_path / f"study/{kind}-{model}.csv").read_text().splitlines())
    assert (one["ranks"], two["ranks"]) == (one["hosts"], two["hosts"]) == ("1", "2")
    assert int(two["nodes"]) / int(one["nodes"]) == pytest.approx(
        2 if kind == "weak" else 1, rel=0.05
    )
    assert int(two["halo_nodes"]) > 0
    assert (tmp_path / f"study/{kind}-{model}.png").exists()
