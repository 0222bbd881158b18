"""The runs behind docs/verification.md. Each is skipped if it is done, and resumed if it is not."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import hpccrime
from hpccrime.parallel.launch import cores
from scaling.commands import as_options, call

TOLERANCES = (1e-3, 1e-6, 1e-9)
#: The rows of Table 1, the cheapest first: cells a side, and steps to a unit of time.
TABLE_ROWS = ((100, 12.5), (100, 25), (200, 50), (400, 100))
ETAS = (0.025, 0.03, 0.06, 0.09, 0.12, 0.16, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.55)
_PLAIN = {"solver.acceleration": False}


@dataclass(frozen=True)
class Wanted:
    name: str
    case: str
    settings: dict[str, Any] = field(default_factory=dict)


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
    return Wanted(f"eta/{eta}", "case2", settings | {"parameters.eta": eta, "output.every": 100})


def wanted_runs(finest: int) -> list[Wanted]:
    """The cheap ones come first."""
    table = [
        table_run(case, *row, tolerance)
        for row in TABLE_ROWS
        for case in (1, 2, 3)
        for tolerance in TOLERANCES
        if row[0] <= finest
    ]
    cities = [
        Wanted(name, name, _PLAIN)
        for name in ("chicago", "chicago-highway", "chicago-highway-background")
    ]
    squares = ["layers", "highway", "highway-background", "case2-quiet", "case3-quiet"]
    squares += [f"case{number}-agents" for number in (1, 2, 3)]
    return [
        *table[:18],
        *map(eta_run, ETAS),
        *cities,
        *(Wanted(name, name) for name in squares),
        *table[18:],
    ]


def status(folder: Path, wanted: Wanted) -> str:
    try:
        return str(hpccrime.open_run(folder / wanted.name).summary["status"])
    except hpccrime.InputError:
        return "not run"


def complete(folder: Path, runs: list[Wanted]) -> None:
    """One run a core."""

    def one(wanted: Wanted) -> None:
        if status(folder, wanted) not in ("finished", "failed"):
            options = as_options(wanted.settings | {"checkpoint.every": "1 min"})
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
