"""Linear stability with police: it predicts a uniform state, a steady pattern or an oscillation."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.equations.balance import share_above
from hpccrime.equations.uniform import NEUTRAL, Uniform
from hpccrime.models.burglary.theory import Theory, Values, uniform_guess
from hpccrime.models.police.equations import LEAST_KNOWN, ON_DUTY, POLICE, policed, unguarded_share
from hpccrime.models.police.keys import DELAY, Police

CALM, PATTERN, OSCILLATION = "calm", "steady pattern", "oscillation"
#: The police delays τ that are scanned for the first one at which the uniform state is unstable.
_DELAYS = np.geomspace(1e-3, 1e5, 33)
#: Beyond this many half waves along a side, a rectangle's wavenumbers are treated as continuous.
_MOST_HALF_WAVES = 40


def wavenumbers_of(rectangle: tuple[float, float], all_of_them: Floats) -> Floats:
    """Return the wavenumbers of a rectangle's Neumann modes. Where those grow dense, use a sample
    of the continuous range `all_of_them` instead."""
    along = [np.pi / side * np.arange(_MOST_HALF_WAVES + 1) for side in rectangle]
    last = min(each[-1] for each in along)
    fitting = np.unique(np.hypot(along[0][:, None], along[1]).round(12))[1:]
    return np.concatenate([fitting[fitting <= last], all_of_them[all_of_them > last][::4]])


def police_at_rest(strategy: str, density: Floats, generation: Floats) -> Floats:
    """Return the steady police density π at equal-area nodes; for `hotspots`, just its mean."""
    budget = np.mean(density)[...]
    if strategy == "fixed":
        return density
    if strategy == "hotspots" or not budget or not np.ptp(generation):
        return budget
    from scipy.optimize import brentq
    from scipy.special import wrightomega

    log_g = np.log(np.maximum(generation, LEAST_KNOWN))

    def police(level: float) -> Floats:
        if strategy == "optimal":
            return np.asarray(share_above(log_g, level))
        # Steady `delayed` police have π ∝ H², so 2π + ln 2π = 2 ln g − a constant.
        return np.asarray(wrightomega(2 * (log_g - level)).real / 2)

    lowest, highest = log_g.min() - budget - 10, log_g.max() + 1000
    return police(brentq(lambda level: police(level).mean() - budget, lowest, highest))


@dataclass(frozen=True)
class Outlook:
    """The predicted regime with police, and the eigenvalue of the fastest-growing wave.

    `period` is None unless that wave oscillates. At the `critical_delay`, oscillations of the
    `critical_period` set in; both are None if the delay makes no difference.
    """

    regime: str
    leading_root: tuple[float, float]
    period: float | None
    critical_delay: float | None = None
    critical_period: float | None = None

    def sentence(self) -> str:
        critical = self.critical_delay and (
            f"the critical delay {self.critical_delay:.7g}, at which oscillations of period "
            f"{self.critical_period or np.inf:.6g} begin"
        )
        if self.regime == PATTERN:
            return "A steady pattern is expected: it forms however short the delay is."
        if self.regime == CALM:
            echo = (
                f" A disturbance dies away with the period {self.period:.5g}."
                if self.period
                else ""
            )
            delay = f"the delay is below {critical}" if critical else "no delay would upset it"
            return f"Calm is expected: {delay}.{echo}"
        wave = (
            f"with the period {self.period:.5g}"
            if self.period
            else "so fast that hotspots form, and then move"
        )
        return (
            f"An oscillation is expected: the delay is above {critical}. The fastest wave grows at "
            f"the rate {self.leading_root[0]:.5g}, {wave}."
        )


def leading_root(uniform: Uniform, k: Floats) -> complex:
    roots = uniform.roots(k).ravel()
    # Police who never move, or have π = 0, add an eigenvalue 0 that has no bearing on stability.
    roots = roots[np.abs(roots) > NEUTRAL]
    root = roots[roots.real.argmax()]
    return complex(root.real, abs(root.imag))


def _period(root: complex) -> float | None:
    return 2 * np.pi / root.imag if root.imag > NEUTRAL else None


class PoliceTheory(Theory):
    def __init__(self, keys: Police) -> None:
        super().__init__(policed(keys.strategy), ())
        self._keys = keys

    def values_at_rest(self, values: Values, own_fields: Values) -> Values:
        pi = police_at_rest(self._keys.strategy, own_fields["density"], values["generation"])
        return values | {POLICE.name: pi, ON_DUTY: np.ones(())}

    def wavenumbers(self, rectangle: tuple[float, float] | None, all_of_them: Floats) -> Floats:
        return wavenumbers_of(rectangle, all_of_them) if rectangle else all_of_them

    def unguarded(self, values: Values) -> Any:
        return unguarded_share(values[POLICE.name])

    def guess(self, values: Values) -> list[Any]:
        unguarded, pi = self.unguarded(values), values[POLICE.name]
        known = np.maximum(values["generation"] * unguarded, LEAST_KNOWN)
        added = [known, pi] if DELAY in values else [pi]
        return [*uniform_guess(values, unguarded), *added]

    def conclude(
        self,
        sentence: str,
        values: Values,
        waves: Floats,
        unstable_share: float,
        uniform: Callable[[Values], Uniform],
    ) -> tuple[str, dict[str, Any]]:
        outlook, keys = self._outlook(values, waves, uniform), self._keys
        if keys.strategy != "delayed":
            pattern = "Calm" if outlook.regime == CALM else "A steady pattern"
            even = ", if the police stand evenly" if keys.strategy == "hotspots" else ""
            sentence = f"{pattern} is expected{even}. {sentence}"
        elif outlook.regime != OSCILLATION:
            sentence = f"{outlook.sentence()} {sentence}"
        elif unstable_share > 0.995:
            sentence = outlook.sentence()
        else:
            sentence = f"{outlook.sentence()} This holds on {unstable_share:.0%} of the area."
        if outlook.regime == CALM:
            sentence += " That is for small disturbances: hotspots that have formed may stay."
        if keys.start:
            sentence += f" This holds once the police begin, at t = {keys.start:g}."
        return sentence, asdict(outlook)

    def _outlook(
        self, values: Values, waves: Floats, uniform: Callable[[Values], Uniform]
    ) -> Outlook:
        """Predict the regime from the leading eigenvalue, and bisect for any critical delay."""

        def root_at(delay: float) -> complex:
            return leading_root(uniform(values | {DELAY: np.asarray(delay)}), waves)

        root = leading_root(uniform(values), waves)
        facts = ((root.real, root.imag), _period(root))
        delays = _DELAYS if DELAY in values else ()
        first = next((index for index, delay in enumerate(delays) if root_at(delay).real > 0), None)
        if not first:  # Either no delay makes a wave grow, or even the shortest does.
            return Outlook(PATTERN if root.real > 0 else CALM, *facts)
        low, high = _DELAYS[first - 1 : first + 1].tolist()
        while high - low > 1e-9 * high:
            middle = (low + high) / 2
            low, high = (low, middle) if root_at(middle).real > 0 else (middle, high)
        return Outlook(OSCILLATION if root.real > 0 else CALM, *facts, high, _period(root_at(high)))
