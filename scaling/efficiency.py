"""Measure each solver's strong efficiency on two ranks, beside that of the memory's bandwidth.

The same city is stepped on one rank and on two, in turns of two time steps, with STREAM's triad
between the turns. So a machine whose speed wanders slows all alike. Run this on an idle machine.
"""

import argparse
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

import hpccrime
from hpccrime import stack
from hpccrime.jit import kernel
from hpccrime.parallel import launch
from scaling import commands
from scaling.study import SOLVERS, STEP, case_of

#: The largest relative difference that the fields on one rank and on two may have.
_AGREEMENT = 1e-6
_TRIAD_LENGTH = 20_000_000


@kernel
def _triad(a: Any, b: Any, c: Any, times: int) -> None:
    for _ in range(times):
        for i in range(len(a)):
            a[i] = b[i] + 3.0 * c[i]


def _seconds(ranks: int, action: Callable[[], object]) -> float:
    """Run `action` on the first `ranks` ranks, and return how long the slowest one took."""
    world, seconds = stack.mpi().COMM_WORLD, 0.0
    world.Barrier()
    if world.rank < ranks:
        began = time.perf_counter()
        action()
        seconds = time.perf_counter() - began
    everyone = world.Ibarrier()
    while not everyone.Test():  # A blocking wait would keep the idle core busy.
        time.sleep(0.005)
    return float(world.allreduce(seconds, op=max))


def _compare(solver: str, nodes: float, steps: int, arrays: Any) -> dict[str, Any]:
    MPI, case = stack.mpi(), case_of(solver, nodes, steps)
    turns, triads, runs = [], [], dict[int, hpccrime.Simulation]()
    with ExitStack() as opened:

        def start(comm: Any) -> None:
            runs[comm.size] = opened.enter_context(hpccrime.Simulation(case, comm=comm))

        _seconds(1, partial(start, MPI.COMM_SELF))
        start(MPI.COMM_WORLD)
        # The first step is left out, since it also sets up the solver.
        for ranks in (1, 2):
            _seconds(ranks, lambda: runs[ranks].advance(STEP))  # noqa: B023
        for step in [*range(3, steps, 2), steps]:
            turns.append([_seconds(n, lambda: runs[n].advance(step * STEP)) for n in (1, 2)])  # noqa: B023
            triads.append([n / _seconds(n, partial(_triad, *arrays, 5)) for n in (1, 2)])
        shared = {name: runs[2].field(name) for name in ("A", "rho")}
        if MPI.COMM_WORLD.rank:
            return {}
        gaps = [np.abs(runs[1].field(k) - u).max() / np.abs(u).max() for k, u in shared.items()]
    # The triad moves 32 bytes for each entry, counting the read that precedes each write.
    one, two = np.median(triads, axis=0) * 5 * 32 * _TRIAD_LENGTH / 1e9
    seconds, efficiencies = np.sum(turns, axis=0), [alone / 2 / both for alone, both in turns]
    return {
        "solver": solver,
        "nodes": len(shared["A"]),
        "s on 1 rank": seconds[0],
        "s on 2": seconds[1],
        "efficiency": f"{seconds[0] / seconds[1] / 2:.0%}",
        "in each turn": f"{min(efficiencies):.0%} to {max(efficiencies):.0%}",
        "triad on 1 core, GB/s": one,
        "on 2": two,
        "its efficiency": f"{two / one / 2:.0%}",
        "answers differ by": float(np.max(gaps)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", choices=list(SOLVERS), default=list(SOLVERS))
    parser.add_argument("--nodes", type=float, default=1e6)
    parser.add_argument("--steps", type=int, default=19, help=f"the end time, in steps of {STEP}")
    parser.add_argument("--launched", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if not given.launched:
        launcher, environment = launch.launcher(2)
        program = [sys.executable, "-m", "scaling.efficiency", "--launched", *sys.argv[1:]]
        sys.exit(subprocess.run([*launcher, *program], env=environment).returncode)
    stack.limit_threads()
    stack.petsc(world := stack.mpi().COMM_WORLD)
    arrays, rows = np.ones((3, _TRIAD_LENGTH)), []
    for solver in given.solvers:
        _compare(solver, 4000, given.steps, arrays[:, :8].copy())  # This compiles the kernels.
        rows.append(_compare(solver, given.nodes, given.steps, arrays))
    if world.rank == 0:
        print(f"{commands.hardware()}\n\n{commands.markdown(rows)}", end="")
        if not all(row["answers differ by"] < _AGREEMENT for row in rows):
            sys.exit(f"the answers on one rank and on two differ by more than {_AGREEMENT:g}")


if __name__ == "__main__":
    main()
