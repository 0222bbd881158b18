"""Asks SLURM about the job, and leaves files that tell the scripts in jobs/ how the run went."""

import os
import re
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

VERDICT = "HPCCRIME_VERDICT"
_STEP_VARIABLES = re.compile(
    r"PMIX?_(?!MCA).*|SLURM_(STEP.*|PMIX?_.*|PTY_.*|CPU_BIND.*|SRUN_COMM.*|PROCID|LOCALID|TASK_PID)"
)


def _ask(*command: str) -> str:
    """Run a SLURM command and return its output, or "". A busy controller gets three tries."""
    for pause in (0, 1, 3):
        time.sleep(pause)
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=20)
        except subprocess.TimeoutExpired:
            continue
        except OSError:
            break
        if done.returncode == 0:
            return done.stdout or done.stderr
    return ""


def _seconds_left() -> float | None:
    """Return the seconds until SLURM ends this job: infinite without a limit, None if unknown."""
    if (job := os.environ.get("SLURM_JOB_ID")) is None:
        return float("inf")
    answer = _ask("squeue", "--noheader", "--jobs", job, "--format", "%A %L")
    # Match on the job id, since for the last task of a job array squeue lists all the tasks.
    if re.search(rf"^{job} UNLIMITED", answer, re.M):
        return float("inf")
    if left := re.search(rf"^{job} (?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)$", answer, re.M):
        days, hours, minutes, seconds = (int(part or 0) for part in left.groups())
        return 60.0 * (60 * (24 * days + hours) + minutes) + seconds
    end = os.environ.get("SLURM_JOB_END_TIME", "")
    return int(end) - time.time() if end.isdecimal() else None


def deadline() -> float | None:
    """Return the `time.monotonic()` by which to save before SLURM's limit, or None if unknown."""
    left = _seconds_left()
    return None if left is None else time.monotonic() + left - min(60.0, left / 5)


def attempt() -> str | None:
    """Return the job's id and how often it was requeued, such as "1234.2"; None outside SLURM."""
    job, restarts = os.environ.get("SLURM_JOB_ID", ""), os.environ.get("SLURM_RESTART_COUNT", "0")
    return f"{job}.{restarts}" if job.isdecimal() and restarts.isdecimal() else None


def is_requeued_from(other: str) -> bool:
    mine = attempt() or other
    return mine != other and mine.partition(".")[0] == other.partition(".")[0]


def note_progress() -> None:
    """Reset the job script's count of consecutive starts that wrote no checkpoint."""
    if (record := os.environ.get("HPCCRIME_TRIES_RECORD", "")).endswith(".tries"):
        with suppress(OSError):
            os.unlink(record)


def leave_verdict(code: int) -> None:
    """Leave the exit code in a file for the job script, since srun may report a kill instead."""
    if folder := os.environ.get(VERDICT):
        with suppress(OSError):  # The folder for exit codes exists only on the job script's host.
            Path(folder, str(code)).touch()


def leave_interactive_step() -> int | None:
    """Under `srun -n 4 --pty bash`, unset the job step's variables and return its number of tasks.

    That shell is task 0 of a step whose other tasks have ended, so the programs that it starts are
    not MPI ranks. Outside such a shell, change nothing and return None.
    """
    task = os.environ.get("SLURM_TASK_PID", "")
    if not task.isdecimal() or {"OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS"} & os.environ.keys():
        return None
    try:
        about = Path("/proc", task, "stat").read_bytes().rpartition(b")")[2].split()
    except OSError:
        return None
    group, terminal = int(about[2]), int(about[4])
    # Check that SLURM's task is an interactive shell: it has a terminal, and has put this command
    # in a process group other than its own.
    if not terminal or group == os.getpgrp():
        return None
    tasks = int(os.environ.get("SLURM_STEP_NUM_TASKS", 1))
    masks = re.findall("0x[0-9A-Fa-f]+", os.environ.get("SLURM_CPU_BIND_LIST", ""))
    if cpus := {k for mask in masks for k in range(4 * len(mask)) if int(mask, 16) >> k & 1}:
        with suppress(OSError):  # Use all the step's cores; the shell has only those of task 0.
            os.sched_setaffinity(0, cpus)
    for name in filter(_STEP_VARIABLES.fullmatch, list(os.environ)):
        del os.environ[name]
    # Let new job steps share the CPUs of the interactive shell's step, or srun would wait for them.
    os.environ.setdefault("SLURM_OVERLAP", "1")
    return tasks


def plugins() -> list[str]:
    """List the PMI plugins (`srun --mpi=...`) with which this SLURM can start MPI ranks."""
    return re.findall(r"\b(pmi2|pmix)\b", _ask("srun", "--mpi=list"))


def plugin_for(library: str, offered: Sequence[str]) -> str | None:
    """Choose srun's `--mpi` plugin for the MPI whose version text is `library`. Return "" for the
    site's default plugin, and None if srun cannot start that MPI."""
    if "CRAY" in library.upper():
        return ""
    if "Intel" in library.partition("\n")[0]:  # Intel MPI must be told where SLURM's PMI is.
        return "pmi2" if "I_MPI_PMI_LIBRARY" in os.environ and "pmi2" in offered else None
    wanted = "pmix" if re.search(r"^Open MPI|--with-pmix(?!=no)|-pmi=pmix", library) else "pmi2"
    return wanted if wanted in offered else None
