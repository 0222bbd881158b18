"""Writes a run's output: its history, fields, checkpoints and summary."""

import socket
import time
from dataclasses import asdict
from operator import attrgetter
from typing import Any

import numpy as np

from hpccrime import stack
from hpccrime.case.effects import writes_strikes
from hpccrime.case.loading import as_table
from hpccrime.case.schema import Case
from hpccrime.case.supplied import table_of
from hpccrime.driver.clock import Progress
from hpccrime.driver.spans import Span, until
from hpccrime.equations.table import SPREAD
from hpccrime.errors import caution, take_cautions
from hpccrime.fields.inputs import Inputs
from hpccrime.geometry.lattice import Lattice
from hpccrime.parallel import slurm, watchdog
from hpccrime.parallel.collective import on_root, reduced, root_logger
from hpccrime.parallel.memory import peak_bytes
from hpccrime.parallel.watchdog import Stage
from hpccrime.stepper import Phases, Step, Stepper, Striking
from hpccrime.storage import files, marks, series
from hpccrime.storage.checkpoint_folders import drop_checkpoints
from hpccrime.storage.checkpoints import Checkpoint, write_checkpoint
from hpccrime.storage.directory import RunDirectory
from hpccrime.storage.domain_file import identity
from hpccrime.storage.history import HistoryFile, cut_after
from hpccrime.storage.strikes import StrikeFile

_parts_of_spread = attrgetter(*SPREAD)


class Recorder:
    """Writes a run's output files. If one rank cannot write, all raise OSError.

    Every public method but `log_cautions` is collective: all ranks must call it together.
    """

    def __init__(
        self,
        directory: RunDirectory,
        case: Case,
        inputs: Inputs,
        stepper: Stepper,
        phases: Phases,
        old_stop: object,
    ) -> None:
        #: On rank 0, `old_stop` is the inode and modification time of the STOP file (a request to
        #: stop) that an earlier job left, and that this job ignores.
        self.directory, self.old_stop = directory, old_stop
        self._case, self._inputs, self._stepper, self._phases = case, inputs, stepper, phases
        self._comm, self._table = stepper.layout.comm, table_of(case)
        self._log = root_logger(self._comm)
        self.identity = on_root(self._comm, identity, inputs)
        self._hosts = len(set(self._comm.allgather(socket.gethostname())))
        self.progress = Progress()
        #: The model times at which the run was resumed.
        self.restarts: list[float] = []
        #: The wall time of the slowest checkpoint so far, in seconds.
        self.saving_seconds = 0.0
        self._checkpointed = self._last_row = self._indexed = -1
        self._frames: dict[float, Any] = {}
        #: The model time of the newest checkpoint.
        self.checkpoint_time: float | None = None
        self._shown: set[str] = set()

    def start(
        self, checkpoint: Checkpoint | None, spans: list[Span], cautions: list[str], *, branch: bool
    ) -> None:
        """Restore the run's progress from `checkpoint`, and delete any output written after it.

        `spans` are the periods of constant settings, the current one last. `cautions` are the input
        warnings of earlier jobs. With `branch`, this is a new run that begins from another run's
        checkpoint, so all output starts afresh.
        """
        self._spans, self._cautions = spans, list(cautions)
        if checkpoint is not None:
            self.progress = Progress(**checkpoint.record["progress"])
            if branch:
                self.progress.frames, self.progress.wall_seconds = 0, 0.0
            else:
                self.restarts = [*checkpoint.record["restarts"], self.progress.time]
                self._checkpointed, self.checkpoint_time = self.progress.steps, self.progress.time
        self._earlier_seconds = self.progress.wall_seconds

        def rewind() -> tuple[int, bool]:
            drop_checkpoints(self.directory.checkpoints, after=self._checkpointed)
            self.directory.drop_frames(self.progress.frames)
            self._frames = series.saved_frames(self.directory)
            self._history = HistoryFile(self.directory.history, self._checkpointed, self._table)
            self._rewind_strikes()
            stop = files.stamp(self.directory.stop)
            return self._history.last_kept, bool(stop) and stop == self.old_stop

        self._last_row, is_stop_kept = on_root(self._comm, rewind)
        if is_stop_kept:
            self._log.warning(
                "%s is not an empty file, so it is kept. It stops the run only if touched, but "
                "a job script will not queue the run again: move it away",
                self.directory.stop,
            )
        if checkpoint is not None and not branch:
            if self._last_row < checkpoint.record["last_row"]:
                self._log.warning("history.csv was cut short, and keeps a gap")
            if len(self._frames) < checkpoint.record.get("saved_frames", self.progress.frames):
                self._log.warning("some saved fields are missing or damaged, and are left out")

    def _rewind_strikes(self) -> None:
        path, place = self.directory.strikes, self._inputs.place
        if writes_strikes(self._case) and isinstance(place, Lattice):
            if self.progress.steps and not marks.is_strikes(path):
                caution(f"strikes.csv begins at t = {self.progress.time:.6g}, not at 0.")
            self._strikes = StrikeFile(path, self._checkpointed, place, self._case.units)
        elif marks.is_strikes(path):
            cut_after(path, self._checkpointed)

    def _write_strikes(self) -> None:
        if writes_strikes(self._case) and isinstance(self._stepper, Striking):
            parts: Any = self._comm.gather(self._stepper.take_strikes())
            on_root(self._comm, lambda: self._strikes.add(*np.concatenate(parts, axis=1)))

    def log_cautions(self) -> None:
        for text in take_cautions():
            if text not in self._shown:
                self._shown.add(text)
                self._log.warning(text, extra={"is_repeat": text in self._cautions})
            if text not in self._cautions:
                self._cautions.append(text)

    def row(self, dt: float, step: Step, halvings: int) -> None:
        progress, statistics = self.progress, self._stepper.statistics()
        self._last_row = progress.steps
        if self._comm.rank == 0:
            row = [progress.steps, progress.time, dt]
            row += [step.iterations, step.linear_iterations, halvings]
            for each in statistics.spreads.values():
                row += _parts_of_spread(each)
            probe = [statistics.probe] * self._table.has_probe
            self._history.add(*row, statistics.crime_integral, *probe)

    def frame(self, *, provisional: bool = False) -> None:
        """Save the fields. A resume deletes `provisional` ones, saved because a run stopped."""
        progress = self.progress
        if on_root(self._comm, lambda: progress.time in self._frames):
            return
        with self._phases("output"), watchdog.during(Stage.SAVING):
            path = on_root(self._comm, series.free_frame_path, self.directory, progress.frames)
            series.write_frame(
                path,
                progress.time,
                self._inputs.place,
                self._stepper.layout,
                self._stepper.fields(),
            )
            self._frames[progress.time] = path
            if not provisional:
                progress.frames = int(path.stem) + 1

    def checkpoint(self) -> None:
        progress = self.progress
        if progress.steps == self._checkpointed:
            return
        began = time.monotonic()
        with self._phases("checkpoints"), watchdog.during(Stage.SAVING):
            on_root(self._comm, lambda: self._history.flush(durable=True))
            self._write_strikes()
            record = {
                "progress": asdict(self._timed()),
                "restarts": self.restarts,
                "last_row": self._last_row,
                "case": as_table(self._case),
                "spans": until(self._spans, progress.time),
                "input_warnings": self._cautions,
                "saved_frames": len(self._frames),
                "identity": self.identity,
                "digests": self._inputs.digests,
            }
            state, keep = self._stepper.state(), self._case.checkpoint.keep
            folder = write_checkpoint(
                self.directory.checkpoints,
                progress.steps,
                state,
                self._stepper.layout,
                record,
                keep,
            )
        self._checkpointed, self.checkpoint_time = progress.steps, progress.time
        if self._comm.rank == 0:
            slurm.note_progress()
        seconds = time.monotonic() - began
        self.saving_seconds = max(self.saving_seconds, seconds)
        self._log.info("checkpoint %s at t = %.6g (%.2f s)", folder.name, progress.time, seconds)

    def _timed(self) -> Progress:
        self.progress.wall_seconds = self._earlier_seconds + sum(self._phases.so_far().values())
        return self.progress

    def summary(self, status: str, reason: str | None = None) -> dict[str, Any]:
        progress, statistics, facts = (
            self._timed(),
            self._stepper.statistics(),
            self._stepper.facts(),
        )
        self.log_cautions()
        # Append the pending burglaries to strikes.csv. When a run ends, its last checkpoint has
        # already done so.
        if status == "running":
            self._write_strikes()
        spans = until(self._spans, progress.time)
        if status != "running" and len(spans) > 1 and spans[-1]["start"] == progress.time:
            spans.pop()
        costs = self._costs(facts.pop("own_nodes"), facts.pop("halo_nodes"))
        spreads = {name: asdict(each) for name, each in statistics.spreads.items()}
        summary = {
            "status": status,
            "reason": reason,
            "model": self._case.model,
            "time": progress.time,
            "end": self._case.time.end,
            "steps": progress.steps,
            "ranks": self._comm.size,
            "hosts": self._hosts,
            "vertices": self._inputs.place.size,
            "iterations_mean": progress.iterations / max(progress.steps, 1),
            "halvings": progress.halvings,
            "rejected_steps": progress.rejections,
            "restarts": self.restarts,
            "checkpoint_time": self.checkpoint_time,
            **{each.name: spreads[each.name] for each in self._table.state if not each.is_added},
            "fields": spreads,
            "crime_integral": statistics.crime_integral,
            "counted_from": progress.counted_from,
            "hotspots": None,
            "wall_seconds": progress.wall_seconds,
            "preconditioner": None,
            **facts,
            "warnings": list(dict.fromkeys([*self._cautions, *facts["warnings"]])),
            "input_warnings": list(self._cautions),
            **costs,
            "versions": stack.versions(),
            "spans": spans,
            "case": as_table(self._case),
        }
        on_root(self._comm, self._publish, summary)
        return summary

    def _costs(self, own_nodes: int, halo_nodes: int) -> dict[str, Any]:
        """Return the ranks' mean time in each phase, and the largest load of any rank."""
        comm, mine = self._comm, self._phases.so_far()
        names = comm.bcast(list(mine))  # Another rank may have met the phases in another order.
        sums, maxima = reduced(
            comm,
            [own_nodes, *(mine.get(name, 0.0) for name in names)],
            [own_nodes, halo_nodes, peak_bytes()],
        )
        mean_nodes, *seconds = (sums / comm.size).tolist()
        nodes, halo, memory = map(int, maxima)
        return {
            "seconds_by_phase": dict(zip(names, seconds, strict=True)),
            "largest_rank": {"nodes": nodes, "halo_nodes": halo, "bytes": memory},
            "imbalance": nodes / mean_nodes,
        }

    def _publish(self, summary: dict[str, Any]) -> None:
        self._history.flush()
        self.directory.write_summary(summary, durable=summary["status"] != "running")
        if self._indexed != len(self._frames):
            series.write_index(self.directory, self._inputs.place, self._frames, self._table)
            self._indexed = len(self._frames)
