"""Time the PDE on one core, against the textbook DOLFINx programs. Run this on an idle machine.

ratio        `case3` as published, the whole command with its report, against both programs
bookkeeping  each phase's share of the stepping time of `case3` as published
sweep        the share of a sweep's time that is outside its steps
memory       resident memory over 10,000 steps
start        seconds from the command to the first step
"""

import subprocess
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import hpccrime
from scaling import commands
from scaling.baseline import LU, Textbook, gmres
from scaling.commands import Rows
from scaling.insides import stepper_of
from scaling.rivals import seconds_of

STEP, END = 0.02, 200
#: The textbook programs are timed for a few steps from hpccrime's fields at each of these times.
WINDOWS = (0, 2, 4, 10, 20, 50, 100, 150, 195)
FIRST_STEPS, WINDOW_STEPS = 5, 3


def _fields(run: hpccrime.Run, at: float) -> list[Any]:
    return [run.field(name, at) for name in ("A", "rho")]


def _rival(options: dict[str, Any], early: hpccrime.Run, run: hpccrime.Run) -> dict[str, Any]:
    textbook, costs = Textbook(run, 0.03, STEP, 1e-9, options), {}
    for at in WINDOWS[::-1]:
        fields = _fields(early if at in early.times else run, at)
        costs[at] = textbook.timed(fields, WINDOW_STEPS if at else FIRST_STEPS)
    steps, theirs = np.arange(0, END, STEP), textbook.fields()
    seconds, iterations = (
        np.interp(steps, WINDOWS, each) for each in np.transpose([costs[at] for at in WINDOWS])
    )
    apart = np.abs(np.subtract(theirs, _fields(early, FIRST_STEPS * STEP))).max()
    return {"iterations a step": iterations.mean(), "seconds": seconds.sum(), "differs by": apart}


def ratio(folder: Path) -> Rows:
    first = {"time.end": 4, "output.at": [FIRST_STEPS * STEP, 2]}
    commands.call("run", "case3", "-o", folder / "early", *commands.as_options(first))
    seconds = seconds_of(commands.call, "run", "case3", "-o", folder / "run")
    early, run = (hpccrime.open_run(folder / name) for name in ("early", "run"))
    phases = run.summary["seconds_by_phase"]
    print(
        {name: round(each, 1) for name, each in phases.items()}, run.summary["hotspots"], "hotspots"
    )
    rows = {
        "textbook with LU, extrapolated": _rival(LU, early, run),
        "textbook with GMRES and ILU, extrapolated": _rival(gmres(1e-9), early, run),
        "hpccrime": {
            "iterations a step": run.summary["iterations_mean"],
            "seconds": seconds,
            "differs by": None,
        },
    }
    return [
        {"program": k, **row, "times as long": row["seconds"] / seconds} for k, row in rows.items()
    ]


def bookkeeping(folder: Path) -> Rows:
    commands.run("case3", folder, {"time.end": 1})  # This compiles the kernels.
    summary = commands.run("case3", folder, {})
    whole, phases = commands.stepping_seconds(summary), summary["seconds_by_phase"]
    return [
        {"phase": name, "seconds": phases[name], "share": f"{phases[name] / whole:.1%}"}
        for name in sorted(phases.keys() - commands.NOT_STEPPING, key=phases.get, reverse=True)
    ]


def sweep(folder: Path) -> Rows:
    """Measure the share of time outside the steps, in serial sweeps of Chicago to t = 5."""
    asked, rows = ("sweep", "chicago", "--set=time.end=5", "-j1"), []
    commands.call(*asked, "--vary=seed=1", "-o", folder / "compile")
    for option, count in (("--no-report", 50), ("--report", 10)):
        seconds = seconds_of(
            commands.call, *asked, option, f"--vary=seed=1..{count}", "-o", folder / option
        )
        members = [commands.summary_of(each) for each in (folder / option).glob("seed=*")]
        outside = 1 - sum(map(commands.stepping_seconds, members)) / seconds
        rows.append(
            {
                "option": option,
                "members": count,
                "seconds": seconds,
                "outside the steps": f"{outside:.1%}",
            }
        )
    return rows


def memory(_folder: Path) -> Rows:
    rows = []
    with stepper_of(hpccrime.load_case("chicago")) as stepper:
        for step in range(1, 10_001):
            stepper.step((step - 1) * STEP, STEP)
            if step in (100, 1000, 5000, 10_000):
                rows.append({"step": step, "KB": psutil.Process().memory_info().rss // 1000})
    return rows


def start(folder: Path) -> Rows:
    """Time the command up to its first step, by the timestamp of the fields saved after it."""
    small = {"domain.cells": [50, 50], "time.end": 2 * STEP, "output.every": STEP}
    command = [*commands.PROGRAM, "run", "case2", "--no-report", *commands.as_options(small)]
    seconds = []
    for attempt in range(6):
        began = time.time()
        subprocess.run([*command, f"-o{folder}/{attempt}"], capture_output=True, check=True)
        seconds.append((folder / f"{attempt}/fields/000001.h5").stat().st_mtime - began)
    return [{"median of 5, s": float(np.median(seconds[1:])), "slowest, s": max(seconds[1:])}]


if __name__ == "__main__":
    parts = (ratio, bookkeeping, sweep, memory, start)
    commands.run_parts(__doc__, {part.__name__: part for part in parts})
