"""A sweep: many runs of one case. Each runs in a worker process, so a failure stops no other."""

import hashlib
import importlib
import itertools
import logging
import math
import os
import re
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing.connection import wait
from operator import itemgetter
from pathlib import Path
from typing import Any

from hpccrime.case.loading import parse_overrides, parse_value
from hpccrime.case.recipe import Recipe, handing_over
from hpccrime.case.schema import Case
from hpccrime.case.supplied import lacking, require_supplied
from hpccrime.case.variations import SYNTAX, parse_variations
from hpccrime.driver.stopping import received_signal
from hpccrime.errors import EXIT_STOPPED, InputError, caution, naming, take_cautions
from hpccrime.models.burglary.fields import PLAIN
from hpccrime.parallel import launch
from hpccrime.storage import files, lock, marks
from hpccrime.storage.directory import RunDirectory
from hpccrime.storage.domain_file import BARE_SHORE, has_bare_shore
from hpccrime.storage.outputs import guard_unnamed
from hpccrime.storage.spreadsheet import write_rows
from hpccrime.workflows.origins import is_finished_copy
from hpccrime.workflows.workers import Worker

_COLUMNS = (
    *("time", "steps", "iterations_mean", "halvings", "hotspots", "hotspots_on_wall"),
    *("hotspot_diameter", "wavelength", "crime_integral", "wall_seconds"),
)
#: The figures that only some models have. They end the table, if any member's summary holds them.
_MODEL_COLUMNS = ("period", "period_is_regular")
#: Any other column at the end is one that a user has added, so such a table must not be replaced.
_is_table = marks.begins(
    rf"[^\n]*,status,time,steps,[^\n]*,directory,reason(,({'|'.join(_MODEL_COLUMNS)}))*\n".encode()
)
_FAILED = "hpccrime sweep: this member failed.\n"
_is_error_file = marks.begins(re.escape(_FAILED.encode()))
_log = logging.getLogger("hpccrime")


@dataclass(frozen=True)
class Member:
    """One run of a sweep. `values` holds each varied key's value, as the user typed it."""

    values: dict[str, str]

    @property
    def name(self) -> str:
        """The folder's name, made from the values so that an extended sweep finds its old runs."""
        exact = ",".join(f"{key.rpartition('.')[2]}={text}" for key, text in self.values.items())
        safe = re.sub(r"[^A-Za-z0-9_=,.+-]", "_", exact)
        if safe == exact and len(safe) <= 80:
            return safe
        return f"{safe[:70]}-{hashlib.sha256(exact.encode()).hexdigest()[:8]}"

    @property
    def assignments(self) -> list[str]:
        return [f"{key}={text}" for key, text in self.values.items()]


class Sweep:
    def __init__(
        self, case: str | Recipe, settings: list[str], variations: list[str], directory: Path
    ) -> None:
        self._settings, self.directory = settings, directory
        self._recipe = case if isinstance(case, Recipe) else Recipe(case)
        #: The case as the workers get it: its name, or else the packed recipe.
        self._case = case.pack() if isinstance(case, Recipe) else case
        #: The reasons of failures that have no error file, because a user's file has its name.
        self._failures: dict[str, str] = {}
        self._awaited: set[str] = set()
        #: Whether a run hung or was killed, in which case running the sweep again may finish it.
        self.has_lost_a_member = False
        varied = parse_variations(variations)
        self.keys = list(varied)
        self.members = [
            Member(dict(zip(varied, each, strict=True)))
            for each in itertools.product(*varied.values())
        ]
        for member in self.members:
            with naming((loaded := self._load(member)).source):
                require_supplied(loaded, lacking(loaded))
        if RunDirectory(directory).holds_run():
            raise InputError(f"{directory} holds a single run. Give the sweep its own directory.")

    def _load(self, member: Member) -> Case:
        try:
            return self._recipe.load(parse_overrides([*self._settings, *member.assignments]))
        except InputError as error:
            for key, text in member.values.items():
                if f": {key.lower()} " in str(error) and " is not a setting" not in str(error):
                    raise InputError(
                        f"{error} It is the value {text} of --vary. {SYNTAX}"
                    ) from None
            raise

    def _run_of(self, member: Member) -> RunDirectory:
        return RunDirectory(self.directory / member.name)

    def _error_file(self, member: Member) -> Path:
        return self.directory / f"{member.name}.error"

    def _guard_results(self) -> None:
        table, fix = self.directory / "sweep.csv", "Move it away, or choose another directory."
        guard_unnamed(table, _is_table, fix)
        guard_unnamed(self.directory / "sweep.html", marks.is_report, fix)
        has_begun = table.exists() or any(self._run_of(each).is_ours() for each in self.members)
        guard_unnamed(
            self.directory / "sweep.png", lambda path: has_begun and marks.is_plot(path), fix
        )

    def _failure(self, member: Member) -> str | None:
        if _is_error_file(path := self._error_file(member)):
            return path.read_text("utf-8", errors="replace").removeprefix(_FAILED).strip()
        return self._failures.get(member.name)

    def _arguments(self, member: Member, options: list[str]) -> list[str]:
        settings = [f"--set={each}" for each in (*self._settings, *member.assignments)]
        output = f"--output={self.directory / member.name}"
        return ["run", output, "--resume", *settings, *options]

    def run(
        self, members: list[Member], at_once: int, options: list[str], deadline: float | None
    ) -> int:
        """Do the runs, and return the exit code: 75 if any was stopped, else 1 if any failed.

        Raises InputError if the folder holds a member's run that this sweep cannot continue.
        """
        self._guard_results()
        begun, new, old = [], [], []
        for member in members:
            if (run := self._run_of(member)).holds_run():
                case = self._load(member)
                is_finished_copy(run, case)  # Raises if the run cannot be resumed.
                begun.append(member)
                if has_bare_shore(run.domain, case):
                    old.append(run)
            else:
                new.append(member)
        if 0 < len(old) < len(members):
            caution(f"{old[0].path} {BARE_SHORE} Run the sweep in a new directory.")
        self.directory.mkdir(parents=True, exist_ok=True)
        for text in take_cautions():  # Otherwise they would be shown only after the last run.
            _log.warning(text)
        # Stored runs go first, so that settings which contradict them are refused before new runs.
        with self._case_arguments() as named:
            return self._run_in_turn(begun + new, at_once, [*options, *named], deadline)

    @contextmanager
    def _case_arguments(self) -> Iterator[list[str]]:
        """Yield the last arguments of a member's `run`, which name the case."""
        if isinstance(self._case, str):
            yield ["--", self._case]
        else:
            # The sweep's folder is the one place that ranks on other hosts are sure to see.
            with handing_over(self._case, self.directory) as name:
                yield ["--handed-over", "--", name]

    def _run_in_turn(
        self, members: list[Member], at_once: int, options: list[str], deadline: float | None
    ) -> int:
        waiting, is_stopping = list(members), False
        codes: set[int] = set()
        running: dict[Worker, Member] = {}
        idle: list[Worker] = []
        refusals: list[str] = []
        stop = self.directory / "STOP"
        if old_stop := files.stamp(stop):
            _log.warning(
                "%s stops the sweep only if touched, but a job script will not queue the sweep "
                "again: remove it",
                stop,
            )
        while waiting or running:
            left = math.inf if deadline is None else deadline - time.monotonic()
            is_signalled = received_signal() or launch.forwarded_signal()
            is_asked = is_signalled or files.stamp(stop) not in (None, old_stop)
            if not is_stopping and (is_asked or left <= 0 or EXIT_STOPPED in codes or refusals):
                if left <= 0 and len(waiting) == len(members):
                    _log.warning("the wall time ran out before any member began. Raise --wall-time")
                is_stopping = True
                for worker in running:
                    worker.process.send_signal(signal.SIGTERM)
            if is_stopping and waiting:
                waiting, codes = [], codes | {EXIT_STOPPED}
            while len(running) < at_once and (free := next(filter(self._is_free, waiting), None)):
                waiting.remove(free)
                running[worker := idle.pop() if idle else Worker()] = free
                limit = [f"--wall-time={left:.1f}s"] * (deadline is not None)
                worker.start(self._arguments(free, limit + options))
            if waiting:  # Load matplotlib for the final plot now, while this process is idle.
                importlib.import_module("hpccrime.report.pictures")
            ended = wait([worker.fileno() for worker in running], 0.05)
            for worker in [each for each in running if each.fileno() in ended]:
                member, (code, lines) = running.pop(worker), worker.result()
                run, is_refused = self._run_of(member), code == InputError.exit_code
                if is_refused and any(f"{run.path} {lock.IN_USE}" in line for line in lines):
                    waiting.append(member)  # Another sweep took it a moment earlier.
                elif is_refused and self._summary(member)["status"] in ("finished", "stopped"):
                    refusals.append(f"{run.path} cannot go on: {lines[-1]}")
                else:
                    codes.add(self._conclude(member, code, lines, is_stopping))
                if worker.can_go_on and len(idle) < len(waiting):
                    idle.append(worker)
                else:
                    worker.close()
        for worker in idle:
            worker.close()
        if refusals:
            raise InputError(refusals[0])
        return EXIT_STOPPED if EXIT_STOPPED in codes else int(bool(codes - {0}))

    def _is_free(self, member: Member) -> bool:
        """Return whether no other job is running the member. If one is, say so once."""
        is_held = lock.is_held(self._run_of(member).path)
        if is_held and member.name not in self._awaited:
            self._awaited.add(member.name)
            _log.info("%s %s, so this sweep waits for it", member.name, lock.IN_USE)
        return not is_held

    def _conclude(self, member: Member, code: int, lines: list[str], is_stopping: bool) -> int:
        # SIGTERM kills a run that has not yet installed its handler. Count that as a clean stop.
        code = EXIT_STOPPED if is_stopping and code == -signal.SIGTERM else code
        if _is_error_file(error_file := self._error_file(member)):
            error_file.unlink(missing_ok=True)
        if code in (0, EXIT_STOPPED):
            _log.info("%s: %s", member.name, "stopped" if code else "finished")
            for line in lines:
                if line.startswith("warning: "):
                    _log.warning("%s: %s", member.name, line.removeprefix("warning: "))
        else:
            reason = ["no message", *lines][-1] if code > 0 else f"killed by signal {-code}"
            hangs = [line for line in lines if line.startswith("watchdog: ")]
            # mpiexec also exits with 1 if a rank is killed. The run has then recorded no failure.
            was_killed = code < 0 or (code == 1 and self._summary(member)["status"] != "failed")
            self.has_lost_a_member |= was_killed or any("is ended" in line for line in hangs)
            for line in hangs:
                _log.warning("%s: %s", member.name, line)
            if os.path.lexists(error_file):
                self._failures[member.name] = reason
            else:
                files.write_text(error_file, f"{_FAILED}{reason}\n")
            _log.warning("%s failed: %s", member.name, reason)
        return code

    def _summary(self, member: Member) -> dict[str, Any]:
        try:
            return self._run_of(member).read_summary()
        except InputError:
            return {"status": "waiting"}

    def _row(self, member: Member) -> dict[str, Any]:
        summary = self._summary(member)
        if reason := self._failure(member):
            summary |= {"status": "failed", "reason": reason}
        row: dict[str, Any] = {}
        for key, text in member.values.items():
            row[key] = value if isinstance(value := parse_value(text), int | float | str) else text
        row |= {name: summary.get(name) for name in ("status", *_COLUMNS)}
        for field, part in itertools.product(PLAIN.state, ("max", "mean")):
            row[f"{field.name}_{part}"] = summary.get(field.name, {}).get(part)
        row |= {"directory": member.name, "reason": summary.get("reason")}
        return row | {name: summary[name] for name in _MODEL_COLUMNS if name in summary}

    def write_results(self) -> list[dict[str, Any]]:
        from hpccrime.report import pictures
        from hpccrime.report.document import write_page
        from hpccrime.report.pages.sweep_page import sweep_page

        rows: list[dict[str, Any]] = []
        # Other sweeps and SLURM tasks write these files too, so rewrite them until no run changes.
        # A run counts its hotspots only after its status has become "finished".
        outcome = itemgetter("status", "hotspots")
        while True:
            latest = list(map(self._row, self.members))
            if list(map(outcome, latest)) == list(map(outcome, rows)):
                return rows
            rows = latest
            write_rows(self.directory / "sweep.csv", rows)
            pictures.save(pictures.sweep_picture(rows, self.keys), self.directory / "sweep.png")
            write_page(self.directory / "sweep.html", sweep_page(self.directory, rows, self.keys))
