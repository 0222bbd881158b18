"""Time the writing of checkpoints, against the last release that wrote checkpoint format 1.

Run this on an idle machine: python -m scaling.checkpoints
"""

import json
import subprocess
import sys
import tempfile
from contextlib import nullcontext
from pathlib import Path
from statistics import median
from typing import Any

from hpccrime.parallel import launch
from scaling import commands
from scaling.commands import Rows, city_of
from scaling.released import released

FORMAT_1 = "f6ddffb"
CASES = {
    "PDE, refined": city_of(1e6),
    "agents": {"model": "agents", "domain.size": "24.4 m"},
}
#: How many times the two releases are timed in turn, to even out changes in the disk's speed.
_TURNS = 3
#: A script that times 15 checkpoints, after enough steps to fill the stepper's past time levels.
_TIMING = """
import json, sys, time
from pathlib import Path
import hpccrime
from hpccrime.storage.checkpoints import write_checkpoint

folder, settings = Path(sys.argv[1]), json.loads(sys.argv[2])
with hpccrime.Simulation(hpccrime.load_case("chicago", settings)) as simulation:
    stepper, seconds = simulation._stepper, []
    simulation.advance(8 * (stepper.fixed_step or 0.02))
    for step in range(15):
        began = time.perf_counter()
        last = write_checkpoint(folder, step, stepper.state(), stepper.layout, {}, 3)
        seconds.append(time.perf_counter() - began)
    if stepper.layout.comm.rank == 0:
        sizes = [path.stat().st_size for path in last.rglob("*") if path.is_file()]
        print(json.dumps({"seconds": seconds, "files": len(sizes), "MB": sum(sizes) / 1e6}))
"""


def _timed(folder: Path, settings: dict[str, Any], ranks: int) -> dict[str, Any]:
    start, environment = launch.launcher(ranks)
    with tempfile.TemporaryDirectory(dir=folder) as own:
        command = [*start, sys.executable, "-c", _TIMING, own, json.dumps(settings)]
        found: dict[str, Any] = json.loads(subprocess.check_output(command, env=environment))
    return found


def writing(folder: Path) -> Rows:
    rows = []
    for name, settings in CASES.items():
        for ranks in (1, 2):
            turns: dict[int, list[dict[str, Any]]] = {1: [], 2: []}
            for _ in range(_TURNS):
                for version, found in turns.items():
                    with released(folder, FORMAT_1) if version == 1 else nullcontext():
                        found.append(_timed(folder, settings, ranks))
            old, new = (median(s for each in turns[k] for s in each["seconds"]) for k in (1, 2))
            rows.append(
                {
                    "a million nodes": name,
                    "ranks": ranks,
                    "MB": turns[2][0]["MB"],
                    "files": turns[2][0]["files"],
                    "files of format 1": turns[1][0]["files"],
                    "seconds": new,
                    "of format 1's time": new / old,
                }
            )
    return rows


if __name__ == "__main__":
    commands.run_parts(__doc__, {"writing": writing})
