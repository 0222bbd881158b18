"""What the studies share: calling the program as a user does, and writing tables."""

import json
import platform
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hpccrime.parallel.launch import cores

PROGRAM = (sys.executable, "-m", "hpccrime")


def as_options(settings: Mapping[str, Any]) -> list[str]:
    return [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]


def call(*arguments: object, allowed: Sequence[int] = (0,)) -> str:
    """Gives what the program printed."""
    done = subprocess.run([*PROGRAM, *map(str, arguments)], capture_output=True, text=True)
    if done.returncode not in allowed:
        sys.exit(f"hpccrime {' '.join(map(str, arguments))} failed:\n{done.stderr}")
    return done.stdout


def summary_of(directory: Path) -> dict[str, Any]:
    summary: dict[str, Any] = json.loads((directory / "summary.json").read_text())
    return summary


def run(case: str, directory: Path, settings: Mapping[str, Any], ranks: int = 1) -> dict[str, Any]:
    """A fresh run without a report. Gives its summary."""
    call(
        "run",
        case,
        "-o",
        directory,
        "-n",
        ranks,
        "--overwrite",
        "--no-report",
        *as_options(settings),
    )
    return summary_of(directory)


def stepping_seconds(summary: Mapping[str, Any]) -> float:
    phases = summary["seconds_by_phase"]
    return float(
        sum(phases[name] for name in phases.keys() - {"start-up", "output", "checkpoints"})
    )


def markdown(rows: Sequence[Mapping[str, object]]) -> str:
    def cell(value: object) -> str:
        return "" if value is None else f"{value:.3g}" if isinstance(value, float) else str(value)

    lines = [
        list(rows[0]),
        ["---"] * len(rows[0]),
        *([cell(value) for value in row.values()] for row in rows),
    ]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    names = (
        [line for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    return f"{names[0].partition(': ')[2] if names else platform.machine()}, {cores()} cores"
