"""The stages of a fit, and what the data turn out to determine."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.fitting.background import WEEK
from hpccrime.fitting.parameters import BURGLARS, CONTAGION, Z90, Parameter, Values, values_at
from hpccrime.fitting.search import Search, Stage

#: Nats that contagion must add to the background alone. With its three parameters, chance gives
#: so many less than once in a hundred.
EVIDENCE = 6.0
#: A parameter is determined if the data narrow its prior to less than this share.
_NARROWED = 0.5
#: The end of a prior's 90%, as a point of the search has it.
_HELD_AT = round(Z90, 6)
#: A search that still promises so many nats has not converged.
_UNFINISHED = 5.0


@dataclass(frozen=True)
class Estimate:
    """`point` and `covariance` are in standard deviations of the priors.

    `near_repeats` is their share, and its 90% interval. `gain` is what contagion adds, in nats.
    """

    parameters: tuple[Parameter, ...]
    point: Floats
    covariance: Floats
    determined: tuple[bool, ...]
    near_repeats: tuple[float, float, float]
    gain: float
    log_score: float
    has_converged: bool

    @property
    def has_contagion(self) -> bool:
        return self.gain > EVIDENCE

    def values(self, point: Floats | None = None) -> Values:
        chosen = self.point if point is None else point
        return values_at(self.parameters, chosen, has_contagion=self.has_contagion)

    def draws(self, count: int) -> list[Values]:
        """Spread over what the data allow, and over its prior where they say nothing."""
        from scipy.stats import norm, qmc

        shares = qmc.LatinHypercube(len(self.point), scramble=False, seed=1).random(count)
        normal = norm.ppf(shares)
        points = self.point + normal @ np.linalg.cholesky(self.covariance).T
        return [self.values(each) for each in np.where(self.determined, points, normal)]

    def table(self) -> dict[str, dict[str, Any]]:
        share, *interval = self.near_repeats
        rows: dict[str, dict[str, Any]] = {
            "near_repeat_share": {
                "label": "Share of burglaries that are near repeats",
                "unit": "",
                "estimate": share,
                "determined": self.determined[0] or not self.has_contagion,
                "interval": interval,
                "prior": None,
            }
        }
        values, deviations = self.values(), np.sqrt(np.diag(self.covariance))
        for each, z, deviation, is_determined in zip(
            self.parameters, self.point, deviations, self.determined, strict=True
        ):
            ends = [each.value(float(z + side * Z90 * deviation)) for side in (-1, 1)]
            rows[each.name] = {
                "label": each.label,
                "unit": each.unit,
                "estimate": values[each.name],
                "determined": is_determined,
                "interval": ends if is_determined else None,
                "prior": [each.low, each.high],
            }
        return rows


def _without(numbers: Sequence[int], dropped: Sequence[int]) -> tuple[int, ...]:
    return tuple(k for k in numbers if k not in dropped)


def estimate(search: Search, log: logging.Logger) -> Estimate:
    """The background alone; then everything, a week at a time; then a day at a time."""
    parameters = tuple(search.parameters)
    everything = tuple(range(len(parameters)))
    burglars = [parameters.index(each) for each in BURGLARS]
    of_contagion = [*(parameters.index(each) for each in CONTAGION), *burglars]
    count = len(search.city.records.days[search.city.scored])

    def has_run_off(point: Floats) -> list[int]:
        """The burglars' numbers then stand in for something that the model lacks."""
        return [k for k in burglars if abs(point[k]) >= _HELD_AT]

    def climb(stage: Stage, point: Floats, steps: int) -> tuple[Floats, float]:
        def heed(better: Floats) -> bool:
            log.info("  log score %.4f", search.outcome(stage, better)[0] / count)
            return bool(set(has_run_off(better)) & set(stage.free))

        log.info("fitting %s", stage.name)
        while True:
            point, taken, promise = search.climb(stage, point, max(steps, 1), heed)
            if not (held := sorted(set(has_run_off(point)) & set(stage.free))):
                return point, promise
            point[held], steps = np.clip(point[held], -_HELD_AT, _HELD_AT), steps - taken
            stage = replace(stage, free=_without(stage.free, held))

    of_background = _without(everything, of_contagion)
    alone = Stage("the background alone (1 of 4)", WEEK, of_background, has_contagion=False)
    plain, _ = climb(alone, np.zeros(len(parameters)), 15)
    # Each free number costs a trial a step, and the background's detail hardly moves.
    detail = [k for k in everything if parameters[k].name.startswith("evidence")]
    weekly = Stage("contagion by the week (2 of 4)", WEEK, _without(everything, detail))
    point, _ = climb(weekly, plain, 3)
    free = _without(weekly.free, has_run_off(point))
    variances = np.diag(search.slopes(weekly, point, free).covariance())
    vague = [k for k, v in zip(free, variances, strict=True) if k in burglars and v > _NARROWED**2]
    daily = Stage("contagion by the day (3 of 4)", 1, _without(free, vague))
    point, _ = climb(daily, point, 5)
    free = _without(everything, [*vague, *has_run_off(point)])
    point, promise = climb(Stage("all together (4 of 4)", 1, free, slack=2.5), point, 3)
    held = [*vague, *has_run_off(point)]
    log.info("finding the intervals")
    slopes = search.slopes(daily, point, everything)
    covariance = slopes.covariance()
    total, share = search.outcome(daily, point)
    without, _ = search.outcome(alone, plain)
    spread = Z90 * float(np.sqrt(slopes.near_repeats @ covariance @ slopes.near_repeats))
    is_narrowed = np.sqrt(np.diag(covariance)) < _NARROWED
    is_narrowed[held] = False
    if total - without > EVIDENCE:
        factor = np.exp(spread / (share * (1 - share)))
        low, high = (1 / (1 + (1 / share - 1) * each) for each in (factor, 1 / factor))
        near_repeats = (share, float(low), float(high))
    else:
        point, near_repeats = plain, (0.0, 0.0, min(1.0, share + spread))
        covariance = np.eye(len(point))
        covariance[np.ix_(of_background, of_background)] = search.slopes(
            alone, plain, of_background
        ).covariance()
        is_narrowed = np.sqrt(np.diag(covariance)) < _NARROWED
    gain = total - without
    return Estimate(
        parameters,
        point,
        covariance,
        tuple(is_narrowed.tolist()),
        near_repeats,
        gain,
        (total if gain > EVIDENCE else without) / count,
        promise < _UNFINISHED,
    )
