"""Time the lattice models against other programs. Run this on an idle machine.

ratio    the agents on 2000² sites, on one and two ranks, against NumPy and the first release
mean     the mean model against the faster of two plain stencils, on 200² and on 2000² sites
memory   bytes per site, in a run of 100 million sites with its output and checkpoint
"""

import time
from pathlib import Path
from typing import Any

import numpy as np

import hpccrime
from hpccrime.arrays import Floats, Ints
from scaling import commands
from scaling.commands import Rows
from scaling.released import released
from scaling.rivals import Stencil, reference_speed, seconds_of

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
    for view in (moved, moved.T):  # A burglar who steps over the boundary is put back.
        view[[1, -2]] += view[[0, -1]]
    around = sum(A[side] for side in _SIDES) / 4 - STATIC
    B = ((1 - ETA) * B + ETA * around) * (1 - STEP) + BOOST * strikes
    return B, moved[1:-1, 1:-1] + random.poisson(STEP / BOOST, n.shape)


def lattice_of(side: int, steps: int) -> dict[str, Any]:
    domain = {"domain.rectangle": [side * SPACING] * 2, "domain.cells": [side, side]}
    return domain | {"model": "agents", "time.end": steps * STEP, "agents.boost": BOOST}


def ratio(folder: Path) -> Rows:
    side, steps, rounds = 2000, 100, 3
    ours, theirs = folder / "ours", folder / "theirs"
    commands.run("case3", ours, lattice_of(20, 2))
    with released(folder):
        commands.run("case3", theirs, lattice_of(20, 2))
    random = np.random.default_rng(1)
    seconds: dict[str, list[float]] = {
        "NumPy": [],
        "first release": [],
        "1 rank": [],
        "2 ranks": [],
    }
    B, n = np.ones((side, side)), random.binomial(1, 0.8 / BOOST, (side, side))
    for _ in range(rounds):
        began = time.perf_counter()
        for _ in range(2):
            B, n = numpy_step(B, n, random)
        seconds["NumPy"].append((time.perf_counter() - began) / 2)
        with released(folder):
            summaries = [commands.run("case3", theirs, lattice_of(side, steps))]
        summaries += [commands.run("case3", ours, lattice_of(side, steps), n) for n in (1, 2)]
        for name, summary in zip(list(seconds)[1:], summaries, strict=True):
            seconds[name].append(commands.stepping_seconds(summary) / steps)
    if not np.array_equal(*(hpccrime.open_run(each).field("A") for each in (ours, theirs))):
        raise AssertionError("the agents' bits are not those of the first release")
    typical = {name: float(np.median(each)) for name, each in seconds.items()}
    return [
        {
            "program": name,
            "million site-steps a second": side**2 / each / 1e6,
            "times NumPy": typical["NumPy"] / each,
            "times the release": typical["first release"] / each,
            "efficiency, %": 50 * typical["1 rank"] / each if name == "2 ranks" else None,
        }
        for name, each in typical.items()
    ]


def mean(folder: Path) -> Rows:
    rows, model = [], {"model": "lattice", "output.every": 100}
    commands.run("case3", folder, lattice_of(20, 2) | model)
    for side, steps in ((200, 12_500), (2000, 200)):
        stencil, speeds, millions = Stencil(side, side * SPACING), [], side**2 * steps / 1e6
        for _ in range(3):
            summary = commands.run("case3", folder, lattice_of(side, steps) | model)
            run = hpccrime.open_run(folder)
            stencil.start(*(run.field(name, 0).reshape(side, side) for name in ("A", "rho")))
            seconds = commands.stepping_seconds(summary), seconds_of(stencil.advance, steps * STEP)
            reference = (reference_speed(side, steps) or 0) / 1e6
            speeds.append([*(millions / each for each in seconds), reference])
        ours, plain, reference = np.median(speeds, axis=0)
        rows.append(
            {
                "sites": f"{side}²",
                "stencil, million site-steps a second": plain,
                "reference stencil": reference or None,
                "hpccrime": ours,
                "share of the faster": f"{ours / max(plain, reference):.0%}",
                "A differs by": np.abs(stencil.fields()[0].ravel() - run.field("A")).max(),
            }
        )
    return rows


def memory(folder: Path) -> Rows:
    options = commands.as_options(lattice_of(10_000, 3))
    peak = commands.peak_memory("run", "case3", "-o", folder, "-n", 2, "--no-report", *options)
    return [{"sites": 10**8, "ranks": 2, "GB": peak / 1e9, "bytes a site": peak / 1e8}]


if __name__ == "__main__":
    commands.run_parts(__doc__, {"ratio": ratio, "mean": mean, "memory": memory})
