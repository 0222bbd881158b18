"""Compare results, time and memory with those of the first release. Needs the git history.

early    every case that the release bundled, to t = 1
whole    `case2`, `case3` and `chicago` to their ends
cost     seconds and memory of `case3` and of a million nodes; run it on an idle machine
"""

import time
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

import hpccrime
from scaling import commands
from scaling.commands import Rows
from scaling.released import released

PROGRAMS = ("first release", "hpccrime")


def _run_both(folder: Path, case: str, settings: dict[str, Any]) -> list[dict[str, Any]]:
    results = []
    for program in PROGRAMS:
        options = ["-o", folder / program, "--overwrite", *commands.as_options(settings)]
        with released(folder) if program == PROGRAMS[0] else nullcontext():
            began = time.perf_counter()
            peak = commands.peak_memory("run", case, *options)
            cost = {"seconds": time.perf_counter() - began, "GB": peak / 1e9}
        results.append(cost | {"run": hpccrime.open_run(folder / program)})
    return results


def early(folder: Path) -> Rows:
    with released(folder):
        names = sorted(each.stem for each in Path("hpccrime/case/bundled").glob("*.toml"))
    rows = []
    for name in names:
        theirs, ours = (each["run"] for each in _run_both(folder, name, {"time.end": 1}))
        apart = {
            f"{field} differs by": float(
                np.abs(ours.field(field) - theirs.field(field)).max() / theirs.field(field).max()
            )
            for field in ("A", "rho")
        }
        rows.append({"case": name, **apart})
    return rows


def whole(folder: Path) -> Rows:
    return [
        {
            "case": name,
            "program": program,
            "hotspots": each["run"].summary["hotspots"],
            "crime": f"{each['run'].summary['crime_integral']:.4f}",
        }
        for name in ("case2", "case3", "chicago")
        for program, each in zip(PROGRAMS, _run_both(folder, name, {}), strict=True)
    ]


def cost(folder: Path) -> Rows:
    """Measure the time and memory of whole commands, after short runs that compile the kernels."""
    short = {"time.end": 0.24}
    _run_both(folder, "case3", short)
    _run_both(folder, "chicago", commands.city_of(5e4) | short)
    return [
        {"case": name, "program": program, "seconds": each["seconds"], "GB": each["GB"]}
        for name, settings in (("case3", {}), ("chicago", commands.city_of(1e6) | short))
        for program, each in zip(PROGRAMS, _run_both(folder, name, settings), strict=True)
    ]


if __name__ == "__main__":
    commands.run_parts(__doc__, {"early": early, "whole": whole, "cost": cost})
