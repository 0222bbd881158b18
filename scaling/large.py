"""Large meshes of Chicago. The first two parts need hypre. Run them on an idle machine.

crossover    seconds a step with ILU and with hypre, as the mesh is refined
growth       hypre's iterations, time and memory, from 10,000 to 2 million nodes and on 16 ranks
checkpoints  what the first and the hundredth checkpoint of a million nodes cost
five-million a run, a checkpoint and a resume on 5 million nodes
bandwidth    the kernels beside this machine's memory bandwidth
"""

import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import hpccrime
from hpccrime.jit import kernel
from hpccrime.storage.checkpoints import write_checkpoint
from scaling import commands
from scaling.commands import Rows, city_of
from scaling.exact import model_of

STEP = 0.02


def _steps(folder: Path, nodes: float, steps: int, more: dict[str, Any], ranks: int = 1) -> Any:
    summary = commands.run(
        "chicago", folder, city_of(nodes) | {"time.end": steps * STEP} | more, ranks
    )
    summary["a step"] = commands.stepping_seconds(summary) / summary["steps"]
    summary["krylov"] = [each["iterations_mean"] for each in summary["linear_solvers"].values()]
    return summary


def crossover(folder: Path) -> Rows:
    rows = []
    _steps(folder, 2000, 3, {})
    for nodes in (1e4, 5e4, 2e5, 5e5, 1e6):
        ilu, hypre = (
            _steps(folder, nodes, 12, {"solver.preconditioner": name}) for name in ("ilu", "hypre")
        )
        area = hpccrime.open_run(folder).weights.sum()
        rows.append(
            {
                "nodes": ilu["vertices"],
                "stiffness": float(STEP * ilu["vertices"] / area),
                "ILU, s a step": ilu["a step"],
                "hypre, s a step": hypre["a step"],
                "ILU, Krylov a solve": ilu["krylov"][1],
                "hypre, Krylov a solve": hypre["krylov"][1],
            }
        )
    return rows


def growth(folder: Path) -> Rows:
    rows = []
    _steps(folder, 2000, 3, {})
    for nodes, ranks in ((1e4, 1), (2e5, 1), (2e6, 1), (2e5, 16)):
        summary = _steps(folder, nodes, 10, {"solver.preconditioner": "hypre"}, ranks)
        rows.append(
            {
                "nodes": summary["vertices"],
                "ranks": ranks,
                "Krylov a solve, A": summary["krylov"][0],
                "Krylov a solve, ρ": summary["krylov"][1],
                "iterations a step": summary["iterations_mean"],
                "s a step": summary["a step"] if ranks == 1 else None,
                "GB a rank": summary["largest_rank"]["bytes"] / 1e9,
            }
        )
    return rows


def _seconds(action: Callable[..., Any], *arguments: Any) -> float:
    began = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - began


def checkpoints(folder: Path) -> Rows:
    with model_of(hpccrime.load_case("chicago", city_of(1e6))) as model:
        steps = [_seconds(model.step, k * STEP, STEP) for k in range(12)]
        costs = [
            _seconds(write_checkpoint, folder, k, model.state(), model.layout, {}, 3)
            for k in range(100)
        ]
        size = sum(path.stat().st_size for path in folder.rglob("*")) / 3
        return [
            {
                "nodes": model.layout.total,
                "MB": size / 1e6,
                "a step, s": float(np.median(steps)),
                "checkpoint 1, s": costs[0],
                "checkpoint 100, s": costs[-1],
                "median of 1-10, s": float(np.median(costs[:10])),
                "median of 91-100, s": float(np.median(costs[-10:])),
            }
        ]


def five_million(folder: Path) -> Rows:
    options = commands.as_options(city_of(5e6) | {"time.end": 6 * STEP})
    legs = {
        "run": ["run", "chicago", "-o", folder, "-n", 2, "--no-report", *options],
        "resume": ["resume", folder, "-n", 2, "--set", f"time.end={7 * STEP}"],
    }
    rows, done = [], 0
    for name, arguments in legs.items():
        peak, summary = commands.peak_memory(*arguments), commands.summary_of(folder)
        phases = summary["seconds_by_phase"]
        rows.append(
            {
                "command": name,
                "nodes": summary["vertices"],
                "start-up, s": phases["start-up"],
                "a step, s": commands.stepping_seconds(summary) / (summary["steps"] - done),
                "checkpoint, s": phases["checkpoints"],
                "bytes a node": peak // summary["vertices"],
            }
        )
        done = summary["steps"]
    return rows


@kernel
def _triad(a: Any, b: Any, c: Any) -> None:
    for i in range(len(a)):
        a[i] = b[i] + 3.0 * c[i]


def _triad_speed(_: object = None) -> float:
    """Bytes a second of STREAM's triad, counting the read that precedes a write."""
    arrays = np.ones((3, 40_000_000))
    return 32 * arrays.shape[1] / float(np.median([_seconds(_triad, *arrays) for _ in range(25)]))


def bandwidth(_folder: Path) -> Rows:
    alone = _triad_speed()
    with ProcessPoolExecutor(2) as pool:
        speeds = {"triad, one core": alone, "triad, two cores": sum(pool.map(_triad_speed, "ab"))}
    with model_of(hpccrime.load_case("chicago", city_of(2e6))) as model:
        from hpccrime.pde.equations import Field
        from hpccrime.pde.kernels import Block

        now, space = model.equations, model.equations.space
        matrix, (x, y) = now.pattern.create_matrix(), (each.vec for each in now.unknowns)
        out, cells, node = x.duplicate(), space.cells.nbytes + space.metric.nbytes, 8 * space.local
        # Each with the bytes that it must move at the least.
        kernels: dict[str, tuple[Callable[[], Any], int]] = {
            "residual of ρ": (lambda: now.residual(Field.RHO), cells + 12 * node),
            "matrix of ρ": (
                lambda: now.assemble(Block.RHO_BY_RHO, matrix, 50.0, now.rho, now.A),
                cells + now.pattern.slots.nbytes + 3 * matrix.values.nbytes + node,
            ),
            "PETSc's matrix times vector": (
                lambda: matrix.mat.mult(y, out),
                12 * len(matrix.values) + 3 * node,
            ),
        }
        for name, (action, moved) in kernels.items():
            speeds[name] = moved / float(np.median([_seconds(action) for _ in range(15)]))
    return [
        {"kernel": name, "GB/s": each / 1e9, "% of one core's triad": 100 * each / alone}
        for name, each in speeds.items()
    ]


if __name__ == "__main__":
    parts = (crossover, growth, checkpoints, five_million, bandwidth)
    commands.run_parts(__doc__, {part.__name__.replace("_", "-"): part for part in parts})
