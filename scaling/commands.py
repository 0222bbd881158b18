"""Helpers for the benchmarks, which run the hpccrime command and print tables of results."""

import argparse
import json
import math
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from hpccrime.parallel.launch import cores

Rows = Sequence[Mapping[str, object]]
PROGRAM = (sys.executable, "-m", "hpccrime")
#: The phases of a run that are no part of its time steps.
NOT_STEPPING = {"start-up", "output", "checkpoints"}
_CHICAGO_SQUARE_METRES = 598.6e6
#: The most nodes that gmsh is asked for. Refining a coarser mesh is quicker beyond that.
_MOST_MESHED = 40_000


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(inner)}" for key, inner in value.items()) + "}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def as_options(settings: Mapping[str, Any]) -> list[str]:
    return [f"--set={key}={_toml(value)}" for key, value in settings.items()]


def call(*arguments: object, allowed: Sequence[int] = (0,)) -> str:
    """Run hpccrime and return its stdout. Exit if its exit code is not in `allowed`."""
    done = subprocess.run([*PROGRAM, *map(str, arguments)], capture_output=True, text=True)
    if done.returncode not in allowed:
        sys.exit(f"hpccrime {' '.join(map(str, arguments))} failed:\n{done.stderr}")
    return done.stdout


def peak_memory(*arguments: object) -> int:
    """Run hpccrime, and return the peak resident memory of all its processes, in bytes."""
    command = [*PROGRAM, *map(str, arguments)]
    process, peak = psutil.Popen(command, stdout=subprocess.DEVNULL), 0
    while process.poll() is None:
        with suppress(psutil.Error):
            family = (process, *process.children(recursive=True))
            peak = max(peak, sum(each.memory_info().rss for each in family))
        time.sleep(0.1)
    if process.returncode:
        sys.exit(f"{' '.join(command)} failed")
    return peak


def city_of(nodes: float, spacing: float | None = None) -> dict[str, Any]:
    """Return settings that mesh Chicago with about `nodes` nodes, `spacing` model units apart."""
    refine = max(0, math.ceil(math.log(nodes / _MOST_MESHED, 4)))
    # gmsh's edges come out a little shorter than asked.
    metres = 1.057 * math.sqrt(_CHICAGO_SQUARE_METRES / (math.sqrt(3) / 2) / nodes)
    settings = {"domain.size": f"{metres * 2**refine:.2f} m", "domain.refine": refine}
    return settings | ({"units.length": f"{metres / spacing:.2f} m"} if spacing else {})


def summary_of(directory: Path) -> dict[str, Any]:
    summary: dict[str, Any] = json.loads((directory / "summary.json").read_text())
    return summary


def run(case: str, directory: Path, settings: Mapping[str, Any], ranks: int = 1) -> dict[str, Any]:
    """Run a case from its start without writing a report, and return the run's summary."""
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
    return float(sum(phases[name] for name in phases.keys() - NOT_STEPPING))


def markdown(rows: Rows) -> str:
    def cell(value: object) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, float):
            return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
        return "" if value is None else f"{value:,}" if isinstance(value, int) else str(value)

    lines = [
        list(rows[0]),
        ["---"] * len(rows[0]),
        *([cell(value) for value in row.values()] for row in rows),
    ]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def run_parts(description: str | None, parts: Mapping[str, Callable[[Path], Rows]]) -> None:
    """Run the parts of a benchmark that the command line names, and print each one's table.

    Each part is called with a temporary folder to work in.
    """
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help=f"some of: {', '.join(parts)} (default: all)")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    print(hardware())
    for name in chosen:
        with tempfile.TemporaryDirectory() as folder:
            print(f"\n{name}\n\n{markdown(parts[name](Path(folder)))}", end="", flush=True)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    names = (
        [line for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    return f"{names[0].partition(': ')[2] if names else platform.machine()}, {cores()} cores"
