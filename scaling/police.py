"""Time the police model, and compare its agents with its PDE. Run this on an idle machine.

speed   `police-case3` to t = 1000 on one core, against DOLFINx with LU and with GMRES and ILU
agents  how far the agents' mean is from the PDE, as an officer's unit and `boost` fall
"""

import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import RegularGridInterpolator

import hpccrime
from scaling import commands
from scaling.baseline import LU, PoliceTextbook, gmres
from scaling.commands import Rows

STEP, END = 0.02, 1000
FIELDS = ("A", "rho", "known_crime", "police")
#: The textbook programs are timed from t = 0 to FIRST_SPAN, and for WINDOW_STEPS steps from
#: hpccrime's fields at each time in WINDOWS.
FIRST_SPAN, WINDOWS, WINDOW_STEPS = 1, (6, 20, 50, 100, 250, 500, 750, 998), 6


def _rival(options: dict[str, Any], run: hpccrime.Run, early: hpccrime.Run) -> dict[str, Any]:
    textbook = PoliceTextbook(run, 0.15, STEP, 1e-6, options)
    spans = dict.fromkeys(WINDOWS, WINDOW_STEPS) | {0: round(FIRST_SPAN / STEP)}
    costs, counts = np.transpose(
        [textbook.timed([run.field(name, at) for name in FIELDS], n) for at, n in spans.items()]
    )
    pairs = zip(textbook.fields(), map(early.field, FIELDS), strict=True)
    return {
        "iterations a step": float(np.mean(counts)),
        "seconds": float(
            np.interp(np.arange(0, END, STEP), (0, *WINDOWS), np.roll(costs, 1)).sum()
        ),
        f"differs at t = {FIRST_SPAN}": max(float(abs(a - b).max() / b.max()) for a, b in pairs),
    }


def speed(folder: Path) -> Rows:
    commands.run("police-case3", folder / "early", {"time.end": FIRST_SPAN})
    began = time.perf_counter()
    summary = commands.run("police-case3", folder / "run", {})
    seconds, run = time.perf_counter() - began, hpccrime.open_run(folder / "run")
    early = hpccrime.open_run(folder / "early")
    rivals = {"LU": _rival(LU, run, early), "GMRES and ILU": _rival(gmres(1e-6), run, early)}
    ours = dict.fromkeys(rivals["LU"]) | {"iterations a step": summary["iterations_mean"]}
    rows = {f"textbook with {name}, extrapolated": each for name, each in rivals.items()}
    return [
        {"program": name, **each, "times as long": each["seconds"] / seconds}
        for name, each in (rows | {"hpccrime": ours | {"seconds": seconds}}).items()
    ]


_WAVE = {
    "domain.rectangle": [3, 3],
    "initial.noise": {},
    "initial.dynamic_attractiveness": "1.5 + 0.8*cos(pi*x/3)",
    "police.delay": 2,
    "time.end": 4,
}


def distance_from_the_pde(
    boost: float, unit: float, seeds: int, model: str = "agents"
) -> dict[str, float]:
    """Return each field's RMS difference between the lattice and the PDE, relative to its mean.

    The lattice's fields are first averaged along y, and over `seeds` runs.
    """

    def profiles(changes: dict[str, Any]) -> tuple[Any, Any]:
        with hpccrime.Simulation(hpccrime.load_case("police-case2", _WAVE | changes)) as each:
            each.advance()
            x, columns = np.unique(each.points[:, 0].round(9), return_inverse=True)
            sums = [np.bincount(columns, each.field(name)) for name in FIELDS]
            return x, np.transpose(sums / np.bincount(columns))

    nodes, exact = profiles({"domain.cells": [120, 2], "time.scheme": "bdf2"})
    grain = {
        "model": model,
        "domain.cells": [24, 24],
        "agents.boost": boost,
        "police.unit": unit,
    }
    runs = [profiles(grain | {"seed": seed}) for seed in range(seeds)]
    wanted = RegularGridInterpolator([nodes], exact)(runs[0][0])
    errors = np.mean([values for _, values in runs], axis=0) - wanted
    shares = np.sqrt(np.mean(errors**2, axis=0)) / wanted.mean(axis=0)
    return dict(zip(FIELDS, shares.tolist(), strict=True))


def agents(_folder: Path) -> Rows:
    grains = ((3.5, 1.667), (0.35, 0.4), (0.035, 0.1), (0.0035, 0.025))
    return [{"boost": b, "unit": u, **distance_from_the_pde(b, u, 16)} for b, u in grains]


if __name__ == "__main__":
    commands.run_parts(__doc__, {"speed": speed, "agents": agents})
