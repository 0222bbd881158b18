"""Compare results and speed with those of the latest release. Needs the git history.

results  every case that the release bundled, and the police on a lattice, to t = 1
speed    the PDE with and without police, the lattice and the agents; run it on an idle machine
"""

import statistics
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

import hpccrime
from scaling import commands
from scaling.commands import Rows
from scaling.released import released

LATEST = "f6ddffb"
_REPEATS = 7
_LATTICE, _AGENTS = {"model": "lattice"}, {"model": "agents"}
_LARGE = {"domain.cells": [2000, 2000], "domain.rectangle": [160, 160], "time.end": 0.5}
_TIMED: dict[str, tuple[str, dict[str, Any]]] = {
    "case3": ("case3", {"time.end": 40}),
    "police-case3": ("police-case3", {"time.end": 40}),
    "lattice": ("case3-agents", _LATTICE | {"time.end": 60}),
    "lattice, large": ("case3-agents", _LATTICE | _LARGE),
    "lattice, uneven": (
        "case3-agents",
        _LATTICE | {"parameters.generation": "1 + x/100", "time.end": 40},
    ),
    "lattice with police": ("police-case3", _LATTICE | {"time.end": 4}),
    "agents": ("case3-agents", {"time.end": 20}),
    "agents, large": ("case3-agents", _LARGE),
    "agents with police": ("police-case3", _AGENTS | {"time.end": 2}),
}


def _run_both(folder: Path, case: str, settings: dict[str, Any]) -> list[Path]:
    """Run a case with the release and then with this code, and return the two directories."""
    directories = [folder / "release", folder / "ours"]
    for directory, program in zip(
        directories, (released(folder, LATEST), nullcontext()), strict=True
    ):
        with program:
            commands.run(case, directory, settings)
    return directories


def results(folder: Path) -> Rows:
    with released(folder, LATEST):
        names = sorted(each.stem for each in Path("hpccrime/case/bundled").glob("*.toml"))
    cases = [(name, {}) for name in names]
    cases += [("case3", _LATTICE), ("police-case3", _LATTICE), ("police-case3", _AGENTS)]
    rows = []
    for name, settings in cases:
        theirs, ours = map(hpccrime.open_run, _run_both(folder, name, settings | {"time.end": 1}))
        fields = [*theirs.summary["fields"], "crime_rate", "crime_integral"]
        apart = np.max([np.abs(ours.field(each) - theirs.field(each)) for each in fields])
        rows.append({"case": name, "model": ours.case.model, "largest difference": float(apart)})
    return rows


def speed(folder: Path) -> Rows:
    """Time the stepping of both programs in turn. The first pair of runs compiles the kernels."""
    rows = []
    for name, (case, settings) in _TIMED.items():
        pairs = [
            [
                commands.stepping_seconds(commands.summary_of(each))
                for each in _run_both(folder, case, settings)
            ]
            for _ in range(1 + _REPEATS)
        ][1:]
        ratios = [ours / theirs for theirs, ours in pairs]
        rows.append(
            {
                "work": name,
                "release, s": statistics.median(theirs for theirs, _ in pairs),
                "ours / release": statistics.median(ratios),
                "lowest": min(ratios),
                "highest": max(ratios),
            }
        )
    return rows


if __name__ == "__main__":
    commands.run_parts(__doc__, {"results": results, "speed": speed})
