"""Stabilised explicit steps of second order, which need no matrix and no solve."""

import math
from collections.abc import Callable
from dataclasses import asdict
from itertools import combinations
from typing import Any

import numpy as np

from hpccrime.arrays import Flags, Floats
from hpccrime.case.advice import explicit_warnings
from hpccrime.case.supplied import varying
from hpccrime.pde.explicit.control import StepControl
from hpccrime.pde.explicit.parameters import StepParameters
from hpccrime.pde.explicit.recurrence import MOST_STAGES, stable_span, stages_for
from hpccrime.pde.explicit.stages import Outcome, Stages
from hpccrime.pde.schemes.base import Scheme
from hpccrime.pde.schemes.small_changes import SmallChanges
from hpccrime.pde.solvers.convergence import NotPositive, relative
from hpccrime.stepper import State, Step, StepFailed, StepRejected

#: The bound on the spectral radius is raised by this factor, since it may grow within a step.
_MARGIN = 1.04
#: Small cells are slowed only in steps that are long beside their own time scale.
_FEWEST_STAGES_TO_SLOW = 6
#: Without `time.accuracy`, a step fails if its relative error exceeds the first of these. Many
#: steps above the second bring a warning.
_LARGEST_ERROR, _LARGE_ERROR = 0.1, 0.01


class Chebyshev(Scheme):
    """The Runge–Kutta–Chebyshev method. Each step takes as many stages as its stability needs."""

    is_explicit = True

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self._parameters = StepParameters(self.system, varying(self.case))
        self._stages = Stages(self.system, self._parameters)
        self._small_changes = SmallChanges(self.system, self.tally, [])
        self._control = StepControl()
        self._inaccurate_steps, self._has_hit_most_stages = 0, False
        #: What is known of the accepted unknowns, or None if their rates must be computed again.
        self._accepted: Outcome | None = None

    def step(self, time: float, dt: float, use_parameters_at: Callable[[float], None]) -> Step:
        phases, stages = self.system.phases, self._stages
        if changed := self._parameters.sample([time, time + dt / 2, time + dt], use_parameters_at):
            stages.configure(changed)
        with phases("stages"):
            start, self._accepted = self._accepted, None
            count, is_slowed = self._plan(stages.evaluate() if changed or not start else start, dt)
            outcome = stages.step(dt, count, is_slowed)
        with phases("bookkeeping"):
            growth = self._allowed_growth(outcome, dt)
            stages.accept()
            self._accepted = outcome
            self.tally.integrals += stages.integrals
            self.tally.crime += outcome.crime
            self.tally.measure(self.tally.evaluate_crime())
        return Step(count, growth=growth)

    def _plan(self, start: Outcome, dt: float) -> tuple[int, Flags]:
        """Return the number of stages, and for each field whether its small cells are slowed."""
        self._require_sound(start)
        is_long = dt * start.radii.max() > stable_span(_FEWEST_STAGES_TO_SLOW)
        # Only the error control can tell whether slowing does harm.
        may_slow = is_long and self.case.time.accuracy is not None
        is_slowed = (start.radii > start.slowed_radii.max()) & may_slow
        radii = np.where(is_slowed, start.slowed_radii, start.radii).tolist()
        radius = max(radii)
        for (first, second), coupling in zip(combinations(radii, 2), start.couplings, strict=True):
            # This is how far the larger eigenvalue of a 2 × 2 matrix exceeds its diagonal.
            gap = abs(first - second) / 2
            radius += math.sqrt(gap**2 + coupling) - gap
        span = _MARGIN * radius * dt
        if span <= stable_span(MOST_STAGES):
            return stages_for(span), is_slowed
        self._has_hit_most_stages = True
        if self.case.time.accuracy and math.isfinite(span):
            raise StepRejected(0.9 * stable_span(MOST_STAGES) / span)
        raise StepFailed(f"it needs more than {MOST_STAGES:,} stages")

    def _require_sound(self, outcome: Outcome) -> None:
        if not math.isfinite(outcome.squared_errors.sum() + outcome.crime):
            raise StepFailed("the fields are no longer finite")
        for entry, lowest in zip(self.system.definition.table.state, outcome.lowest, strict=True):
            if entry.positive and lowest <= 0:
                raise NotPositive(entry)

    def _allowed_growth(self, outcome: Outcome, dt: float) -> float:
        sizes = self.tally.sizes
        # Each estimate bounds the error. The first is sharp for slow modes, the second for stiff.
        error = float(relative(outcome.squared_errors.min(axis=1), sizes).max())
        accuracy = self.case.time.accuracy
        # A step that the control rejects may be shortened further than one that fails.
        if not (accuracy and accuracy < error < math.inf):
            self._require_sound(outcome)
        if not accuracy:
            if error > _LARGEST_ERROR:
                raise StepFailed(f"its error is {error:.0%}")
            self._inaccurate_steps += error > _LARGE_ERROR
            return 1.0
        uneven = max(outcome.squared_change - outcome.change**2 / self.system.area, 0)
        longest = self._small_changes.longest_step_by_theory()
        change = math.sqrt(uneven / sizes[0])
        return self._control.allowed_growth(dt, error / accuracy, change, longest)

    def restart(self) -> None:
        self._accepted, self._control = None, StepControl()

    def restore_last_accepted_step(self) -> None:
        self._accepted = None

    def stored(self) -> dict[str, Floats]:
        state = self.system.definition.table.state
        return {each.unknown: u for each, u in zip(state, self.system.arrays, strict=True)}

    def numbers(self) -> dict[str, Any]:
        control, count = self._control, self._inaccurate_steps
        return {"steps": [control.last_dt], "control": asdict(control), "inaccurate_steps": count}

    def prepare_restore(self, state: State) -> None:
        # After a jump in the fields, a state has no `steps`.
        kept = state.numbers.get("control", {}) if state.numbers["steps"] else {}
        self._control = StepControl(**kept)
        self._inaccurate_steps = state.numbers.get("inaccurate_steps", 0)

    def facts(self) -> dict[str, Any]:
        warnings = explicit_warnings(self._inaccurate_steps, self._has_hit_most_stages)
        return {"is_explicit": True, "warnings": warnings}

    def close(self) -> None:
        self._stages.close()
