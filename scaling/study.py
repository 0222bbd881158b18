"""Run a strong or a weak scaling study on Chicago, and write a CSV and a picture.

A weak study enlarges the city and keeps the spacing of its nodes, so that each rank has the same
work. The PDE uses hypre where PETSc has it.
"""

import argparse
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import hpccrime
from hpccrime.parallel.launch import cores
from hpccrime.storage.spreadsheet import write_rows
from scaling import commands

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Node spacing in model units, as in the paper's Chicago at a million nodes and in its lattice.
SPACING = {"pde": 0.015, "agents": 0.08}
STEP = 0.02
#: The settings of the solvers that are compared.
SOLVERS: dict[str, dict[str, Any]] = {
    "hypre": {"solver.preconditioner": "hypre"},
    "multigrid": {"solver.preconditioner": "multigrid"},
    "chebyshev": {
        "time.scheme": "chebyshev",
        "solver.discretization": "fitted",
        "time.accuracy": 1e-4,
    },
}


def settings_of(model: str, nodes: float, steps: int) -> dict[str, Any]:
    if model == "agents":
        # A square lattice has √3/2 times the nodes of a triangle mesh with the same spacing.
        city = commands.city_of(nodes * 2 / 3**0.5, SPACING[model])
        return city | {"model": model, "time.end": steps * SPACING[model] ** 2 / 4}
    return commands.city_of(nodes, SPACING[model]) | {"time.end": steps * STEP}


def case_of(solver: str, nodes: float, steps: int) -> hpccrime.Case:
    """Return the PDE's case for one of `SOLVERS`. All get a refined mesh, which multigrid needs."""
    settings = settings_of("pde", nodes, steps)
    if not settings["domain.refine"]:
        metres = float(settings["domain.size"].removesuffix(" m"))
        settings |= {"domain.size": f"{2 * metres} m", "domain.refine": 1}
    return hpccrime.load_case("chicago", settings | SOLVERS[solver])


def _run(
    settings: dict[str, Any], ranks: int, launcher: str | None, parent: Path
) -> dict[str, Any]:
    with tempfile.TemporaryDirectory(dir=parent) as folder:
        run = ["run", "chicago", "-o", folder, "--no-report", "--prefer-preconditioner=hypre"]
        command = [*commands.PROGRAM, *run, *commands.as_options(settings), f"-n{ranks}"]
        if launcher:
            command = [*shlex.split(launcher), "-n", str(ranks), *command]
        if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
            sys.exit(f"{shlex.join(command)} failed:\n{done.stderr}")
        return commands.summary_of(Path(folder))


def _row(summary: dict[str, Any], cores_there: int) -> dict[str, Any]:
    largest = summary["largest_rank"]
    return {
        "ranks": summary["ranks"],
        "hosts": summary["hosts"],
        "oversubscribed": summary["ranks"] > cores_there,
        "nodes": summary["vertices"],
        "seconds_a_step": commands.stepping_seconds(summary) / summary["steps"],
        "efficiency": None,
        "preconditioner": summary["preconditioner"],
        "iterations_a_step": summary["iterations_mean"],
        "krylov_a_solve": summary.get("linear_solvers", {})
        .get("density", {})
        .get("iterations_mean"),
        "bytes_a_rank": largest["bytes"],
        "halo_nodes": largest["halo_nodes"],
        "imbalance": summary["imbalance"],
        **{f"seconds_{name}": each for name, each in summary["seconds_by_phase"].items()},
    }


def _add_efficiency(rows: list[dict[str, Any]]) -> None:
    """Set each row's efficiency: its nodes per second per rank, relative to the first row's.

    Rows with more ranks than cores get none.
    """
    timed = [row for row in rows if not row["oversubscribed"]]
    speeds = [row["nodes"] / row["seconds_a_step"] / row["ranks"] for row in timed]
    for row, speed in zip(timed, speeds, strict=True):
        row["efficiency"] = speed / speeds[0]


def _picture(rows: list[dict[str, Any]], kind: str, title: str) -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure((13, 3.6), layout="constrained")
    times, efficiency, phases, memory = figure.subplots(1, 4)
    timed = [row for row in rows if not row["oversubscribed"]]
    ranks = [row["ranks"] for row in timed]
    ideal = [row["seconds_a_step"] * row["efficiency"] for row in timed]
    times.loglog(ranks, [row["seconds_a_step"] for row in timed], "o-", label="measured")
    times.loglog(ranks, ideal, "k--", label="ideal")
    if shared := [(row["ranks"], row["seconds_a_step"]) for row in rows if row["oversubscribed"]]:
        times.loglog(
            *zip(*shared, strict=True), "x", color="grey", label="oversubscribed: no timing"
        )
    efficiency.semilogx(ranks, [100 * row["efficiency"] for row in timed], "o-")
    efficiency.axhline(100, color="k", linestyle="--")
    below = [0.0] * len(timed)
    for name in rows[0]:
        if name.startswith("seconds_") and name != "seconds_a_step":
            heights = [row.get(name, 0.0) for row in timed]
            phases.bar(list(map(str, ranks)), heights, bottom=below, label=name[8:])
            below = [sum(pair) for pair in zip(below, heights, strict=True)]
    everyone = [row["ranks"] for row in rows]
    memory.semilogx(everyone, [row["bytes_a_rank"] / 1e9 for row in rows], "o-")
    labels = ("Seconds a step", "Efficiency, %", "Seconds", "GB a rank")
    for axes, label in zip(figure.axes, labels, strict=True):
        axes.set(xlabel="Ranks", ylabel=label)
    for axes, ticks in ((times, everyone), (efficiency, ranks), (memory, everyone)):
        axes.set_xticks(ticks, map(str, ticks))
        axes.set_xticks([], minor=True)
    for axes in (efficiency, memory):
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    times.legend(fontsize=8)
    phases.legend(fontsize=7, loc="upper left", bbox_to_anchor=(1, 1))
    figure.suptitle(f"{kind.capitalize()} scaling of {title}")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["strong", "weak"])
    parser.add_argument("model", choices=list(SPACING))
    parser.add_argument("-o", "--output", type=Path, required=True, help="a folder")
    parser.add_argument("--nodes", type=float, default=1e6, help="in all, or if weak, a rank")
    parser.add_argument("--ranks", type=int, nargs="+", help="default: 1, 2, 4, ... all cores")
    parser.add_argument("--steps", type=int, help="default: 20 of the PDE, 500 of the agents")
    parser.add_argument("--cores", type=int, default=cores(), help="more ranks are oversubscribed")
    parser.add_argument("--launcher", help="such as 'srun --mpi=pmix'; default: hpccrime -n")
    given = parser.parse_args()
    counts = sorted(given.ranks or {given.cores, *(2**k for k in range(given.cores.bit_length()))})
    steps = given.steps or (20 if given.model == "pde" else 500)
    given.output.mkdir(parents=True, exist_ok=True)
    # A small run first compiles the kernels, so that no measurement includes that.
    _run(settings_of(given.model, 2000, 3), min(2, counts[-1]), given.launcher, given.output)
    rows, name = [], given.output / f"{given.kind}-{given.model}"
    for ranks in counts:
        settings = settings_of(
            given.model, given.nodes * (ranks if given.kind == "weak" else 1), steps
        )
        rows.append(_row(_run(settings, ranks, given.launcher, given.output), given.cores))
        _add_efficiency(rows)
        write_rows(name.with_suffix(".csv"), rows)
    title = {"pde": "the PDE", "agents": "the agents"}[given.model] + f" ({commands.hardware()})"
    _picture(rows, given.kind, title).savefig(name.with_suffix(".png"), dpi=90)
    print(commands.markdown([dict(list(row.items())[:12]) for row in rows]))
    print(f"Table and picture: {name}.csv, {name}.png")


if __name__ == "__main__":
    main()
