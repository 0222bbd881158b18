"""Chooses the length of the next explicit step from the errors and changes of the last ones."""

import math
from dataclasses import dataclass

from hpccrime.stepper import StepRejected

#: The next step is this share of the longest one allowed, so that it is seldom rejected.
_SAFETY = 0.8
#: A rejected step wastes all its stages. So once the error is above this share of the one allowed,
#: a step grows by no more than this factor.
_NEGLIGIBLE_ERROR, _MOST_GROWTH = 0.01, 1.3
#: The largest product of a step and the rate at which a pattern grows. An error made then grows
#: with the pattern, however small it is beside the fields.
_MOST_GROWTH_PER_STEP = 0.25
#: Steps of this length follow any instability, so only `time.accuracy` asks for shorter ones.
_SHORT_ENOUGH = 0.05
#: A relative change below this may be rounding.
_ROUNDING = 1e-12


@dataclass
class StepControl:
    """The control's memory, which a checkpoint stores."""

    last_dt: float = 0.0
    last_error: float = 0.0
    last_change: float = 0.0

    def allowed_growth(
        self, dt: float, error: float, change: float, longest_by_theory: float | None
    ) -> float:
        """Return the factor by which the next step may grow, or raise StepRejected.

        `error` is a multiple of the one allowed. `change` is the relative change of A in the step,
        without its mean. `longest_by_theory` is the limit for nearly uniform fields, if they are.
        """
        wanted = dt * _SAFETY * math.pow(max(error, 1e-9), -1 / 3)
        if error > 1:
            raise StepRejected(max(wanted / dt, 0.2))
        longest = max(longest_by_theory or self._longest_for(change, dt), _SHORT_ENOUGH)
        if longest_by_theory and dt > longest / _SAFETY:
            raise StepRejected(longest / dt)
        if error > _NEGLIGIBLE_ERROR and self.last_dt:
            # Expect an error that rose faster than its step explains to go on rising.
            trend = dt / self.last_dt * math.pow(self.last_error / error, 1 / 3)
            wanted = min(wanted * min(max(trend, 0.3), 1), _MOST_GROWTH * dt)
        self.last_dt, self.last_change = dt, change
        self.last_error = max(error, _NEGLIGIBLE_ERROR)
        return min(wanted, longest) / dt

    def _longest_for(self, change: float, dt: float) -> float:
        """Return the longest step that follows a change which grows as it did in the last two."""
        if min(change, self.last_change) <= _ROUNDING:
            return math.inf
        rate = 2 * math.log(change / dt * self.last_dt / self.last_change) / (dt + self.last_dt)
        return _MOST_GROWTH_PER_STEP / rate if rate > 0 else math.inf
