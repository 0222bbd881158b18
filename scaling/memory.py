"""Measure each rank's peak memory in whole runs, and compare it with what `check` predicts.

python -m scaling.memory
"""

import json
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from hpccrime.settings.values import BUNDLED
from scaling import commands
from scaling.commands import Rows


def peaks(*arguments: object) -> list[int]:
    """Run hpccrime, and return each rank's peak resident memory (Linux's VmHWM), in bytes."""
    process = psutil.Popen([*commands.PROGRAM, *map(str, arguments)], stdout=subprocess.DEVNULL)
    found: dict[int, int] = {}
    while process.poll() is None:
        with suppress(psutil.Error, OSError, IndexError):
            for each in process.children(recursive=True):
                if each.cmdline()[1:3] == ["-m", "hpccrime"]:
                    status = Path(f"/proc/{each.pid}/status").read_text()
                    found[each.pid] = 1024 * int(status.partition("VmHWM:")[2].split()[0])
        time.sleep(0.05)
    if process.returncode:
        sys.exit(f"hpccrime {arguments} failed")
    return list(found.values())


def _row(folder: Path, settings: dict[str, Any], ranks: int) -> dict[str, Any]:
    def options(values: dict[str, Any]) -> list[object]:
        return ["chicago", "-n", ranks, *commands.as_options(values | {"time.end": 0.06})]

    run = ("-o", folder / "run", "--overwrite")
    # An idle rank's memory is the smallest peak on a tiny mesh, as rank 0 also meshes and reports.
    idle = min(peaks("run", *options({"domain.size": "2 km"}), *run))
    held = peaks("run", *options(settings), *run)
    predicted = json.loads(commands.call("check", *options(settings), "--json"))["memory_bytes"]
    return {
        "nodes": commands.summary_of(folder / "run")["vertices"],
        "ranks": ranks,
        "idle rank, GB": idle / 1e9,
        "largest rank above that, GB": (max(held) - idle) / 1e9,
        "all ranks, GB": sum(held) / 1e9,
        "predicted, GB": predicted / 1e9,
    }


def mesh_file(folder: Path) -> Rows:
    """Measure runs on 2 and 8 ranks, on an .xdmf mesh of 500,000 nodes that is refined once."""
    city, path = commands.city_of(500_000), folder / "city.xdmf"
    shape = ("--size", city["domain.size"], "--refine", city["domain.refine"])
    commands.call("mesh", next(BUNDLED.glob("chicago*.geojson")), *shape, "-o", path)
    settings = {"domain.mesh": str(path), "domain.refine": 1}
    return [_row(folder, settings, ranks) for ranks in (2, 8)]


def other_cases(folder: Path) -> Rows:
    city = commands.city_of(300_000)
    kinds = {
        "pde": city,
        "degree 2": commands.city_of(75_000) | {"solver.degree": 2},
        "monolithic": city | {"solver.coupling": "monolithic"},
        "small": {},
    }
    return [{"case": name} | _row(folder, settings, 2) for name, settings in kinds.items()]


if __name__ == "__main__":
    commands.run_parts(__doc__, {"mesh-file": mesh_file, "other-cases": other_cases})
