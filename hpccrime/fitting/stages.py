"""Runs the stages of a fit, and works out which parameters the data determine."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtr

from hpccrime.arrays import Floats
from hpccrime.fitting.background import final_background
from hpccrime.fitting.estimate import EVIDENCE, Estimate
from hpccrime.fitting.feedback import kept_stable
from hpccrime.fitting.parameters import CONTAGION, GIVING_UP, OUTINGS, SEARCHERS, STRENGTH, Z90
from hpccrime.fitting.posterior import Posterior, central_interval
from hpccrime.fitting.records import WEEK
from hpccrime.fitting.search import Search, SearchStage

#: A parameter counts as determined if the ratio of its posterior to its prior standard deviation is
#: below this.
_NARROWED = 0.5
#: In the paper's model, η and the burglars' lifetime are held fixed if they stray this many
#: standard deviations from their priors' means. It is rounded as the search's points are.
_HELD_AT = round(Z90, 6)
#: A search has not converged if one more step is expected to add this much log likelihood.
_UNFINISHED = 5.0
#: B and the returning burglars can share the quick and the slow parts of contagion in several ways.
#: The likelihood often has a peak for each, so a search starts near all of them.
_STARTS = {
    "a lasting effect": {"strength": 0.1, "fading": 50, "reach": 400, "journey": 1500, "rest": 8},
    "a brief effect": {"strength": 0.03, "fading": 6, "reach": 250, "journey": 1000, "rest": 25},
    "a wide effect": {"strength": 0.08, "fading": 4, "reach": 750, "journey": 600, "rest": 25},
}


class _Peak(NamedTuple):
    point: Floats
    left_to_gain: float
    #: The parameters that were held fixed, which the data therefore do not determine.
    held: Sequence[int] = ()
    #: Each lower peak of the posterior, and the odds that other records would favour it instead.
    rivals: Sequence[tuple[Floats, float]] = ()


def _without(numbers: Sequence[int], dropped: Sequence[int]) -> tuple[int, ...]:
    return tuple(k for k in numbers if k not in dropped)


class Stages:
    """Fits the background alone, then contagion, and then all parameters together."""

    def __init__(self, search: Search, log: logging.Logger) -> None:
        self._search, self._space, self._log = search, search.space, log
        parameters = self._space.parameters
        self._fitted = _without(range(len(parameters)), self._space.indices([GIVING_UP]))
        self._searchers = self._space.indices(SEARCHERS)
        self._of_contagion = list(self._space.indices([*CONTAGION, *SEARCHERS, *OUTINGS]))
        # The background map's smoothing weights hardly change, so the middle stages fix them.
        detail = [k for k in self._fitted if parameters[k].name.startswith("evidence")]
        self._coarse = _without(self._fitted, detail)
        self._count = len(search.city.records.days[search.city.scored])

    def _runaways(self, point: Floats) -> list[int]:
        return [k for k in self._searchers if abs(point[k]) >= _HELD_AT]

    def _maximise(self, stage: SearchStage, point: Floats, steps: int) -> _Peak:
        def should_stop(better: Floats) -> bool:
            self._log.info("  log score %.4f", self._search.outcome(stage, better)[0] / self._count)
            return bool(set(self._runaways(better)) & set(stage.free))

        self._log.info("fitting %s", stage.name)
        while True:
            point, taken, left = self._search.maximise(stage, point, max(steps, 1), should_stop)
            if not (held := sorted(set(self._runaways(point)) & set(stage.free))):
                return _Peak(point, left)
            # A parameter that leaves its prior's 90% interval is only making up for errors of the
            # model, so fix it at that interval's edge.
            point[held], steps = np.clip(point[held], -_HELD_AT, _HELD_AT), steps - taken
            stage = replace(stage, free=_without(stage.free, held))

    def _peak_of_the_papers_model(self, plain: Floats) -> _Peak:
        weekly = SearchStage("contagion by the week (2 of 4)", WEEK, self._coarse)
        point = self._maximise(weekly, plain, 3).point
        free = _without(weekly.free, self._runaways(point))
        variances = np.diag(self._search.slopes(weekly, point, free).covariance())
        pairs = zip(free, variances, strict=True)
        vague = [k for k, variance in pairs if k in self._searchers and variance > _NARROWED**2]
        daily = SearchStage("contagion by the day (3 of 4)", 1, _without(free, vague))
        point = self._maximise(daily, point, 5).point
        free = _without(self._fitted, [*vague, *self._runaways(point)])
        peak = self._maximise(SearchStage("all together (4 of 4)", 1, free, slack=2.5), point, 3)
        return peak._replace(held=[*vague, *self._runaways(peak.point)])

    def _peak_with_outings(self, plain: Floats) -> _Peak:
        peaks = []
        for number, (name, start) in enumerate(_STARTS.items(), 2):
            stage = SearchStage(f"contagion, from {name} ({number} of 5)", 1, self._coarse)
            point = self._maximise(stage, self._space.moved(plain, start), 8).point
            peaks.append((self._search.outcome(stage, point)[0] - point @ point / 2, point))
        (highest, best), *lower = sorted(peaks, key=lambda peak: -peak[0])
        final = SearchStage("all together (5 of 5)", 1, self._fitted)
        peak = self._maximise(final, best, 5)
        if (stable := self._stable(peak.point)) is not peak.point:
            others = _without(final.free, self._space.indices([STRENGTH]))
            peak = self._maximise(SearchStage("again, for a stable city", 1, others), stable, 3)
        point, rivals = self._stable(peak.point), []
        for height, other in lower:
            # No model is exact for a city, so a lead counts only as far as the weeks agree on it.
            error = np.hypot(self._search.error_of_lead(final, best, other), 1)
            chance, rival = ndtr((height - highest) / error), point.copy()
            rival[self._of_contagion] = other[self._of_contagion]
            rivals.append((rival, float(chance / (1 - chance))))
        return peak._replace(point=point, rivals=rivals)

    def _stable(self, point: Floats) -> Floats:
        """Return `point` itself if its city is stable, and else a point with a lower strength."""
        city, values = self._search.city, self._space.values(point, has_contagion=True)
        most = kept_stable(city.mesh, final_background(city, values), values)["strength"]
        return self._space.moved(point, {"strength": most}) if most < values["strength"] else point

    def _posterior(self, peak: _Peak) -> tuple[Posterior, list[float]]:
        """Return the posterior, and the 90% interval of the share of near repeats."""
        daily, fitted = SearchStage("", 1, self._fitted), np.ix_(self._fitted, self._fitted)
        slopes = self._search.slopes(daily, peak.point, self._fitted)
        covariance = np.eye(len(peak.point))
        covariance[fitted] = slopes.covariance()
        peaks, odds = map(np.array, zip((peak.point, 1.0), *peak.rivals, strict=True))
        weights = odds / odds.sum()
        shares = np.array([self._search.outcome(daily, each)[1] for each in peaks])
        change = slopes.near_repeats / (shares[0] * (1 - shares[0]))
        deviation = np.sqrt(change @ covariance[fitted] @ change)
        ends = central_interval(logit(shares), weights, deviation)
        return Posterior(peaks, weights, covariance), expit(ends).tolist()

    def estimate(self, *, is_confirmed: bool) -> Estimate:
        """Run all stages. `is_confirmed` tells whether the test of near repeats found any."""
        search, space = self._search, self._space
        of_background = _without(self._fitted, self._of_contagion)
        name = f"the background alone (1 of {4 if space.is_classic else 5})"
        alone = SearchStage(name, WEEK, of_background, has_contagion=False)
        plain = self._maximise(alone, np.zeros(len(space.parameters)), 15).point
        climb = self._peak_of_the_papers_model if space.is_classic else self._peak_with_outings
        peak = climb(plain)
        self._log.info("finding the intervals")
        posterior, (low, high) = self._posterior(peak)
        total, share = search.outcome(SearchStage("", 1, ()), peak.point)
        without, held = search.outcome(alone, plain)[0], list(peak.held)
        if (gain := total - without) <= EVIDENCE:
            share, low, held, covariance = 0.0, 0.0, [], np.eye(len(plain))
            block = np.ix_(of_background, of_background)
            covariance[block] = search.slopes(alone, plain, of_background).covariance()
            posterior = Posterior.around(plain, covariance)
        is_narrowed = posterior.deviations() < _NARROWED
        is_narrowed[held] = False
        return Estimate(
            space,
            posterior,
            tuple(is_narrowed.tolist()),
            (share, low, high),
            gain,
            (total if gain > EVIDENCE else without) / self._count,
            peak.left_to_gain < _UNFINISHED,
            is_confirmed,
        )
