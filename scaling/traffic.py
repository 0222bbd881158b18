"""Count all the MPI traffic of a time step, and check the cost that it predicts on slow links.

counts   what the busiest rank sends with each solver, as ranks of a fixed size are added
delayed  a step with hypre on two hosts with added latency, beside its prediction

Both need mpicc, and `delayed` needs root and SLURM. traffic.c says how collectives are counted.
Output, checkpoints and the summary are left out, since they do not come with every step.
Run this on an idle machine: where ranks share cores, any other busy program delays every message.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import hpccrime
from hpccrime import stack
from hpccrime.parallel import launch
from scaling import commands
from scaling.cluster import Cluster, running
from scaling.commands import Rows
from scaling.insides import steps_of
from scaling.study import SOLVERS, STEP, case_of, settings_of

NODES_A_RANK = 50_000
#: The traffic is counted between these multiples of the implicit solvers' time step.
_FEW, _MORE = 2, 7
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
    """Run a command under MPI, and count from each of its `Pcontrol(1)` to the next `Pcontrol(0)`.

    Returns an array by stretch, rank and count: collectives, messages, and the bytes of messages
    and of collectives.
    """
    counter, (launcher, environment) = folder / "traffic.so", launch.launcher(ranks)
    if not counter.exists():
        source = Path(__file__).with_suffix(".c")
        options = ("-shared", "-fPIC", "-O2", source, "-o", counter)
        # conda's mpicc would call the compiler that it was built with, which is not installed.
        subprocess.run([compiler(), *options], env=os.environ | {"MPICH_CC": "gcc"}, check=True)
    with tempfile.TemporaryDirectory(dir=folder) as counts:
        preload = ["env", f"LD_PRELOAD={counter}", f"TRAFFIC={counts}"]
        done = subprocess.run(
            [*launcher, *preload, *map(str, command)], env=environment, capture_output=True
        )
        if done.returncode:
            sys.exit(f"the run on {ranks} ranks failed:\n{done.stderr.decode(errors='replace')}")
        lines = [np.loadtxt(Path(counts, str(rank)), ndmin=2) for rank in range(ranks)]
    found = np.stack(lines, axis=1)
    if found[..., -1].any():
        sys.exit("the program made an MPI call whose bytes traffic.c does not count")
    return found[..., :-1]


def take_steps(solvers: list[str], nodes: float, notes: str) -> None:
    """Step with each solver while the traffic is counted. Every rank runs this."""
    MPI, found = stack.mpi(), []
    for name in solvers:
        case = case_of(name, nodes, _MORE)
        with hpccrime.Simulation(case, comm=MPI.COMM_WORLD) as simulation:
            simulation.advance(_FEW * STEP)
            before = steps_of(simulation)
            MPI.Pcontrol(1)
            simulation.advance()
            MPI.Pcontrol(0)
            found.append(steps_of(simulation) - before)
    if MPI.COMM_WORLD.rank == 0:
        Path(notes).write_text(json.dumps(found))


def _command(folder: Path, ranks: int, steps: int) -> list[object]:
    settings = commands.as_options(settings_of("pde", ranks * NODES_A_RANK, steps))
    options = ("--overwrite", "--no-report", "--prefer-preconditioner=hypre", *settings)
    return [*commands.PROGRAM, "run", "chicago", "-o", folder / "run", *options]


def _a_step(folder: Path, ranks: int, solvers: list[str], nodes: float) -> list[dict[str, Any]]:
    notes = folder / "steps.json"
    call = f"take_steps({solvers}, {ranks * nodes}, {str(notes)!r})"
    program = [sys.executable, "-c", f"from scaling.traffic import take_steps; {call}"]
    counted, rows = count(folder, ranks, program), []
    for name, totals, steps in zip(solvers, counted, json.loads(notes.read_text()), strict=True):
        collectives, messages, _, collective_bytes = totals.max(axis=0) / steps
        sent = totals[:, 2:].sum(axis=1) / 1e3
        rows.append(
            {
                "solver": name,
                "ranks": ranks,
                "collectives": collectives,
                "messages": messages,
                "kB": sent.max() / steps,
                "kB in collectives": collective_bytes / 1e3,
                "kB of the mean rank": sent.mean() / steps,
                "mean Δt": (_MORE - _FEW) * STEP / steps,
            }
        )
    return rows


def counts(folder: Path, ranks: list[int], solvers: list[str], nodes: float) -> Rows:
    """Count the traffic per step of the busiest rank, with `nodes` on each rank."""
    _a_step(folder, 2, solvers, 1000)  # Otherwise every rank would compile the kernels.
    rows = []
    for each in ranks:
        rows += (found := _a_step(folder, each, solvers, nodes))
        print(commands.markdown(found), file=sys.stderr, flush=True)  # Many ranks take minutes.
    return sorted(rows, key=lambda row: solvers.index(row["solver"]))


def _time_a_step(cluster: Cluster, launcher: list[str], folder: Path) -> float:
    seconds = []
    for steps in (_FEW, _MORE):
        cluster.network.head.run(*launcher, *_command(folder, 2, steps)).check_returncode()
        seconds.append(commands.stepping_seconds(commands.summary_of(folder / "run")))
    return (seconds[1] - seconds[0]) / (_MORE - _FEW)


def delayed(folder: Path) -> Rows:
    """Time a step on two hosts with added latency, beside the time that the counts predict.

    The prediction adds the latency once for each collective and each message.
    """
    (step,), rows = _a_step(folder, 2, ["hypre"], NODES_A_RANK), []
    with running(2) as cluster:
        launcher = [*cluster("hpccrime", "doctor", "--launcher").split(), "--nodes=2"]
        for delay in (0.0, 0.0005, 0.002):
            with cluster.network.delayed(cluster.hosts[1], delay) if delay else nullcontext():
                latency = float(cluster(*launcher, sys.executable, "-c", _PING_PONG))
                seconds = _time_a_step(cluster, launcher, folder)
            rows.append({"latency, ms": 1e3 * latency, "s a step": seconds})
    for row in rows:
        longer = (row["latency, ms"] - rows[0]["latency, ms"]) / 1e3
        row["predicted"] = rows[0]["s a step"] + longer * (step["collectives"] + step["messages"])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", nargs="?", choices=["counts", "delayed"], default="counts")
    parser.add_argument("--solvers", nargs="+", choices=list(SOLVERS), default=list(SOLVERS))
    parser.add_argument("--ranks", type=int, nargs="+", default=[2, 8, 16, 32])
    parser.add_argument("--nodes", type=float, default=NODES_A_RANK, help="for each rank")
    given = parser.parse_args()
    counted = partial(counts, ranks=given.ranks, solvers=given.solvers, nodes=given.nodes)
    with tempfile.TemporaryDirectory() as folder:
        rows = (counted if given.part == "counts" else delayed)(Path(folder))
    print(commands.markdown(rows), end="")


if __name__ == "__main__":
    main()
