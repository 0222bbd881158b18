"""Define and run the simulations that the tables of docs/verification.md are made from."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import hpccrime
from hpccrime.parallel.launch import cores
from scaling.commands import as_options, call

TOLERANCES = (1e-3, 1e-6, 1e-9)
#: The rows of the paper's Table 1, cheapest first, as (cells per side, steps per unit of time).
TABLE_ROWS = ((100, 12.5), (100, 25), (200, 50), (400, 100))
ETAS = (0.025, 0.03, 0.06, 0.09, 0.12, 0.16, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.55)
ROADS = ("highway", "highway-background", "chicago-highway", "chicago-highway-background")
_PLAIN = {"solver.acceleration": False}


@dataclass(frozen=True)
class Wanted:
    name: str
    case: str
    settings: dict[str, Any] = field(default_factory=dict)
    #: The name of a run to branch from.
    source: str = ""


def table_run(case: int, cells: int, steps: float, tolerance: float) -> Wanted:
    settings = {
        "domain.cells": [cells, cells],
        "time.step": 1 / steps,
        "solver.tolerance": tolerance,
    }
    return Wanted(
        f"table/case{case}-{cells}-{steps:g}-{tolerance:g}",
        f"case{case}",
        settings | _PLAIN | {"output.every": 10},
    )


def eta_run(eta: float) -> Wanted:
    settings = {"domain.cells": [100, 100], "time.step": 0.04, "solver.tolerance": 1e-6}
    if eta < 0.03:  # On 100² cells the first overshoot drives A below 0, whatever the step.
        return Wanted(
            f"eta/{eta}-refined",
            "case2",
            settings | {"domain.refine": 1, "parameters.eta": eta, "output.every": 100},
        )
    return Wanted(f"eta/{eta}", "case2", settings | {"parameters.eta": eta, "output.every": 100})


def published_run(name: str) -> Wanted:
    """Return the run of a bundled case as published. Cases 1 to 3 reuse their runs for Table 1."""
    if name in ("case1", "case2", "case3"):
        return table_run(int(name[-1]), 200, 50, 1e-9)
    plain = _PLAIN if name.startswith("chicago") or name.endswith("quiet") else {}
    return Wanted(name, name, plain | ({"output.every": 1} if name in ROADS else {}))


def seed_runs() -> list[Wanted]:
    """Return runs of cases 2 and 3 that repeat one entry of Table 1 with different seeds."""
    runs = []
    for case in (2, 3):
        first = table_run(case, 100, 25, 1e-9)
        runs += [first] + [
            Wanted(f"seeds/case{case}-{seed}", first.case, first.settings | {"seed": seed})
            for seed in range(2, 7 if case == 2 else 3)
        ]
    return runs


def agent_runs(case: str) -> list[Wanted]:
    """Return two agent runs of a case: at the paper's boost, and with far more burglars."""
    name = f"{case}-agents"
    return [Wanted(name, name), Wanted(f"{name}-fine", name, {"agents.boost": 0.35})]


def wanted_runs(finest: int) -> list[Wanted]:
    """Return all the runs on up to `finest` cells per side, with the cheap ones first."""
    table = [
        table_run(case, *row, tolerance)
        for row in TABLE_ROWS
        for case in (1, 2, 3)
        for tolerance in TOLERANCES
        if row[0] <= finest
    ]
    others = [
        *map(eta_run, ETAS),
        *map(published_run, ("chicago", "layers", "case2-quiet", "case3-quiet", *ROADS)),
        *(run for number in (1, 2, 3) for run in agent_runs(f"case{number}")),
        *seed_runs(),
    ]
    return list({run.name: run for run in (*table[:18], *others, *table[18:])}.values())


def status(folder: Path, wanted: Wanted) -> str:
    try:
        return str(hpccrime.open_run(folder / wanted.name).summary["status"])
    except hpccrime.InputError:
        return "not run"


def complete(folder: Path, runs: list[Wanted]) -> None:
    """Start or resume each run that has not finished, with one run on each core at a time."""

    def one(wanted: Wanted) -> None:
        if status(folder, wanted) != "finished":
            options = as_options(wanted.settings | {"checkpoint.every": "1 min"})
            options += [f"--from={folder / wanted.source}"] * bool(wanted.source)
            call(
                "run",
                wanted.case,
                "-o",
                folder / wanted.name,
                "--resume",
                "--no-report",
                *options,
                allowed=(0, 1),
            )
            print(f"{wanted.name}: {status(folder, wanted)}", flush=True)

    with ThreadPoolExecutor(cores()) as pool:
        list(pool.map(one, runs))
