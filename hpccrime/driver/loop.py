"""The time loop."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from hpccrime import stack
from hpccrime.case import quantities
from hpccrime.case.schema import Case
from hpccrime.driver.clock import Clock, Progress
from hpccrime.driver.recorder import Recorder
from hpccrime.driver.stopping import Watch, received_signal
from hpccrime.errors import RunFailed
from hpccrime.model import Model, Step, StepFailed, StepRejected
from hpccrime.parallel.collective import root_logger

#: Called on rank 0 after each step, with the progress and the end time.
Observer = Callable[[Progress, float], None]
_SUMMARY_SECONDS = 2.0
#: A lattice's steps are tiny: its history has a row about this often, in model time.
_ROW_TIME = 0.02


class Driver:
    def __init__(
        self,
        case: Case,
        model: Model,
        recorder: Recorder,
        deadline: float | None,
        observer: Observer | None,
    ) -> None:
        self._case, self._model, self._recorder = case, model, recorder
        self._comm = comm = model.layout.comm
        self._log = root_logger(comm)
        self._clock = Clock(case, model.fixed_step, recorder.progress)
        self._watch = Watch(recorder.directory.stop, deadline) if comm.rank == 0 else None
        self._observer = observer if comm.rank == 0 else None
        self._steps_a_row = max(1, int(_ROW_TIME / model.fixed_step)) if model.fixed_step else 1
        self._last = dict.fromkeys(("step", "summary", "checkpoint"), time.monotonic())
        self._checkpoint_number = self._model_time_checkpoints()
        every = case.checkpoint.every
        self._checkpoint_seconds = quantities.seconds(every) if isinstance(every, str) else math.inf
        self._slowest_step = 0.0

    def run(self) -> dict[str, Any]:
        """Go to the end, or until told to stop or unable to go on. Gives the summary."""
        try:
            return self._recorder.summary(*self._march())
        except OSError as error:
            reason = (
                f"at t = {self._clock.now.time:.6g}, "
                f"{error.filename or self._recorder.directory.path} "
                f"could not be written ({error.strerror}). Earlier checkpoints are intact: "
                "make room, then resume."
            )
            with suppress(OSError):
                self._recorder.summary("failed", reason)
            raise RunFailed(reason) from None

    def _march(self) -> tuple[str, str | None]:
        recorder, clock = self._recorder, self._clock
        if not clock.now.frames:
            recorder.frame()
        recorder.summary("running")
        ending: tuple[str, str | None] = ("finished", None)
        try:
            while not clock.finished:
                self._step()
                if not clock.finished and (reason := self._between_steps()):
                    ending = ("stopped", reason)
                    break
        except StepFailed as failure:
            ending = ("failed", str(failure))
        if clock.finished:
            recorder.frame()
        recorder.checkpoint()
        recorder.frame(provisional=True)
        return ending

    def _step(self) -> None:
        clock, halvings = self._clock, self._clock.now.halvings
        dt, step = self._attempt()
        is_due = clock.advance(dt, step)
        if is_due or clock.now.steps % self._steps_a_row == 0:
            self._recorder.row(dt, step, clock.now.halvings - halvings)
        if is_due:
            self._recorder.frame()
        if self._observer:
            self._observer(clock.now, clock.end)

    def _attempt(self) -> tuple[float, Step]:
        clock = self._clock
        while True:
            now, dt = clock.now.time, clock.next_step()
            try:
                return dt, self._model.step(now, dt)
            except StepRejected as rejection:
                if not clock.shorten(dt, rejection.factor):
                    raise StepFailed(
                        f"at t = {now:.6g} no step meets time.accuracy. Resume with a larger one."
                    ) from None
            except StepFailed as failure:
                if not clock.halve(dt):
                    raise StepFailed(
                        f"the step at t = {now:.6g} failed with Δt = {dt:.3g}, "
                        f"the smallest allowed: {failure}. {self._model.remedy()}"
                    ) from None
                self._log.info("t = %.6g: %s; halving Δt to %.3g", now, failure, dt / 2)

    def _model_time_checkpoints(self) -> int:
        every = self._case.checkpoint.every
        return 0 if isinstance(every, str) else math.floor(self._clock.now.time / every + 1e-9)

    def _between_steps(self) -> str | None:
        """Checkpoint and summarise when due. Gives the reason to stop, if any rank has one."""
        recorder, now = self._recorder, time.monotonic()
        # Decays, so that compiling in the first step is soon forgotten.
        self._slowest_step = max(now - self._last["step"], 0.5 * self._slowest_step)
        reason = received_signal()
        if self._watch and not reason:
            reason = self._watch.reason(3 * self._slowest_step + 3 * recorder.saving_seconds)
        wishes = np.array(
            [
                reason is not None,
                now - self._last["checkpoint"] >= self._checkpoint_seconds,
                now - self._last["summary"] >= _SUMMARY_SECONDS,
            ],
            np.int32,
        )
        if self._comm.size > 1:
            self._comm.Allreduce(stack.mpi().IN_PLACE, wishes)
        stop, checkpoint, summary = wishes
        if stop:
            return str(next(each for each in self._comm.allgather(reason) if each))
        if checkpoint or self._model_time_checkpoints() > self._checkpoint_number:
            recorder.checkpoint()
            self._checkpoint_number = self._model_time_checkpoints()
            self._last["checkpoint"] = time.monotonic()
        if summary:
            recorder.summary("running")
            self._last["summary"] = time.monotonic()
        self._last["step"] = time.monotonic()
        return None
