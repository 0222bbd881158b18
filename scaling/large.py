"""Time the PDE on large meshes of Chicago. Run this on an idle machine. `growth` needs hypre.

crossover    seconds per step with ILU, multigrid and (if installed) hypre, as the mesh is refined
multigrid    the cost of a step in matrix-vector products, from 250,000 to 4 million nodes
start        the start-up of a million nodes, beside the first release and on two ranks
growth       hypre's iterations, time and memory, from 10,000 to 2 million nodes and on 16 ranks
checkpoints  what the first and the hundredth checkpoint of a million nodes cost
five-million a run, a checkpoint and a resume on 5 million nodes
bandwidth    the bytes per second of the assembly kernels, beside the machine's memory bandwidth
"""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import hpccrime
from hpccrime import stack
from hpccrime.jit import kernel
from hpccrime.models.burglary.fields import DENSITY, PLAIN
from hpccrime.storage.checkpoints import write_checkpoint
from scaling import commands
from scaling.commands import Rows, city_of
from scaling.insides import stepper_of
from scaling.released import released
from scaling.rivals import seconds_of

STEP = 0.02


def _steps(folder: Path, nodes: float, steps: int, more: dict[str, Any], ranks: int = 1) -> Any:
    summary = commands.run(
        "chicago", folder, city_of(nodes) | {"time.end": steps * STEP} | more, ranks
    )
    summary["a step"] = commands.stepping_seconds(summary) / summary["steps"]
    summary["krylov"] = [each["iterations_mean"] for each in summary["linear_solvers"].values()]
    return summary


def crossover(folder: Path) -> Rows:
    rows, names = [], ["ilu", "multigrid", *["hypre"] * stack.has_hypre()]
    _steps(folder, 2000, 3, {})
    for nodes in (5e4, 2e5, 5e5, 1e6):
        runs = {name: _steps(folder, nodes, 12, {"solver.preconditioner": name}) for name in names}
        size, area = runs["ilu"]["vertices"], hpccrime.open_run(folder).weights.sum()
        seconds = {f"{name}, s a step": each["a step"] for name, each in runs.items()}
        rows.append({"nodes": size, "stiffness": float(STEP * size / area), **seconds})
    return rows


def _product_seconds(size: int) -> float:
    """Time SciPy's CSR matrix-vector product with 7 entries per row, as on a mesh of triangles."""
    side, x = round(size**0.5), np.ones(size)
    offsets = [-side - 1, -side, -1, 0, 1, side, side + 1]
    matrix = sparse.diags_array([1.0] * 7, offsets=offsets, shape=(size, size), format="csr")
    return float(np.median([seconds_of(matrix.dot, x) for _ in range(30)]))


def multigrid(folder: Path) -> Rows:
    rows = []
    _steps(folder, 5e4, 12, {"solver.preconditioner": "multigrid"})
    for nodes in (2.5e5, 1e6, 4e6):
        summary = _steps(folder, nodes, 12, {})
        size, phases = summary["vertices"], summary["seconds_by_phase"]
        product = _product_seconds(size)
        print({name: round(each / 12 / product) for name, each in phases.items()})
        rows.append(
            {
                "nodes": size,
                "preconditioner": summary["preconditioner"],
                "iterations a step": summary["iterations_mean"],
                "µs a node and step": 1e6 * summary["a step"] / size,
                "products a step": summary["a step"] / product,
                "bytes a node": summary["largest_rank"]["bytes"] // size,
            }
        )
    return rows


def start(folder: Path) -> Rows:
    def row(name: str, ranks: int) -> dict[str, Any]:
        _steps(folder / name, 5e4, 1, {}, ranks)
        summary = _steps(folder / name, 1e6, 1, {}, ranks)
        seconds, crime = summary["seconds_by_phase"]["start-up"], summary["crime_integral"]
        return {"program": name, "ranks": ranks, "start-up, s": seconds, "crime": f"{crime:.9f}"}

    with released(folder):
        first = row("first release", 1)
    return [first, row("hpccrime", 1), row("hpccrime", 2)]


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


def checkpoints(folder: Path) -> Rows:
    with stepper_of(hpccrime.load_case("chicago", city_of(1e6))) as stepper:
        steps = [seconds_of(stepper.step, k * STEP, STEP) for k in range(12)]
        costs = [
            seconds_of(write_checkpoint, folder, k, stepper.state(), stepper.layout, {}, 3)
            for k in range(100)
        ]
        size = sum(path.stat().st_size for path in folder.rglob("*")) / 3
        return [
            {
                "nodes": stepper.layout.total,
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
    """Return the bytes per second of STREAM's triad, counting the read that precedes each write."""
    arrays = np.ones((3, 40_000_000))
    return 32 * arrays.shape[1] / float(np.median([seconds_of(_triad, *arrays) for _ in range(25)]))


def bandwidth(_folder: Path) -> Rows:
    alone = _triad_speed()
    with ProcessPoolExecutor(2) as pool:
        speeds = {"triad, one core": alone, "triad, two cores": sum(pool.map(_triad_speed, "ab"))}
    with stepper_of(hpccrime.load_case("chicago", city_of(2e6))) as stepper:
        system, space, rho = stepper.system, stepper.system.space, PLAIN.state.index(DENSITY)
        matrix, (x, y) = system.pattern.create_matrix(), (each.vec for each in system.unknowns)
        out, cells, node = x.duplicate(), space.cells.nbytes + space.metric.nbytes, 8 * space.local
        # Each kernel is paired with the fewest bytes that it must read and write.
        kernels: dict[str, tuple[Callable[[], Any], int]] = {
            "residual of ρ": (lambda: system.residual(rho), cells + 12 * node),
            "matrix of ρ": (
                lambda: system.assemble(rho, rho, matrix),
                cells + system.pattern.slots.nbytes + 3 * matrix.values.nbytes + node,
            ),
            "PETSc's matrix times vector": (
                lambda: matrix.mat.mult(y, out),
                12 * len(matrix.values) + 3 * node,
            ),
        }
        for name, (action, moved) in kernels.items():
            speeds[name] = moved / float(np.median([seconds_of(action) for _ in range(15)]))
    return [
        {"kernel": name, "GB/s": each / 1e9, "% of one core's triad": 100 * each / alone}
        for name, each in speeds.items()
    ]


if __name__ == "__main__":
    parts = (crossover, multigrid, start, growth, checkpoints, five_million, bandwidth)
    commands.run_parts(__doc__, {part.__name__.replace("_", "-"): part for part in parts})
