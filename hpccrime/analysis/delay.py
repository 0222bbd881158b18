"""What linear theory says of police: calm, a steady pattern, or an oscillation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.equations.police import LEAST_KNOWN
from hpccrime.equations.uniform import NEUTRAL, Uniform

CALM, PATTERN, OSCILLATION = "calm", "steady pattern", "oscillation"
#: The delays among which the critical one is sought.
_DELAYS = np.geomspace(1e-3, 1e5, 33)
#: Beyond so many half waves, a rectangle's wavenumbers lie as good as everywhere.
_MOST_HALF_WAVES = 40


def wavenumbers_of(rectangle: tuple[float, float], all_of_them: Floats) -> Floats:
    """Those of the waves that fit between its walls."""
    along = [np.pi / side * np.arange(_MOST_HALF_WAVES + 1) for side in rectangle]
    last = min(each[-1] for each in along)
    fitting = np.unique(np.hypot(along[0][:, None], along[1]).round(12))[1:]
    return np.concatenate([fitting[fitting <= last], all_of_them[all_of_them > last][::4]])


def police_at_rest(strategy: str, density: Floats, generation: Floats) -> Floats:
    """π at nodes of equal area, where the crime at each is its own g·e^(−π)."""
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
            return np.maximum(log_g - level, 0)
        # They rest in proportion to H², so 2π + ln 2π = 2 ln g − a constant.
        return np.asarray(wrightomega(2 * (log_g - level)).real / 2)

    lowest, highest = log_g.min() - budget - 10, log_g.max() + 1000
    return police(brentq(lambda level: police(level).mean() - budget, lowest, highest))


@dataclass(frozen=True)
class Response:
    """`period` is that of `leading_root`, the growth rate of the fastest wave, if that oscillates.

    Oscillations of `critical_period` begin at `critical_delay`. It is None if no delay matters.
    """

    regime: str
    leading_root: tuple[float, float]
    period: float | None
    critical_delay: float | None = None
    critical_period: float | None = None

    def sentence(self) -> str:
        """What to add to the words on hotspots, or for an oscillation to say in their place."""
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
    # Police who never move, or are none, leave a root that says nothing of the rest.
    roots = roots[np.abs(roots) > NEUTRAL]
    root = roots[roots.real.argmax()]
    return complex(root.real, abs(root.imag))


def _period(root: complex) -> float | None:
    return 2 * np.pi / root.imag if root.imag > NEUTRAL else None


def response(
    present: Uniform, with_delay: Callable[[float], Uniform] | None, k: Floats
) -> Response:
    """`with_delay` is None for police who have none."""
    root = leading_root(present, k)
    facts = ((root.real, root.imag), _period(root))
    if with_delay is None:
        return Response(PATTERN if root.real > 0 else CALM, *facts)

    def grows(delay: float) -> bool:
        return leading_root(with_delay(delay), k).real > 0

    first = next((index for index, delay in enumerate(_DELAYS) if grows(delay)), None)
    if not first:
        return Response(PATTERN if root.real > 0 else CALM, *facts)
    low, high = _DELAYS[first - 1 : first + 1].tolist()
    while high - low > 1e-9 * high:
        low, high = (low, middle) if grows(middle := (low + high) / 2) else (middle, high)
    onset = _period(leading_root(with_delay(high), k))
    return Response(OSCILLATION if root.real > 0 else CALM, *facts, high, onset)
