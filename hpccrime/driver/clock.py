"""Chooses the length of each step. The PDE's steps end exactly at outputs and interventions."""

import math
from dataclasses import dataclass

from hpccrime.case.schema import Case
from hpccrime.case.supplied import model_of, varying
from hpccrime.stepper import Step

#: After this many quickly converging steps in a row, a halved time step is doubled again.
EASY_STEPS_TO_GROW = 5
#: Two times count as equal if they differ by less than this fraction of a step.
_SLACK = 1e-6
#: A BDF2 step is at most this many times the last, as ratios above 1 + √2 can be unstable.
_MOST_GROWTH = 2.0
#: Adaptive steps ignore a smaller growth factor than this, as a new length needs new matrices.
_LEAST_GROWTH = 1.25
#: If a parameter varies in time, adaptive steps last at most this model time (or `time.step`, if
#: longer), because the error estimate would miss a change between the ends of a step.
_LONGEST_IF_VARYING = 0.25


@dataclass
class Progress:
    """A run's time and counters. Checkpoints store them under these attribute names."""

    time: float = 0.0
    dt: float = 0.0
    last_dt: float = 0.0
    easy_steps: int = 0
    steps: int = 0
    halvings: int = 0
    rejections: int = 0
    iterations: int = 0
    frames: int = 0
    wall_seconds: float = 0.0
    #: The model time from which fields are integrated over time: 0, unless the run began from
    #: fields saved in a state file, and then that file's time.
    counted_from: float = 0.0


class Clock:
    """Takes steps of `time.step`, halved while they fail, or steps set by `time.accuracy`.

    A lattice has a fixed step, so its output and end times are rounded to whole steps.
    """

    def __init__(self, case: Case, fixed_step: float | None, progress: Progress) -> None:
        self.progress = progress
        self._case, self._fixed = case, fixed_step
        self._adaptive = case.time.accuracy is not None
        chosen = max(_LONGEST_IF_VARYING, case.time.step) if varying(case) else math.inf
        self._largest = (
            min(chosen, model_of(case).largest_step) if self._adaptive else case.time.step
        )
        self._switches = [] if fixed_step else case.switches()
        self._shortest_span = min(case.time.step, case.output.every, case.time.end)
        self.smallest = case.time.step / 2**case.solver.max_halvings
        progress.dt = fixed_step or min(progress.dt or case.time.step, self._largest)
        self.aim_at(case.time.end)

    def aim_at(self, end: float) -> None:
        self.end = self._reachable(end)
        self._next_output = self._output_after(self.progress.time)

    def _reachable(self, time: float) -> float:
        return _tidy(round(time / self._fixed) * self._fixed) if self._fixed else time

    def _output_after(self, time: float) -> float:
        every = self._case.output.every
        number = math.floor(time / every)
        while (candidate := self._reachable(_tidy(number * every))) <= time + self._slack:
            number += 1
        extra = map(self._reachable, self._case.output.at or ())
        ahead = (each for each in extra if time + self._slack < each < candidate - self._slack)
        candidate = min(ahead, default=candidate)
        return self.end if candidate > self.end - self._slack else candidate

    @property
    def _slack(self) -> float:
        return _SLACK * min(self.progress.dt, self._shortest_span)

    @property
    def finished(self) -> bool:
        return self.progress.time >= self.end - self._slack

    def _next_stop(self) -> float:
        ahead = (time for time in self._switches if time > self.progress.time + self._slack)
        switch = next(ahead, math.inf)
        return switch if switch < self._next_output - self._slack else self._next_output

    def next_step(self) -> float:
        if self._fixed:
            return self._fixed
        progress, left = self.progress, self._next_stop() - self.progress.time
        dt = progress.dt
        if self._case.time.scheme == "bdf2" and progress.last_dt:
            dt = min(dt, _MOST_GROWTH * progress.last_dt)
        if self._adaptive:
            # Take equal steps to the next output or intervention, so that matrices can be reused.
            dt = left / math.ceil(left / dt - _SLACK)
            return progress.last_dt if math.isclose(dt, progress.last_dt, rel_tol=1e-9) else dt
        if left < dt - self._slack:
            return left
        # Reach the next output or intervention in two equal steps, not a full and a tiny one.
        return left / 2 if dt + self._slack < left < 1.25 * dt else dt

    def advance(self, dt: float, step: Step) -> bool:
        """Count a step that succeeded, and return whether the fields are due to be saved."""
        progress, stop = self.progress, self._next_stop()
        progress.steps += 1
        progress.iterations += step.iterations
        progress.time = _tidy(progress.steps * dt if self._fixed else progress.time + dt, 15)
        if abs(progress.time - stop) <= self._slack:
            progress.time = stop
        progress.last_dt = dt
        progress.easy_steps = progress.easy_steps + 1 if step.easy else 0
        if self._adaptive:
            growth = min(step.growth, _MOST_GROWTH if step.easy else 1.0)
            is_small_gain = 1 <= growth < _LEAST_GROWTH
            wanted = max(dt, min(progress.dt, dt * growth)) if is_small_gain else dt * growth
            progress.dt = min(wanted, self._largest)
        elif progress.easy_steps >= EASY_STEPS_TO_GROW and not self._fixed:
            progress.dt, progress.easy_steps = min(2 * progress.dt, self._largest), 0
        if is_due := progress.time >= self._next_output - self._slack:
            self._next_output = self._output_after(progress.time)
        return is_due

    def halve(self, dt: float) -> bool:
        """Halve `dt` after a failed step. Return False if steps are fixed or cannot get shorter."""
        if self._fixed or dt / 2 < self.smallest * (1 - _SLACK):
            return False
        self.progress.dt, self.progress.easy_steps = dt / 2, 0
        self.progress.halvings += 1
        return True

    def shorten(self, dt: float, factor: float) -> bool:
        """Scale a rejected step's `dt` by `factor`. Return False if it is then too tiny to take."""
        self.progress.dt = dt * factor
        self.progress.rejections += 1
        return self.progress.dt > 1e-13 * max(1.0, self.progress.time)


def _tidy(time: float, digits: int = 13) -> float:
    """Round off a time's floating-point noise: 0.3, not 0.30000000000000004."""
    return float(f"{time:.{digits}g}")
