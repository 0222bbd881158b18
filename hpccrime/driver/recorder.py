"""Writes down what a run does: history, fields, checkpoints and the summary."""

import time
from dataclasses import asdict
from typing import Any

from hpccrime import stack
from hpccrime.case.loading import as_table
from hpccrime.case.schema import Case
from hpccrime.driver.clock import Progress
from hpccrime.geometry.inputs import Inputs
from hpccrime.model import Model, Phases, Step
from hpccrime.parallel.collective import on_root, root_logger
from hpccrime.parallel.memory import peak_bytes
from hpccrime.storage import series
from hpccrime.storage.checkpoints import Checkpoint, drop_checkpoints, write_checkpoint
from hpccrime.storage.directory import RunDirectory
from hpccrime.storage.domain_file import identity
from hpccrime.storage.history import HistoryFile


class Recorder:
    """Every method but `row` is collective, and raises OSError on all ranks if one cannot write."""

    def __init__(
        self, directory: RunDirectory, case: Case, inputs: Inputs, model: Model, phases: Phases
    ) -> None:
        self.directory = directory
        self._case, self._inputs, self._model, self._phases = case, inputs, model, phases
        self._comm = model.layout.comm
        self._log = root_logger(self._comm)
        self.identity = on_root(self._comm, identity, inputs)
        self.progress = Progress()
        #: The model times at which the run was resumed.
        self.restarts: list[float] = []
        #: How long the slowest checkpoint took.
        self.saving_seconds = 0.0
        self._checkpointed = self._last_row = self._indexed = -1
        self._frames: dict[float, Any] = {}

    def start(self, checkpoint: Checkpoint | None, *, branch: bool) -> None:
        """Take up the progress of a checkpoint, and drop what the directory has beyond it."""
        if checkpoint is not None:
            self.progress = Progress(**checkpoint.record["progress"])
            if branch:
                self.progress.frames, self.progress.wall_seconds = 0, 0.0
            else:
                self.restarts = [*checkpoint.record["restarts"], self.progress.time]
                self._checkpointed = self.progress.steps
        self._earlier_seconds = self.progress.wall_seconds

        def rewind() -> int:
            self.directory.tidy()
            drop_checkpoints(self.directory.checkpoints, after=self._checkpointed)
            series.drop_frames(self.directory, self.progress.frames)
            self._frames = series.saved_frames(self.directory)
            self._history = HistoryFile(self.directory.history, self._checkpointed)
            return self._history.last_kept

        self._last_row = on_root(self._comm, rewind)
        if checkpoint is not None and not branch:
            if self._last_row < checkpoint.record["last_row"]:
                self._log.warning("history.csv was cut short, and keeps a gap")
            if len(self._frames) < self.progress.frames:
                self._log.warning("some saved fields are missing or damaged, and are left out")

    def row(self, dt: float, step: Step, halvings: int) -> None:
        now, statistics = self.progress, self._model.statistics()
        self._last_row = now.steps
        if self._comm.rank == 0:
            counts = (now.steps, now.time, dt, step.iterations, step.linear_iterations, halvings)
            A, rho = statistics.A, statistics.rho
            values = (A.min, A.max, A.mean, rho.min, rho.max, rho.mean, statistics.crime_integral)
            self._history.add(*counts, *values)

    def frame(self, *, provisional: bool = False) -> None:
        """A provisional frame shows where a run stopped. Resuming removes it."""
        now = self.progress
        if on_root(self._comm, lambda: now.time in self._frames):
            return
        with self._phases("output"):
            path = series.frame_path(self.directory, now.frames)
            series.write_frame(
                path, now.time, self._inputs.place, self._model.layout, self._model.fields()
            )
            self._frames[now.time] = path
            now.frames += not provisional

    def checkpoint(self) -> None:
        now = self.progress
        if now.steps == self._checkpointed:
            return
        began = time.monotonic()
        with self._phases("checkpoints"):
            on_root(self._comm, lambda: self._history.flush(durable=True))
            record = {
                "progress": asdict(self._timed()),
                "restarts": self.restarts,
                "last_row": self._last_row,
                "case": as_table(self._case),
                "identity": self.identity,
                "digests": self._inputs.digests,
            }
            state, keep = self._model.state(), self._case.checkpoint.keep
            folder = write_checkpoint(
                self.directory.checkpoints, now.steps, state, self._model.layout, record, keep
            )
        self._checkpointed = now.steps
        seconds = time.monotonic() - began
        self.saving_seconds = max(self.saving_seconds, seconds)
        self._log.info("checkpoint %s at t = %.6g (%.2f s)", folder.name, now.time, seconds)

    def _timed(self) -> Progress:
        self.progress.wall_seconds = self._earlier_seconds + sum(self._phases.so_far().values())
        return self.progress

    def summary(self, status: str, reason: str | None = None) -> dict[str, Any]:
        now, statistics, facts = self._timed(), self._model.statistics(), self._model.facts()
        mine = (
            self._phases.so_far(),
            facts.pop("own_nodes"),
            facts.pop("halo_nodes"),
            peak_bytes(),
        )
        phases, nodes, halos, memory = zip(*self._comm.allgather(mine), strict=True)
        summary = {
            "status": status,
            "reason": reason,
            "model": self._case.model,
            "time": now.time,
            "end": self._case.time.end,
            "steps": now.steps,
            "ranks": self._comm.size,
            "vertices": self._inputs.place.size,
            "iterations_mean": now.iterations / max(now.steps, 1),
            "halvings": now.halvings,
            "rejected_steps": now.rejections,
            "restarts": self.restarts,
            **asdict(statistics),
            "hotspots": None,
            "wall_seconds": now.wall_seconds,
            "preconditioner": None,
            **facts,
            "seconds_by_phase": {
                name: sum(each.get(name, 0.0) for each in phases) / len(phases)
                for name in phases[0]
            },
            "largest_rank": {"nodes": max(nodes), "halo_nodes": max(halos), "bytes": max(memory)},
            "imbalance": max(nodes) * len(nodes) / sum(nodes),
            "versions": stack.versions(),
        }
        on_root(self._comm, self._publish, summary)
        return summary

    def _publish(self, summary: dict[str, Any]) -> None:
        self._history.flush()
        self.directory.write_summary(summary, durable=summary["status"] != "running")
        if self._indexed != len(self._frames):
            series.write_index(self.directory, self._inputs.place, self._frames)
            self._indexed = len(self._frames)
