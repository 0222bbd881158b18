"""What real sites do to a job: a busy controller, kills, and shells inside a step."""

import os
import pty
import shlex
import shutil
import signal
import subprocess
import sys

import psutil
import pytest

from hpccrime.case.loading import as_toml
from scaling.survival import find_rank
from tests.support import square, square_options, summary, wait_for

pytestmark = pytest.mark.slow
ENDLESS = square_options({"time.end": 1e6, "output.every": 1e5})


def script(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/bash\n{text}\n")
    path.chmod(0o755)
    return path


def submit(slurm, folder, name, *settings, exports=()):
    options = ["--nodes=2", ",".join(["--export=ALL", *exports])]
    arguments = (name, "run", "--no-report", *settings)
    return slurm.submit(folder, "city.sbatch", *arguments, options=options)


def test_a_chain_outlives_failed_questions_and_a_kill_on_the_way_out(slurm, tmp_path):
    for name in ("squeue", "scontrol"):  # Every other call fails.
        mark = tmp_path / f"{name}.failed"
        real = f'rm {mark}; exec {shutil.which(name)} "$@"'
        script(tmp_path / "bin" / name, f"[ -e {mark} ] || {{ touch {mark}; exit 1; }}; {real}")
    # Rank 1 lingers, so KillOnBadExit ends it.
    lingering = script(tmp_path / "rank", '"$@"; code=$?; ((SLURM_PROCID)) && sleep 9; exit $code')
    launcher = f"{slurm('hpccrime', 'doctor', '--launcher')} {lingering}"
    path = f"{tmp_path}/bin:{slurm('printenv', 'PATH')}"
    exports = [f"PATH={path}", f"HPCCRIME_LAUNCHER={launcher}"]
    job = submit(slurm, tmp_path, *ENDLESS, "--wall-time=1s", exports=exports)
    wait_for(lambda: "BeginTime" in slurm("squeue", "-h", "-j", job, "-o", "%r"), 90, pause=0.3)
    output = (tmp_path / f"slurm-{job}.out").read_text("utf-8")
    assert summary(tmp_path / "run")["reason"] == "wall time"
    assert "task 1: Terminated" in output or "task 1: Killed" in output
    assert "lost" not in output
    assert "squeue does not say" not in output


@pytest.mark.long
def test_a_job_that_never_saves_is_given_up(slurm, tmp_path):
    job = submit(slurm, tmp_path, *ENDLESS, exports=["HPCCRIME_TRIES=2"])
    log = tmp_path / "run/run.log"
    for starts in (1, 2):
        wait_for(
            lambda starts=starts: (
                slurm.hurry(job)
                or (log.exists() and log.read_text("utf-8").count(" 2 ranks") == starts)
            ),
            pause=0.3,
        )
        find_rank(slurm, 1)[1].kill()
    output = slurm.finish(job, tmp_path)
    assert slurm.states(job) == {"FAILED"}
    assert output.count("Requeueing") == 1
    assert "Giving up: 2 starts in a row wrote no new checkpoint" in output
    assert not list(tmp_path.glob("*.tries"))


@pytest.mark.long
def test_a_job_that_saves_between_its_kills_goes_on(slurm, tmp_path):
    job = submit(
        slurm, tmp_path, *ENDLESS, "--set=checkpoint.every=1", exports=["HPCCRIME_TRIES=1"]
    )
    wait_for(lambda: len(list(tmp_path.glob("run/checkpoints/step-*0"))) > 1, 90)
    find_rank(slurm, 1)[1].kill()
    wait_for(lambda: slurm.states(job) & {"PENDING", "FAILED"}, 90, pause=0.3)
    assert slurm.states(job) == {"PENDING"}


def test_a_sweep_with_a_failed_member_exits_1(slurm, tmp_path):
    name, *settings = square_options({"parameters.generation": "x - 2"})
    job = slurm.submit(tmp_path, "sweep.sbatch", name, "sweep", "--vary=seed=1,2", *settings)
    slurm.finish(job, tmp_path)
    shown = slurm("scontrol", "show", "job", job)
    assert "ExitCode=1:0" in shown
    assert "Restarts=0" in shown


def test_bad_input_is_not_tried_again(slurm, tmp_path):
    job = submit(slurm, tmp_path, *square_options({"parameters.eta": -1}))
    output = slurm.finish(job, tmp_path)
    assert "ExitCode=2:0" in slurm("scontrol", "show", "job", job)
    assert output.count("parameters.eta") == 1


def test_a_case_keeps_its_own_preconditioner(slurm, tmp_path):
    (tmp_path / "case.toml").write_text(as_toml(square({"solver.preconditioner": "ilu"})))
    job = submit(slurm, tmp_path, "case.toml", exports=["HPCCRIME_PRECONDITIONER=lu"])
    output = slurm.finish(job, tmp_path)
    assert slurm.states(job) == {"COMPLETED"}, output
    assert summary(tmp_path / "run")["preconditioner"] == "ilu"


@pytest.mark.parametrize("key", ["SIGINT", "SIGTSTP"])
def test_under_salloc_ctrl_c_and_ctrl_z_reach_ranks_on_other_hosts(key, slurm, tmp_path):
    head = slurm.network.head
    run = ("hpccrime", "run", *ENDLESS, "-o", "run", "-n2")
    # Each host has a /run of its own, as real ones have a /tmp.
    command = head.command("salloc", "--nodes=2", "env", "TMPDIR=/run", *run, cwd=tmp_path)
    with subprocess.Popen(command, env=head.environment, stdin=subprocess.DEVNULL) as process:
        try:
            wait_for((tmp_path / "run/summary.json").exists, 90)
            family = psutil.Process(process.pid).children(recursive=True)
            next(each for each in family if each.name() == "hpccrime").send_signal(
                signal.Signals[key]
            )
            assert process.wait(60) == 75
        finally:
            slurm("scancel", "--user=root")
    found = summary(tmp_path / "run")
    assert (found["status"], found["hosts"]) == ("stopped", 2)
    assert found["checkpoint_time"] == found["time"]


@pytest.mark.parametrize("hosts", [1, 2])
def test_every_form_of_run_works_in_an_interactive_shell(hosts, slurm, tmp_path):
    name, *settings = square_options({"time.end": 0.1})
    run = shlex.join(["hpccrime", "run", name, "--no-report", *settings])
    launcher = slurm("hpccrime", "doctor", "--launcher")
    from_python = "import hpccrime; hpccrime.run('alone/case.toml', 'python', report=False)"
    lines = {
        "alone": f"{run} -o alone 2>said",
        "own": f"{run} -o own -n 2",
        "mpiexec": f"SLURM_OVERLAP=1 mpiexec -n 2 {run} -o mpiexec",
        "srun": f"{launcher} --overlap {run} -o srun",
        "python": f'{sys.executable} -c "{from_python}"',
    }
    typed = script(tmp_path / "typed", "\n".join([*lines.values(), "touch done"]))
    keyboard, terminal = pty.openpty()
    shell = [*launcher.split()[:2], f"-N{hosts}", "-n2", "--pty", "bash", "--norc"]
    head = slurm.network.head
    with subprocess.Popen(
        head.command(*shell, cwd=tmp_path),
        env=head.environment,
        **dict.fromkeys(("stdin", "stdout", "stderr"), terminal),
    ) as process:
        os.write(keyboard, f"{typed} >shown 2>&1; exit\n".encode())
        try:
            process.wait(120)
        finally:
            slurm("scancel", "--user=root")
    shown = (tmp_path / "shown").read_text("utf-8")
    assert all((tmp_path / each / "summary.json").exists() for each in lines), shown
    assert [summary(tmp_path / each)["ranks"] for each in lines] == [1, 2, 2, 2, 1]
    assert "pass -n 2" in (tmp_path / "said").read_text("utf-8")
