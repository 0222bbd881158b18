"""Count the MPI traffic of a time step, and check the cost that it predicts on slow links.

python -m scaling.traffic  # needs mpicc; `delayed` needs root and SLURM
"""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from hpccrime.parallel import launch
from scaling import commands
from scaling.cluster import Cluster, running
from scaling.commands import Rows
from scaling.study import settings_of

NODES_A_RANK = 50_000
#: The steps of two runs. Subtracting one run from the other cancels start-up and saving.
_FEW, _MORE = 2, 12
_PING_PONG = """
import statistics, time
from hpccrime import stack
world, word, trips = stack.mpi().COMM_WORLD, bytearray(8), []
for _ in range(200):
    began = time.perf_counter()
    for sender in (0, 1):
        world.Send(word, 1 - sender) if world.rank == sender else world.Recv(word, sender)
    trips.append(time.perf_counter() - began)
if world.rank == 0:
    print(statistics.median(trips) / 2)
"""


def compiler() -> str | None:
    return shutil.which("mpicc", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")


def count(folder: Path, ranks: int, command: Sequence[object]) -> np.ndarray:
    """Run a command under MPI, and return each rank's reductions, messages and bytes sent."""
    counter, (launcher, environment) = folder / "traffic.so", launch.launcher(ranks)
    if not counter.exists():
        source = Path(__file__).with_suffix(".c")
        options = ("-shared", "-fPIC", "-O2", source, "-o", counter)
        # conda's mpicc would call the compiler that it was built with, which is not installed.
        subprocess.run([compiler(), *options], env=os.environ | {"MPICH_CC": "gcc"}, check=True)
    with tempfile.TemporaryDirectory(dir=folder) as counts:
        preload = ["env", f"LD_PRELOAD={counter}", f"TRAFFIC={counts}"]
        subprocess.run(
            [*launcher, *preload, *map(str, command)],
            env=environment,
            capture_output=True,
            check=True,
        )
        return np.array([np.loadtxt(Path(counts, str(rank))) for rank in range(ranks)])


def _command(folder: Path, ranks: int, steps: int) -> list[object]:
    settings = commands.as_options(settings_of("pde", ranks * NODES_A_RANK, steps))
    options = ("--overwrite", "--no-report", "--prefer-preconditioner=hypre", *settings)
    return [*commands.PROGRAM, "run", "chicago", "-o", folder / "run", *options]


def _a_step(folder: Path, ranks: int) -> dict[str, Any]:
    few, more = (count(folder, ranks, _command(folder, ranks, steps)) for steps in (_FEW, _MORE))
    reductions, messages, sent = (more - few).max(axis=0) / (_MORE - _FEW)
    return {"ranks": ranks, "reductions": reductions, "messages": messages, "kB": sent / 1e3}


def counts(folder: Path) -> Rows:
    """Count the traffic per step of the busiest rank, on 2 to 32 ranks."""
    return [_a_step(folder, ranks) for ranks in (2, 4, 8, 16, 32)]


def _time_a_step(cluster: Cluster, launcher: list[str], folder: Path) -> float:
    seconds = []
    for steps in (_FEW, _MORE):
        cluster.network.head.run(*launcher, *_command(folder, 2, steps)).check_returncode()
        seconds.append(commands.stepping_seconds(commands.summary_of(folder / "run")))
    return (seconds[1] - seconds[0]) / (_MORE - _FEW)


def delayed(folder: Path) -> Rows:
    """Time a step on two hosts with added latency, beside the time that the counts predict.

    The prediction adds the latency once for each reduction and each message.
    """
    step, rows = _a_step(folder, 2), []
    with running(2) as cluster:
        launcher = [*cluster("hpccrime", "doctor", "--launcher").split(), "--nodes=2"]
        for delay in (0.0, 0.0005, 0.002):
            with cluster.network.delayed(cluster.hosts[1], delay) if delay else nullcontext():
                latency = float(cluster(*launcher, sys.executable, "-c", _PING_PONG))
                seconds = _time_a_step(cluster, launcher, folder)
            rows.append({"latency, ms": 1e3 * latency, "s a step": seconds})
    for row in rows:
        longer = (row["latency, ms"] - rows[0]["latency, ms"]) / 1e3
        row["predicted"] = rows[0]["s a step"] + longer * (step["reductions"] + step["messages"])
    return rows


if __name__ == "__main__":
    commands.run_parts(__doc__, {"counts": counts, "delayed": delayed})
