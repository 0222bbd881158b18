"""The checks that the `doctor` command makes of an installation."""

import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from hpccrime import stack
from hpccrime.errors import InputError, one_line
from hpccrime.parallel import launch

_SELF_TEST = ("case1", "--set=domain.cells=[16,16]", "--set=parameters.eta=0.5+x/40")
_SELF_TEST_SECONDS = 300
_LIBRARIES = """
import contextlib, json
from hpccrime import InputError, stack
stack.dolfinx(), stack.adios2()
with contextlib.suppress(InputError):
    stack.adios4dolfinx()
import numba
print(json.dumps([stack.versions(), stack.has_hypre(), stack.has_parallel_adios2()]))
"""


def _python(*arguments: str) -> str:
    """Run Python in a child process, and return its output.

    The checks run there because a process that has started MPI cannot start an MPI launcher.
    """
    try:
        done = subprocess.run(
            [sys.executable, *arguments], capture_output=True, text=True, timeout=_SELF_TEST_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"no answer in {_SELF_TEST_SECONDS} s") from None
    if done.returncode:
        last_line = ["no message", *done.stderr.splitlines()][-1]
        raise InputError(one_line(last_line.rpartition("Error: ")[2], 400))
    return done.stdout


def _libraries() -> Iterator[tuple[str, str]]:
    versions, has_hypre, parallel = json.loads(_python("-c", _LIBRARIES).splitlines()[-1])
    yield "installation", stack.installation()
    yield from versions.items()
    yield "hypre", "yes" if has_hypre else "no: `auto` uses ILU or multigrid"
    writers = "parallel: all ranks write" if parallel else "serial: rank 0 writes"
    yield "checkpoints", f"{writers} one ADIOS2 file"
    lacking = "adios4dolfinx" if parallel else "an ADIOS2 with MPI"
    yield "state files (.bp)", "yes" if "adios4dolfinx" in versions else f"no: they need {lacking}"


def _gmsh() -> Iterator[tuple[str, str]]:
    yield "gmsh", stack.gmsh().__version__


def _launcher() -> Iterator[tuple[str, str]]:
    yield "launcher", launch.launcher(2)[0][0]
    yield "cores", str(launch.cores())
    yield "SLURM", "found" if shutil.which("sbatch") else "not found"


def _self_test() -> Iterator[tuple[str, str]]:
    """Check that a run begun on two ranks and resumed on one matches an uninterrupted run."""
    with tempfile.TemporaryDirectory() as folder:
        broken, whole = (str(Path(folder, name)) for name in ("broken", "whole"))
        run = ("-m", "hpccrime", "run", *_SELF_TEST, "--no-report")
        _python(*run, "-o", whole, "--set=time.end=0.2")
        _python(*run, "-o", broken, "-n", "2", "--set=time.end=0.1")
        _python("-m", "hpccrime", "resume", broken, "--no-report", "--set=time.end=0.2")
        first, second = (
            json.loads(Path(each, "summary.json").read_text())["crime_integral"]
            for each in (broken, whole)
        )
    if abs(first / second - 1) > 1e-6:
        raise InputError(f"two ranks give a crime integral of {first}, and one gives {second}")
    yield "two-rank self-test", "passed"


def diagnose() -> Iterator[tuple[str, str, bool]]:
    """Yield each finding as soon as it is known: its name, its text, and whether it passed."""
    checks = {
        "libraries": _libraries,
        "gmsh": _gmsh,
        "launcher": _launcher,
        "two-rank self-test": _self_test,
    }
    for name, findings in checks.items():
        try:
            yield from ((*finding, True) for finding in findings())
        except InputError as error:
            yield name, f"FAILED: {error}", False
