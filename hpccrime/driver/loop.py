"""The time loop: drives a stepper, saves its output when due, and stops when asked to."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from hpccrime.case.schema import Case
from hpccrime.driver.clock import Clock, Progress
from hpccrime.driver.recorder import Recorder
from hpccrime.driver.stepping import attempt
from hpccrime.driver.stopping import StopConditions, received_signal
from hpccrime.errors import Interrupted, RunFailed
from hpccrime.parallel import watchdog
from hpccrime.parallel.collective import is_shared, summed
from hpccrime.parallel.watchdog import Stage
from hpccrime.settings import quantities
from hpccrime.stepper import StepFailed, Stepper

#: Called on every rank after each step, with the progress and the end time.
Observer = Callable[[Progress, float], None]
_SUMMARY_SECONDS = 2.0
#: A run on one rank checks whether to stop or save at most this often. Checking after every step
#: would cost a small lattice a tenth of its time.
_CHECK_SECONDS = 1e-3
#: A lattice's steps are tiny, so history.csv gets a row only about this often, in model time.
_ROW_TIME = 0.02


class Driver:
    def __init__(
        self,
        case: Case,
        stepper: Stepper,
        recorder: Recorder,
        deadline: float | None,
        observer: Observer | None,
    ) -> None:
        self._case, self._stepper, self._recorder = case, stepper, recorder
        self._comm = comm = stepper.layout.comm
        self._clock = Clock(case, stepper.fixed_step, recorder.progress)
        self._stop_conditions = None
        if comm.rank == 0:
            self._stop_conditions = StopConditions(
                recorder.directory.stop, recorder.old_stop, deadline
            )
        self._observer = observer
        self._steps_per_row = (
            max(1, int(_ROW_TIME / stepper.fixed_step)) if stepper.fixed_step else 1
        )
        self._last = dict.fromkeys(("step", "summary", "checkpoint"), time.monotonic())
        self._checkpoint_number = self._model_time_checkpoints()
        every = case.checkpoint.every
        self._checkpoint_seconds = quantities.seconds(every) if isinstance(every, str) else math.inf
        self._slowest_step = 0.0
        self._stage = Stage.FIRST_STEP
        self._interruption: BaseException | None = None

    def run(self) -> dict[str, Any]:
        """Step until the end time, a request to stop or a failure. Return the run's summary."""
        try:
            summary = self._recorder.summary(*self._step_until_done())
        except OSError as error:
            if not is_shared(error, self._comm):
                # Only this rank failed, so writing the summary, which is collective, would hang.
                raise
            reason = (
                f"at t = {self._clock.progress.time:.6g}, "
                f"{error.filename or self._recorder.directory.path} "
                f"could not be written ({error.strerror}). Earlier checkpoints are intact: "
                "make room, then resume."
            )
            with suppress(OSError):
                self._recorder.summary("failed", reason)
            raise RunFailed(reason) from None
        if self._interruption:
            raise self._interruption
        return summary

    def _step_until_done(self) -> tuple[str, str | None]:
        recorder, clock = self._recorder, self._clock
        if not clock.progress.frames:
            recorder.frame()
        recorder.summary("running")
        ending: tuple[str, str | None] = ("finished", None)
        try:
            while not clock.finished:
                self._step()
                if not clock.finished and (early := self._between_steps()):
                    ending = early
                    break
        except StepFailed as failure:
            ending = ("failed", str(failure))
        except Interrupted as interruption:
            ending, self._interruption = ("failed", str(interruption)), interruption.__cause__
        watchdog.enter(Stage.SAVING)
        if clock.finished:
            recorder.frame()
        recorder.checkpoint()
        recorder.frame(provisional=True)
        return ending

    def _step(self) -> None:
        clock, halvings = self._clock, self._clock.progress.halvings
        dt, step = attempt(self._stepper, clock, self._stage)
        self._stage = Stage.STEP
        is_due = clock.advance(dt, step)
        if is_due or clock.progress.steps % self._steps_per_row == 0:
            self._recorder.row(dt, step, clock.progress.halvings - halvings)
        if is_due:
            self._recorder.frame()
        if self._observer:
            self._observer(clock.progress, clock.end)

    def _model_time_checkpoints(self) -> int:
        every = self._case.checkpoint.every
        return 0 if isinstance(every, str) else math.floor(self._clock.progress.time / every + 1e-9)

    def _reason_to_end(self) -> tuple[str, str] | None:
        """Return this rank's (status, reason) for ending early, or None. It never raises."""
        reason = received_signal()
        if self._stop_conditions and not reason:
            seconds_needed = 3 * (self._slowest_step + self._recorder.saving_seconds)
            try:
                reason = self._stop_conditions.reason(seconds_needed)
            except OSError as error:
                return "failed", (
                    f"{error.filename} could not be read ({error.strerror}). Mend it and resume."
                )
        return ("stopped", reason) if reason else None

    def _between_steps(self) -> tuple[str, str] | None:
        """Write a checkpoint or summary if due. Return (status, reason) if any rank must end."""
        recorder, wall_clock = self._recorder, time.monotonic()
        is_due = self._model_time_checkpoints() > self._checkpoint_number
        is_soon = self._comm.size == 1 and wall_clock - self._last["step"] < _CHECK_SECONDS
        if is_soon and not is_due and not received_signal():
            return None
        # Let the maximum decay, or the first step's compile time would make a run stop too early.
        self._slowest_step = max(wall_clock - self._last["step"], 0.5 * self._slowest_step)
        ending = self._reason_to_end()
        checkpoint = wall_clock - self._last["checkpoint"] >= self._checkpoint_seconds
        summary = wall_clock - self._last["summary"] >= _SUMMARY_SECONDS
        stop = ending is not None
        if self._comm.size > 1:
            stop, checkpoint, summary = map(bool, summed(self._comm, [stop, checkpoint, summary]))
        if stop:
            first = self._comm.allreduce(self._comm.rank if ending else self._comm.size, op=min)
            shared: tuple[str, str] = self._comm.bcast(ending, root=first)
            return shared
        if checkpoint or is_due:
            # Write summary.json with the first checkpoint, so a resume can tell if it was lost.
            summary |= recorder.checkpoint_time is None
            recorder.checkpoint()
            self._checkpoint_number = self._model_time_checkpoints()
            self._last["checkpoint"] = time.monotonic()
        if summary:
            recorder.summary("running")
            self._last["summary"] = time.monotonic()
        self._last["step"] = time.monotonic()
        return None
