"""Kill and resume a run at random moments, and compare its results with an uninterrupted run's.

python -m scaling.kills
"""

import random
import subprocess
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

import hpccrime
from scaling import commands
from scaling.commands import Rows

#: Outputs and checkpoints are frequent, so that many kills can fall while files are being written.
SETTINGS = {
    "domain.size": "900 m",
    "parameters.eta": 0.2,
    "output.every": 0.1,
    "checkpoint.every": 0.1,
    "checkpoint.keep": 2,
}
_MOMENTS = {"a checkpoint": "checkpoints/step-*.partial", "an output": "fields/*.partial"}


def kill_with_ranks(process: psutil.Popen) -> None:
    family = [*process.children(recursive=True), process]
    for member in family:
        with suppress(psutil.NoSuchProcess):
            member.kill()
    process.wait()


def _is_stepping(log: Path, old_size: int) -> bool:
    return log.exists() and b"checkpoint step-" in log.read_bytes()[old_size:]


def kill_once(folder: Path, settings: dict[str, Any], dice: random.Random, aim: str) -> str:
    """Start or resume the run, and try to kill it during the activity `aim`.

    Return the activity that was really interrupted, as the log and any partial files show.
    """
    options = commands.as_options(settings)
    command = [*commands.PROGRAM, "run", "chicago", f"-o{folder}", "--resume", *options]
    log = folder / "run.log"
    old_size = log.stat().st_size if log.exists() else 0
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = psutil.Popen([*command, f"-n{dice.choice([1, 1, 2, 3])}"], **quiet)
    if aim == "start-up":
        time.sleep(dice.uniform(0.5, 2.0))
    else:
        while process.poll() is None and not _is_stepping(log, old_size):
            time.sleep(0.005)
        time.sleep(dice.uniform(0, 0.05))
        while aim in _MOMENTS and process.poll() is None and not any(folder.glob(_MOMENTS[aim])):
            pass
        time.sleep(dice.uniform(0, 0.003))
    if process.poll() is not None:
        raise RuntimeError(f"the run ended with {process.returncode} before it was killed")
    kill_with_ranks(process)
    if not _is_stepping(log, old_size):
        return "start-up"
    return next((name for name, left in _MOMENTS.items() if any(folder.glob(left))), "a step")


def study(folder: Path, kills: int, tolerance: float = 1e-9) -> dict[str, float]:
    dice, killed = random.Random(1), folder / "killed"
    settings = SETTINGS | {"time.end": 2.0 * kills + 6, "solver.tolerance": tolerance}
    aims = [*_MOMENTS, "a step", *_MOMENTS, "start-up"]
    during = Counter(kill_once(killed, settings, dice, aims[k % len(aims)]) for k in range(kills))
    commands.call("resume", killed, "--no-report")
    commands.run("chicago", folder / "whole", settings)
    counts = {f"in {name}": count for name, count in during.items()}
    return {"kills": kills, **counts, **compare_with_unbroken(killed, folder / "whole")}


def compare_with_unbroken(broken: Path, unbroken: Path) -> dict[str, float]:
    ours, whole = hpccrime.open_run(broken), hpccrime.open_run(unbroken)
    files = len(list((broken / "fields").iterdir()))
    if ours.times.tolist() != whole.times.tolist() or files != len(whole.times):
        raise RuntimeError("an output time is missing, or there twice")
    if ours.history["step"].tolist() != whole.history["step"].tolist():
        raise RuntimeError("the history has a gap, or a step twice")
    apart = max(
        float(abs(ours.field(name, at) - whole.field(name, at)).max())
        for name in ("A", "rho")
        for at in whole.times
    )
    return {"output times": files, "largest difference": apart}


def hundred(folder: Path) -> Rows:
    return [study(folder, 100)]


if __name__ == "__main__":
    commands.run_parts(__doc__, {"hundred": hundred})
