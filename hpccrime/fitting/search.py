"""Maximises the posterior with SciPy's dogleg, using the BHHH approximation to the Hessian.

A point gives each parameter in standard deviations of its prior. A trial is one evaluation of the
likelihood. The trials that a gradient needs are shared among the ranks, which scales better than
splitting so small a mesh, and gives the same result on any number of ranks.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.optimize import minimize

from hpccrime.arrays import Floats
from hpccrime.errors import RunFailed
from hpccrime.fitting.city import City
from hpccrime.fitting.likelihood import Trial, run_trial
from hpccrime.fitting.parameters import Space
from hpccrime.fitting.records import WEEK
from hpccrime.parallel import watchdog
from hpccrime.parallel.collective import Comm, together

_STEP = 0.02
#: A search ends when a step is expected to add less log posterior than `_ENOUGH`, or than
#: `_ENOUGH_EACH` per scored burglary.
_ENOUGH, _ENOUGH_EACH = 0.2, 6e-5
_MOST_MISSES = 3
#: A point is rejected unevaluated if any one parameter is this many standard deviations, or more,
#: from its prior's mean.
_FURTHEST = 6.0


@dataclass(frozen=True)
class SearchStage:
    """One stage of a fit. `stride` is its time step in days; `free` lists parameters to vary."""

    name: str
    stride: int
    free: tuple[int, ...]
    has_contagion: bool = True
    #: Multiplies the expected gain in log posterior below which this stage's search ends.
    slack: float = 1.0


@dataclass(frozen=True)
class Slopes:
    """Derivatives of the log posterior, and of the share of near repeats, by some parameters.

    `scatter` is the gradient's variance as estimated from the differences between weeks, and
    `information` is the Fisher information, which equals that variance if the model is right.
    """

    gradient: Floats
    information: Floats
    scatter: Floats
    near_repeats: Floats

    def expected_gain(self) -> float:
        return float(self.gradient @ np.linalg.solve(self.information, self.gradient) / 2)

    def bfgs_update(self, step: Floats, fall: Floats) -> "Slopes":
        """Return a copy with `information` BFGS-updated: the gradient fell by `fall` in `step`."""
        expected = self.information @ step
        if fall @ step < 0.2 * expected @ step or not step.any():
            return self
        change = np.outer(fall, fall) / (fall @ step)
        change -= np.outer(expected, expected) / (expected @ step)
        return replace(self, information=self.information + change)

    def covariance(self) -> Floats:
        """Return the parameters' covariance: the inverse of the Fisher information, widened for
        each parameter whose robust (sandwich) estimate of the variance is larger."""
        own = np.linalg.inv(self.information)
        widening = np.sqrt(np.maximum(1, np.diag(own @ self.scatter @ own) / np.diag(own)))
        return own * np.outer(widening, widening)


class Search:
    """Evaluates likelihoods on all ranks. Results go into `journal`, so a stopped fit can resume.

    `pause` is called on every rank after each round of evaluations, and may raise to stop.
    """

    def __init__(
        self,
        city: City,
        space: Space,
        comm: Comm,
        journal: dict[str, Any],
        pause: Callable[[], None],
    ) -> None:
        self.city, self.space, self._comm = city, space, comm
        self._journal, self._pause = journal, pause
        self._weeks = city.records.days[city.scored] // WEEK
        self._latest: dict[str, Trial | None] = {}

    def _key(self, stage: SearchStage, point: Floats, *more: object) -> str:
        return json.dumps([stage.stride, stage.has_contagion, point.tolist(), *more])

    def _trials(self, stage: SearchStage, points: Sequence[Floats]) -> list[Trial | None]:
        comm, keys = self._comm, [self._key(stage, each) for each in points]
        wanted = {key: p for key, p in zip(keys, points, strict=True) if key not in self._latest}
        waiting = list(wanted)
        for first in range(0, len(waiting), comm.size):
            batch, mine = waiting[first : first + comm.size], None
            with together(comm):
                if comm.rank < len(batch):
                    point = wanted[batch[comm.rank]]
                    values = self.space.values(point, has_contagion=stage.has_contagion)
                    mine = run_trial(self.city, values, stage.stride)
                watchdog.enter(watchdog.Stage.MODEL)
            self._latest |= dict(zip(batch, comm.allgather(mine), strict=False))
            self._pause()
        self._latest = {key: self._latest[key] for key in keys}
        return [self._latest[key] for key in keys]

    def _solved(self, stage: SearchStage, points: Sequence[Floats]) -> list[Trial]:
        if len(trials := [each for each in self._trials(stage, points) if each]) < len(points):
            raise RunFailed("the solver failed in the fit. Try a larger --size.")
        return trials

    def outcome(self, stage: SearchStage, point: Floats) -> tuple[float, float]:
        """Return the log likelihood relative to a uniform map, and the share of near repeats."""
        if (key := self._key(stage, point)) not in self._journal:
            found = self._trials(stage, [point])[0] if np.abs(point).max() < _FURTHEST else None
            self._journal[key] = found and [float(found.scores.sum()), found.near_repeat_share]
        total, share = self._journal[key] or (-np.inf, 0.0)
        return total, share

    def error_of_lead(self, stage: SearchStage, one: Floats, other: Floats) -> float:
        """Return the standard error of the difference between two points' log likelihoods, as
        estimated from how that difference varies between weeks."""
        if (key := self._key(stage, one, "lead", other.tolist())) not in self._journal:
            first, second = self._solved(stage, [one, other])
            leads = first.scores - second.scores
            weekly = np.bincount(self._weeks, leads - leads.mean())
            self._journal[key] = float(np.linalg.norm(weekly))
        return float(self._journal[key])

    def slopes(self, stage: SearchStage, point: Floats, by: Sequence[int]) -> Slopes:
        if (key := self._key(stage, point, list(by))) not in self._journal:
            steps = _STEP * np.eye(len(point))[list(by)]
            base, *moved = self._solved(stage, [point, *(point + steps)])
            scores = np.array([each.scores - base.scores for each in moved]) / _STEP
            centred = scores - scores.mean(axis=1, keepdims=True)
            weekly = np.array([np.bincount(self._weeks, each) for each in centred])
            prior = np.eye(len(by))
            # A forward difference gives the slope half a step ahead, so correct by the curvature.
            gradient = scores.sum(axis=1) + _STEP / 2 * np.square(centred).sum(axis=1)
            shares = np.array([each.near_repeat_share for each in moved])
            parts = (
                gradient - point[list(by)],
                centred @ centred.T + prior,
                weekly @ weekly.T + prior,
                (shares - base.near_repeat_share) / _STEP,
            )
            self._journal[key] = [each.tolist() for each in parts]
        return Slopes(*map(np.array, self._journal[key]))

    def maximise(
        self,
        stage: SearchStage,
        start: Floats,
        most_steps: int,
        should_stop: Callable[[Floats], bool],
    ) -> tuple[Floats, int, float]:
        """Return the best point, the number of steps taken, and the gain expected of one more.

        `should_stop` is called with each improved point, and ends the search by returning True.
        """
        free, enough = list(stage.free), stage.slack * max(_ENOUGH, _ENOUGH_EACH * len(self._weeks))
        path, misses, gain = [start[free]], 0, 0.0

        def full_point(part: Floats) -> Floats:
            point = start.copy()
            # Rounding lets a search that resumes on another CPU find this point's saved results.
            point[free] = np.round(part, 6)
            return point

        def slopes(part: Floats) -> Slopes:
            found = self.slopes(stage, full_point(part), free)
            visited = [*(each for each in path if not np.array_equal(each, part)), part]
            for before, after in pairwise(visited[-3:]):
                early, late = (
                    self.slopes(stage, full_point(p), free).gradient for p in (before, after)
                )
                found = found.bfgs_update(after - before, early - late)
            return found

        def after_step(part: Floats) -> None:
            nonlocal misses, gain
            if np.array_equal(part, path[-1]):
                misses += 1
            else:
                path.append(part.copy())
                misses = 0
                gain = 0.0 if should_stop(full_point(part)) else slopes(part).expected_gain()
            if gain < enough or misses == _MOST_MISSES or len(path) > most_steps:
                raise StopIteration

        self.outcome(stage, full_point(path[0]))
        if (gain := slopes(path[0]).expected_gain()) >= enough:
            minimize(
                lambda part: part @ part / 2 - self.outcome(stage, full_point(part))[0],
                path[0],
                method="dogleg",
                jac=lambda part: -slopes(part).gradient,
                hess=lambda part: slopes(part).information,
                callback=after_step,
                options={"max_trust_radius": 2.0},
            )
        return full_point(path[-1]), len(path) - 1, gain
