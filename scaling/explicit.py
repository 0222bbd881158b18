"""Time the explicit scheme against `bdf2`, on one core. Run this on an idle machine.

city         Chicago to t = 20, against `bdf2` of the latest release, at no larger an error
crossover    finer and finer meshes of one hotspot, until `bdf2` with multigrid wins
memory       the bytes per node of both schemes, on a million nodes
"""

from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import hpccrime
from hpccrime.arrays import Floats
from scaling import commands
from scaling.commands import Rows
from scaling.regression import LATEST
from scaling.released import released

_FITTED = {"solver.discretization": "fitted", "output.every": 1000}
#: Ours are tried in turn, until one is as accurate as the rival.
_ACCURACIES = (3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5)
#: If the rival takes less than this, both programs run twice, and the shorter times count.
_BRIEF_SECONDS = 15
_SMOOTH = {
    "initial.noise": {},
    "initial.dynamic_attractiveness": "1 + 0.02*cos(2.1*x)*cos(1.7*y) + 0.02*cos(0.9*x + 2.6*y)",
}


def _stepping(scheme: str, accuracy: float) -> dict[str, Any]:
    return _FITTED | {"time.scheme": scheme, "time.accuracy": accuracy}


def _run(case: str, folder: Path, settings: dict[str, Any]) -> tuple[dict[str, Any], Floats]:
    summary = commands.run(case, folder / "run", settings)
    run = hpccrime.open_run(folder / "run")
    return summary, np.array([run.field("A"), run.field("rho")])


def _race(case: str, folder: Path, settings: dict[str, Any], rival: Any) -> dict[str, Any]:
    """Run `bdf2` in the context `rival()`, and then the explicit scheme at no larger an error.

    The error is the largest difference at the end from a much more accurate run, divided by the
    field's largest value. That run is explicit, and the small error of `bdf2` is a check on it.
    """
    exact = _run(case, folder, settings | _stepping("chebyshev", 1e-6))[1]

    def trial(scheme: str, accuracy: float) -> tuple[dict[str, Any], float]:
        summary, fields = _run(case, folder, settings | _stepping(scheme, accuracy))
        return summary, float((np.abs(fields - exact).max(axis=1) / exact.max(axis=1)).max())

    with rival():
        commands.run(case, folder / "run", settings | _stepping("bdf2", 1e-4) | {"time.end": 0.5})
        theirs, allowed = trial("bdf2", 1e-4)
    for accuracy in _ACCURACIES:
        ours, error = trial("chebyshev", accuracy)
        if error <= allowed:
            break
    seconds = [commands.stepping_seconds(each) for each in (theirs, ours)]
    if seconds[0] < _BRIEF_SECONDS:
        with rival():
            seconds[0] = min(seconds[0], commands.stepping_seconds(trial("bdf2", 1e-4)[0]))
        seconds[1] = min(seconds[1], commands.stepping_seconds(trial("chebyshev", accuracy)[0]))
    row = {
        "nodes": ours["vertices"],
        "bdf2's error": allowed,
        "bdf2, s": seconds[0],
        "accuracy": accuracy,
        "error": error,
        "stages a step": ours["iterations_mean"],
        "chebyshev, s": seconds[1],
        "times faster": seconds[0] / seconds[1],
        "with start-up and output": theirs["wall_seconds"] / ours["wall_seconds"],
    }
    print(row, flush=True)
    return row


def city(folder: Path) -> Rows:
    return [
        {"start": name}
        | _race(
            "chicago",
            folder,
            start | {"domain.refine": k, "time.end": 20},
            partial(released, folder, LATEST),
        )
        for name, start in (("smooth", _SMOOTH), ("noise", {}))
        for k in (1, 2)
    ]


def crossover(folder: Path) -> Rows:
    piece = _SMOOTH | {"domain.rectangle": [1, 0.5], "domain.cells": [16, 8], "time.end": 20}
    piece |= {"domain.cell": "triangle", "parameters.eta": 0.06}
    return [
        {"spacing": 1 / 16 / 2**k}
        | _race("case2", folder, piece | {"domain.refine": k}, nullcontext)
        for k in (2, 3, 4, 5)
    ]


def memory(folder: Path) -> Rows:
    def peak(nodes: float, scheme: str) -> tuple[int, int]:
        settings = commands.city_of(nodes) | _FITTED | {"time.scheme": scheme, "time.end": 0.2}
        summary = commands.run("chicago", folder, settings)
        return summary["vertices"], summary["largest_rank"]["bytes"]

    rows = []
    for scheme in ("bdf2", "chebyshev"):
        # The first run compiles the kernels, which takes memory too.
        _, (few, idle), (many, held) = (peak(nodes, scheme) for nodes in (5e4, 2e3, 1e6))
        rows.append(
            {"scheme": scheme, "GB": held / 1e9, "bytes a node": (held - idle) / (many - few)}
        )
    return rows


if __name__ == "__main__":
    commands.run_parts(__doc__, {"city": city, "crossover": crossover, "memory": memory})
