"""The PDE on one core, against the textbook program. Run it on an idle machine.

ratio    `case3` as published, and with bdf2, against the baseline (10 minutes)
memory   resident memory over 10,000 steps
start    seconds from the command to the first step
"""

import subprocess
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import hpccrime
from scaling import commands
from scaling.baseline import Textbook
from scaling.commands import Rows
from scaling.exact import model_of

STEP, END = 0.02, 200
#: The baseline is timed from the product's fields at these times.
WINDOWS = (0, 2, 4, 10, 20, 50, 100, 150, 198)
WINDOW_STEPS = 4
BDF2 = {"time.scheme": "bdf2", "time.accuracy": 1e-4, "output.every": 50}


def _timed(folder: Path, settings: dict[str, Any]) -> tuple[hpccrime.Run, float]:
    """The whole command, start-up and output included."""
    began = time.perf_counter()
    commands.run("case3", folder, settings)
    return hpccrime.open_run(folder), time.perf_counter() - began


def _fields(run: hpccrime.Run, at: float) -> list[Any]:
    return [run.field(name, at) for name in ("A", "rho")]


def _apart(first: list[Any], second: list[Any]) -> float:
    return float(max(abs(a - b).max() / abs(b).max() for a, b in zip(first, second, strict=True)))


def _window(textbook: Textbook, run: hpccrime.Run, at: float, steps: int) -> float:
    """Seconds a step."""
    textbook.start(*_fields(run, at))
    began = time.perf_counter()
    iterations = sum(textbook.step() for _ in range(steps))
    seconds = (time.perf_counter() - began) / steps
    print(f"baseline at t = {at}: {seconds:.2f} s and {iterations / steps:.2f} iterations a step")
    return seconds


def ratio(folder: Path) -> Rows:
    _timed(folder / "compile", BDF2 | {"time.end": 0.1})
    # The same run in a state that the baseline can start from at every window.
    states, _ = _timed(folder / "states", {"output.every": 1})
    textbook = Textbook(16.0, 200, 0.03, STEP, 1e-9)
    costs = {at: _window(textbook, states, at, WINDOW_STEPS) for at in WINDOWS[1::2]}
    published, seconds = _timed(folder / "published", {})
    adaptive, adaptive_seconds = _timed(folder / "bdf2", BDF2)
    costs |= {at: _window(textbook, states, at, WINDOW_STEPS) for at in WINDOWS[2::2]}
    costs[0] = _window(textbook, states, 0, round(1 / STEP))
    print(
        f"after one unit of time they differ by {_apart(textbook.fields(), _fields(states, 1)):.1e}"
    )
    # Linear between the windows.
    baseline = float(
        np.interp(np.arange(0, END, STEP), WINDOWS, [costs[at] for at in WINDOWS]).sum()
    )
    fine = {"time.scheme": "bdf2", "time.step": 0.001, "time.end": 2}
    exact = _fields(_timed(folder / "fine", fine)[0], 2)
    early = _fields(_timed(folder / "early", BDF2 | {"time.end": 2})[0], 2)
    print({name: round(each, 1) for name, each in published.summary["seconds_by_phase"].items()})

    def row(name: str, run: hpccrime.Run | None, seconds: float, at_2: list[Any] | None) -> Any:
        return {
            "program": name,
            "steps": run.summary["steps"] if run else round(END / STEP),
            "iterations a step": run and run.summary["iterations_mean"],
            "seconds": seconds,
            "times faster": baseline / seconds,
            "error at t = 2": at_2 and _apart(at_2, exact),
            "hotspots": run and run.summary["hotspots"],
        }

    return [
        row("textbook, extrapolated", None, baseline, None),
        row("as published", published, seconds, _fields(states, 2)),
        row(f"bdf2, accuracy {BDF2['time.accuracy']:g}", adaptive, adaptive_seconds, early),
    ]


def memory(_folder: Path) -> Rows:
    rows = []
    with model_of(hpccrime.load_case("chicago")) as model:
        for step in range(1, 10_001):
            model.step((step - 1) * STEP, STEP)
            if step in (100, 1000, 5000, 10_000):
                rows.append({"step": step, "KB": psutil.Process().memory_info().rss // 1000})
    return rows


def start(folder: Path) -> Rows:
    """A frame is saved after the first step; its file shows when that was."""
    small = {"domain.cells": [50, 50], "time.end": 2 * STEP, "output.every": STEP}
    command = [*commands.PROGRAM, "run", "case2", "--no-report", *commands.as_options(small)]
    seconds = []
    for attempt in range(6):
        began = time.time()
        subprocess.run([*command, f"-o{folder}/{attempt}"], capture_output=True, check=True)
        seconds.append((folder / f"{attempt}/fields/000001.h5").stat().st_mtime - began)
    return [{"median of 5, s": float(np.median(seconds[1:])), "slowest, s": max(seconds[1:])}]


if __name__ == "__main__":
    commands.run_parts(__doc__, {"ratio": ratio, "memory": memory, "start": start})
