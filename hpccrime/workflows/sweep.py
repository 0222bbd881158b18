"""Many runs of one case. Each member is a process of its own, so one failure loses no other."""

import hashlib
import itertools
import logging
import math
import re
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from hpccrime.case.loading import load_case, parse_overrides, parse_value
from hpccrime.driver.stopping import received_signal
from hpccrime.errors import EXIT_STOPPED, InputError, one_line
from hpccrime.parallel.launch import die_with_parent
from hpccrime.storage import files
from hpccrime.storage.directory import RunDirectory
from hpccrime.storage.spreadsheet import write_rows

MOST_MEMBERS = 10_000
_COLUMNS = (
    *("time", "steps", "iterations_mean", "halvings", "hotspots", "hotspots_on_wall"),
    *("hotspot_diameter", "wavelength", "crime_integral", "wall_seconds"),
)
_log = logging.getLogger("hpccrime")


@dataclass(frozen=True)
class Member:
    """`values` holds each varied key's value as it was typed."""

    values: dict[str, str]

    @property
    def name(self) -> str:
        """Made of its values, so that a sweep with more values finds the members that it has."""
        exact = ",".join(f"{key.rpartition('.')[2]}={text}" for key, text in self.values.items())
        safe = re.sub(r"[^A-Za-z0-9_=,.+-]", "_", exact)
        if safe == exact and len(safe) <= 80:
            return safe
        return f"{safe[:70]}-{hashlib.sha256(exact.encode()).hexdigest()[:8]}"

    @property
    def assignments(self) -> list[str]:
        return [f"{key}={text}" for key, text in self.values.items()]


def _split(text: str) -> list[str]:
    """At the commas outside brackets and quotes. `1..5` counts."""
    if counted := re.fullmatch(r"\s*(\d{1,18})\.\.(\d{1,18})\s*", text):
        return list(map(str, range(int(counted[1]), int(counted[2]) + 1)[: MOST_MEMBERS + 1]))
    values, depth = [""], 0
    for token in re.findall(r"\"[^\"]*\"|'[^']*'|.", text, re.S):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == "," and not depth:
            values.append("")
        else:
            values[-1] += token
    return list(dict.fromkeys(value.strip() for value in values if value.strip()))


class Sweep:
    def __init__(
        self, case: str, settings: list[str], variations: list[str], directory: Path
    ) -> None:
        """Raises InputError unless every member is a valid case."""
        self._case, self._settings, self.directory = case, settings, directory
        varied = {}
        for variation in variations:
            key, _, text = variation.partition("=")
            if not (values := _split(text)) or key.strip() in varied:
                raise InputError(
                    f"--vary {one_line(variation, 60)} needs a key of its own and values. "
                    "Write it like parameters.eta=0.03,0.3 or seed=1..10."
                )
            varied[key.strip()] = values
        if math.prod(map(len, varied.values())) > MOST_MEMBERS:
            raise InputError(f"--vary gives more than {MOST_MEMBERS:,} members. Split the sweep.")
        self.keys = list(varied)
        self.members = [
            Member(dict(zip(varied, each, strict=True)))
            for each in itertools.product(*varied.values())
        ]
        for member in self.members:
            load_case(case, parse_overrides([*settings, *member.assignments]))
        if RunDirectory(directory).holds_run():
            raise InputError(f"{directory} holds a single run. Give the sweep its own directory.")

    def _error_file(self, member: Member) -> Path:
        return self.directory / f"{member.name}.error"

    def _start(
        self, member: Member, options: list[str]
    ) -> tuple[subprocess.Popen[bytes], IO[bytes]]:
        settings = [f"--set={each}" for each in (*self._settings, *member.assignments)]
        arguments = [
            "run",
            f"--output={self.directory / member.name}",
            "--resume",
            *settings,
            *options,
        ]
        messages = tempfile.TemporaryFile()  # noqa: SIM115
        command = [sys.executable, "-m", "hpccrime", *arguments, "--", self._case]
        quiet = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL}
        child = subprocess.Popen(
            command, stderr=messages, start_new_session=True, preexec_fn=die_with_parent, **quiet
        )  # type: ignore[call-overload]
        return child, messages

    def run(
        self, members: list[Member], at_once: int, options: list[str], deadline: float | None
    ) -> int:
        """Gives the exit code: 75 if any member was stopped, else 1 if any failed."""
        self.directory.mkdir(parents=True, exist_ok=True)
        waiting, codes, told = members[::-1], set(), False
        running: dict[int, tuple[Member, subprocess.Popen[bytes], IO[bytes]]] = {}
        while waiting or running:
            left = math.inf if deadline is None else deadline - time.monotonic()
            if not told and (received_signal() or left <= 0 or EXIT_STOPPED in codes):
                codes |= {EXIT_STOPPED} if waiting else set()
                waiting, told = [], True
                for _, child, _ in running.values():
                    child.send_signal(signal.SIGTERM)
            while waiting and len(running) < at_once:
                member = waiting.pop()
                child, messages = self._start(
                    member, options + [f"--wall-time={left:.1f}s"] * (deadline is not None)
                )
                running[child.pid] = (member, child, messages)
            time.sleep(0.05)
            for pid in [pid for pid, (_, child, _) in running.items() if child.poll() is not None]:
                codes.add(self._conclude(*running.pop(pid), told))
        return EXIT_STOPPED if EXIT_STOPPED in codes else int(bool(codes - {0}))

    def _conclude(
        self, member: Member, child: subprocess.Popen[bytes], messages: IO[bytes], told: bool
    ) -> int:
        # A member that was told to stop before it could listen dies of the signal.
        code = EXIT_STOPPED if told and child.returncode == -signal.SIGTERM else child.returncode
        with messages:
            messages.seek(0)
            lines = messages.read().decode(errors="replace").strip().splitlines()
        self._error_file(member).unlink(missing_ok=True)
        if code in (0, EXIT_STOPPED):
            _log.info("%s: %s", member.name, "stopped" if code else "finished")
            for line in lines:
                if line.startswith("warning: "):
                    _log.warning("%s: %s", member.name, line.removeprefix("warning: "))
        else:
            reason = ["no message", *lines][-1] if code > 0 else f"killed by signal {-code}"
            files.write_text(self._error_file(member), reason + "\n")
            _log.warning("%s failed: %s", member.name, reason)
        return code

    def _row(self, member: Member) -> dict[str, Any]:
        try:
            summary = RunDirectory(self.directory / member.name).read_summary()
        except InputError:
            summary = {"status": "waiting"}
        if self._error_file(member).exists():
            summary |= {
                "status": "failed",
                "reason": self._error_file(member).read_text("utf-8").strip(),
            }
        values = {key: parse_value(text) for key, text in member.values.items()}
        return {
            **{
                key: v if isinstance(v, int | float | str) else member.values[key]
                for key, v in values.items()
            },
            "status": summary["status"],
            **{name: summary.get(name) for name in _COLUMNS},
            **{
                f"{name}_{part}": summary.get(name, {}).get(part)
                for name in ("A", "rho")
                for part in ("max", "mean")
            },
            "directory": member.name,
            "reason": summary.get("reason"),
        }

    def write_results(self) -> list[dict[str, Any]]:
        """`sweep.csv` and `sweep.png`, of all members as they stand."""
        from hpccrime.report import pictures

        rows: list[dict[str, Any]] = []
        # Another task of a SLURM array may finish meanwhile, and have its newer table replaced.
        while True:
            latest = list(map(self._row, self.members))
            if [row["status"] for row in latest] == [row["status"] for row in rows]:
                return rows
            rows = latest
            write_rows(self.directory / "sweep.csv", rows)
            pictures.save(pictures.sweep_picture(rows, self.keys), self.directory / "sweep.png")
