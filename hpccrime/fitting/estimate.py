"""Runs the stages of a fit, and works out which parameters the data determine."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Self

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.fitting.parameters import BURGLARS, CONTAGION, Z90, Parameter, Values, values_at
from hpccrime.fitting.records import WEEK
from hpccrime.fitting.search import Search, SearchStage

#: Contagion counts as found if it raises the log likelihood by more than this. With its three
#: parameters, chance alone does so less than once in a hundred fits.
EVIDENCE = 6.0
#: A parameter counts as determined if the ratio of its posterior to its prior standard deviation is
#: below this.
_NARROWED = 0.5
#: η and the burglars' lifetime are held fixed if they stray this many standard deviations from
#: their priors' means. It is rounded to six decimals, as the search's points are.
_HELD_AT = round(Z90, 6)
#: A search has not converged if one more step is expected to add this much log likelihood.
_UNFINISHED = 5.0


@dataclass(frozen=True)
class Estimate:
    """The result of a fit. `point` and `covariance` are in standard deviations of the priors.

    `near_repeats` holds the share of near repeats, then the ends of its 90% interval. `gain` is the
    log likelihood that contagion adds to the background alone.
    """

    parameters: tuple[Parameter, ...]
    point: Floats
    covariance: Floats
    determined: tuple[bool, ...]
    near_repeats: tuple[float, float, float]
    gain: float
    log_score: float
    has_converged: bool

    def to_json(self) -> dict[str, Any]:
        """Return the estimate for storage, with the priors, since `point` is relative to them."""
        priors = [{k: v for k, v in vars(p).items() if v != np.inf} for p in self.parameters]
        arrays = {"point": self.point.tolist(), "covariance": self.covariance.tolist()}
        return vars(self) | arrays | {"parameters": priors}

    @classmethod
    def from_json(cls, parameters: Any, point: Any, covariance: Any, **rest: Any) -> Self:
        priors = tuple(Parameter(**each) for each in parameters)
        return cls(priors, np.array(point), np.array(covariance), **rest)

    @property
    def has_contagion(self) -> bool:
        return self.gain > EVIDENCE

    def values(self, point: Floats | None = None) -> Values:
        chosen = self.point if point is None else point
        return values_at(self.parameters, chosen, has_contagion=self.has_contagion)

    def central(self) -> Values:
        """Return the fit's own values for a case or a scenario."""
        return self.values()

    def with_giving_up(self, share: float) -> Values | None:
        """Return `central` with another share of outings given up; None in the paper's model."""
        return None

    def members(self, count: int) -> Iterator[Values]:
        """Draw sets of values without end, in Latin hypercubes of `count`. Determined parameters
        come from the posterior, and others from the prior."""
        from scipy.stats import norm, qmc

        cubes = qmc.LatinHypercube(len(self.point), scramble=False, seed=1)
        while True:
            normal = norm.ppf(cubes.random(count))
            points = self.point + normal @ np.linalg.cholesky(self.covariance).T
            yield from map(self.values, np.where(self.determined, points, normal))

    def draws(self, count: int) -> list[Values]:
        return list(islice(self.members(count), count))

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
    """Fit the background alone, then contagion by weekly and daily steps, then all together."""
    parameters = tuple(search.parameters)
    everything = tuple(range(len(parameters)))
    burglars = [parameters.index(each) for each in BURGLARS]
    of_contagion = [*(parameters.index(each) for each in CONTAGION), *burglars]
    count = len(search.city.records.days[search.city.scored])

    def runaways(point: Floats) -> list[int]:
        return [k for k in burglars if abs(point[k]) >= _HELD_AT]

    def maximise(stage: SearchStage, point: Floats, steps: int) -> tuple[Floats, float]:
        def should_stop(better: Floats) -> bool:
            log.info("  log score %.4f", search.outcome(stage, better)[0] / count)
            return bool(set(runaways(better)) & set(stage.free))

        log.info("fitting %s", stage.name)
        while True:
            point, taken, left_to_gain = search.maximise(stage, point, max(steps, 1), should_stop)
            if not (held := sorted(set(runaways(point)) & set(stage.free))):
                return point, left_to_gain
            # A parameter that leaves its prior's 90% interval is only making up for errors of the
            # model, so fix it at that interval's edge.
            point[held], steps = np.clip(point[held], -_HELD_AT, _HELD_AT), steps - taken
            stage = replace(stage, free=_without(stage.free, held))

    of_background = _without(everything, of_contagion)
    alone = SearchStage("the background alone (1 of 4)", WEEK, of_background, has_contagion=False)
    plain, _ = maximise(alone, np.zeros(len(parameters)), 15)
    # The background map's smoothing weights hardly change, so stages 2 and 3 fix them to save time.
    detail = [k for k in everything if parameters[k].name.startswith("evidence")]
    weekly = SearchStage("contagion by the week (2 of 4)", WEEK, _without(everything, detail))
    point, _ = maximise(weekly, plain, 3)
    free = _without(weekly.free, runaways(point))
    variances = np.diag(search.slopes(weekly, point, free).covariance())
    vague = [k for k, v in zip(free, variances, strict=True) if k in burglars and v > _NARROWED**2]
    daily = SearchStage("contagion by the day (3 of 4)", 1, _without(free, vague))
    point, _ = maximise(daily, point, 5)
    free = _without(everything, [*vague, *runaways(point)])
    final = SearchStage("all together (4 of 4)", 1, free, slack=2.5)
    point, left_to_gain = maximise(final, point, 3)
    held = [*vague, *runaways(point)]
    log.info("finding the intervals")
    slopes = search.slopes(daily, point, everything)
    covariance = slopes.covariance()
    total, share = search.outcome(daily, point)
    without, _ = search.outcome(alone, plain)
    spread = Z90 * float(np.sqrt(slopes.near_repeats @ covariance @ slopes.near_repeats))
    if (gain := total - without) > EVIDENCE:
        factor = np.exp(spread / (share * (1 - share)))
        low, high = (1 / (1 + (1 / share - 1) * each) for each in (factor, 1 / factor))
        near_repeats = (share, float(low), float(high))
    else:
        point, near_repeats, held = plain, (0.0, 0.0, min(1.0, share + spread)), []
        covariance, block = np.eye(len(point)), np.ix_(of_background, of_background)
        covariance[block] = search.slopes(alone, plain, of_background).covariance()
    is_narrowed = np.sqrt(np.diag(covariance)) < _NARROWED
    is_narrowed[held] = False
    return Estimate(
        parameters,
        point,
        covariance,
        tuple(is_narrowed.tolist()),
        near_repeats,
        gain,
        (total if gain > EVIDENCE else without) / count,
        left_to_gain < _UNFINISHED,
    )
