"""The agents against the same rules in vectorised NumPy. Run it on an idle machine.

ratio    site-steps a second on one core, and the efficiency on two ranks, with 2000² sites
memory   bytes a site, from a run of 100 million sites with its output and checkpoint
"""

import time
from pathlib import Path
from typing import Any

import numpy as np

from hpccrime.arrays import Floats, Ints
from scaling import commands
from scaling.commands import Rows

SPACING, ETA, STATIC, BOOST = 0.08, 0.03, 1 / 30, 3.5
STEP = SPACING**2 / 4
_SIDES = (np.s_[1:-1, :-2], np.s_[1:-1, 2:], np.s_[:-2, 1:-1], np.s_[2:, 1:-1])


def numpy_step(B: Floats, n: Ints, random: np.random.Generator) -> tuple[Floats, Ints]:
    A = np.pad(B + STATIC, 1, "edge")
    strikes = random.binomial(n, -np.expm1(-A[1:-1, 1:-1] * STEP))
    left, pull, moved = n - strikes, sum(A[side] for side in _SIDES), np.zeros(A.shape, int)
    for side in _SIDES[:-1]:
        going = random.binomial(left, np.minimum(A[side] / pull, 1))
        moved[side] += going
        left, pull = left - going, pull - A[side]
    moved[_SIDES[-1]] += left
    for view in (moved, moved.T):  # Who walks into a wall stays.
        view[[1, -2]] += view[[0, -1]]
    around = sum(A[side] for side in _SIDES) / 4 - STATIC
    B = ((1 - ETA) * B + ETA * around) * (1 - STEP) + BOOST * strikes
    return B, moved[1:-1, 1:-1] + random.poisson(STEP / BOOST, n.shape)


def lattice_of(side: int, steps: int) -> dict[str, Any]:
    domain = {"domain.rectangle": [side * SPACING] * 2, "domain.cells": [side, side]}
    return domain | {"model": "agents", "time.end": steps * STEP, "agents.boost": BOOST}


def ratio(folder: Path) -> Rows:
    side, steps, rounds = 2000, 200, 3
    commands.run("case3", folder, lattice_of(20, 2))
    random = np.random.default_rng(1)
    seconds: dict[str, list[float]] = {"NumPy": [], "1 rank": [], "2 ranks": []}
    B, n = np.ones((side, side)), random.binomial(1, 0.8 / BOOST, (side, side))
    for _ in range(rounds):
        began = time.perf_counter()
        for _ in range(5):
            B, n = numpy_step(B, n, random)
        seconds["NumPy"].append((time.perf_counter() - began) / 5)
        for ranks, name in enumerate(list(seconds)[1:], 1):
            summary = commands.run("case3", folder, lattice_of(side, steps), ranks)
            seconds[name].append(commands.stepping_seconds(summary) / steps)
    typical = {name: float(np.median(each)) for name, each in seconds.items()}
    return [
        {
            "program": name,
            "million site-steps a second": side**2 / each / 1e6,
            "times NumPy": typical["NumPy"] / each,
            "efficiency, %": 50 * typical["1 rank"] / each if name == "2 ranks" else None,
        }
        for name, each in typical.items()
    ]


def memory(folder: Path) -> Rows:
    options = commands.as_options(lattice_of(10_000, 3))
    peak = commands.peak_memory("run", "case3", "-o", folder, "-n", 2, "--no-report", *options)
    return [{"sites": 10**8, "ranks": 2, "GB": peak / 1e9, "bytes a site": peak / 1e8}]


if __name__ == "__main__":
    commands.run_parts(__doc__, {"ratio": ratio, "memory": memory})
