"""Finds the most likely parameters: SciPy's dogleg, with the scores' outer product as the Hessian.

A point gives each parameter in standard deviations of its prior. The trials that a gradient needs
are dealt out to the ranks. That scales better than splitting so small a mesh, and the result does
not depend on their number.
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
from hpccrime.fitting.background import WEEK
from hpccrime.fitting.city import City
from hpccrime.fitting.likelihood import Trial, trial
from hpccrime.fitting.parameters import Parameter, values_at
from hpccrime.parallel import watchdog
from hpccrime.parallel.collective import Comm, together

_STEP = 0.02
#: A search ends when its next step promises fewer nats than this in all, or than this a burglary.
_ENOUGH, _ENOUGH_EACH = 0.2, 6e-5
_MOST_MISSES = 3
#: No trial is made further from the prior's middle.
_FURTHEST = 6.0


@dataclass(frozen=True)
class Stage:
    """A model to search in: its name, the days that it takes at once, and what is free."""

    name: str
    stride: int
    free: tuple[int, ...]
    has_contagion: bool = True
    #: How many times the usual nats may be left to gain.
    slack: float = 1.0


@dataclass(frozen=True)
class Slopes:
    """Of the log likelihood with the prior, by some of the parameters.

    `scatter` is the variance of `gradient` from week to week, and `information` what the model
    expects that to be.
    """

    gradient: Floats
    information: Floats
    scatter: Floats
    near_repeats: Floats

    def promise(self) -> float:
        return float(self.gradient @ np.linalg.solve(self.information, self.gradient) / 2)

    def learning(self, step: Floats, fall: Floats) -> "Slopes":
        """With the curvature that a step has shown: the gradient fell by so much (BFGS)."""
        expected = self.information @ step
        if fall @ step < 0.2 * expected @ step or not step.any():
            return self
        change = np.outer(fall, fall) / (fall @ step)
        change -= np.outer(expected, expected) / (expected @ step)
        return replace(self, information=self.information + change)

    def covariance(self) -> Floats:
        """The model's own, widened wherever the sandwich estimate is wider."""
        own = np.linalg.inv(self.information)
        widening = np.sqrt(np.maximum(1, np.diag(own @ self.scatter @ own) / np.diag(own)))
        found: Floats = own * np.outer(widening, widening)
        return found


class Search:
    """Every result goes into `journal`, from which a stopped search replays itself.

    `pause` is called on every rank after each round of trials, and may raise to stop.
    """

    def __init__(
        self,
        city: City,
        parameters: Sequence[Parameter],
        comm: Comm,
        journal: dict[str, Any],
        pause: Callable[[], None],
    ) -> None:
        self.city, self.parameters, self._comm = city, parameters, comm
        self._journal, self._pause = journal, pause
        self._weeks = city.records.days[city.scored] // WEEK
        self._latest: dict[str, Trial | None] = {}

    def _key(self, stage: Stage, point: Floats, *more: object) -> str:
        return json.dumps([stage.stride, stage.has_contagion, point.tolist(), *more])

    def _trials(self, stage: Stage, points: Sequence[Floats]) -> list[Trial | None]:
        comm, keys = self._comm, [self._key(stage, each) for each in points]
        wanted = {key: p for key, p in zip(keys, points, strict=True) if key not in self._latest}
        waiting = list(wanted)
        while batch := waiting[: comm.size]:
            del waiting[: comm.size]
            mine = None
            with together(comm):
                if comm.rank < len(batch):
                    values = values_at(
                        self.parameters, wanted[batch[comm.rank]], has_contagion=stage.has_contagion
                    )
                    mine = trial(self.city, values, stage.stride)
                watchdog.enter(watchdog.Stage.MODEL)
            self._latest |= dict(zip(batch, comm.allgather(mine), strict=False))
            self._pause()
        self._latest = {key: self._latest[key] for key in keys}
        return [self._latest[key] for key in keys]

    def outcome(self, stage: Stage, point: Floats) -> tuple[float, float]:
        """The log likelihood over a uniform map, and the share of near repeats."""
        if (key := self._key(stage, point)) not in self._journal:
            found = self._trials(stage, [point])[0] if np.abs(point).max() < _FURTHEST else None
            self._journal[key] = found and [float(found.scores.sum()), found.near_repeats]
        total, share = self._journal[key] or (-np.inf, 0.0)
        return total, share

    def slopes(self, stage: Stage, point: Floats, by: Sequence[int]) -> Slopes:
        if (key := self._key(stage, point, list(by))) not in self._journal:
            steps = _STEP * np.eye(len(point))[list(by)]
            base, *moved = self._trials(stage, [point, *(point + steps)])
            if base is None or None in moved:
                raise RunFailed("the solver failed in the fit. Try a larger --size.")
            scores = np.array([each.scores - base.scores for each in moved if each]) / _STEP
            centred = scores - scores.mean(axis=1, keepdims=True)
            weekly = np.array([np.bincount(self._weeks, each) for each in centred])
            prior = np.eye(len(by))
            # A forward difference gives the slope half a step further on.
            gradient = scores.sum(axis=1) + _STEP / 2 * np.square(centred).sum(axis=1)
            parts = (
                gradient - point[list(by)],
                centred @ centred.T + prior,
                weekly @ weekly.T + prior,
                np.array([each.near_repeats - base.near_repeats for each in moved if each]) / _STEP,
            )
            self._journal[key] = [each.tolist() for each in parts]
        return Slopes(*map(np.array, self._journal[key]))

    def climb(
        self, stage: Stage, start: Floats, most_steps: int, heed: Callable[[Floats], bool]
    ) -> tuple[Floats, int, float]:
        """Gives the best point, the steps taken, and the nats that one more would promise.

        `heed` sees each better point, and may end the search by saying True.
        """
        free, enough = list(stage.free), stage.slack * max(_ENOUGH, _ENOUGH_EACH * len(self._weeks))
        path, misses, promise = [start[free]], 0, 0.0

        def whole(part: Floats) -> Floats:
            point = start.copy()
            # Rounded, so that a replay on another processor finds it in the journal.
            point[free] = np.round(part, 6)
            return point

        def slopes(part: Floats) -> Slopes:
            found = self.slopes(stage, whole(part), free)
            visited = [*(each for each in path if not np.array_equal(each, part)), part]
            for before, after in pairwise(visited[-3:]):
                early, late = (self.slopes(stage, whole(p), free).gradient for p in (before, after))
                found = found.learning(after - before, early - late)
            return found

        def after_step(part: Floats) -> None:
            nonlocal misses, promise
            if np.array_equal(part, path[-1]):
                misses += 1
            else:
                path.append(part.copy())
                misses = 0
                promise = 0.0 if heed(whole(part)) else slopes(part).promise()
            if promise < enough or misses == _MOST_MISSES or len(path) > most_steps:
                raise StopIteration

        self.outcome(stage, whole(path[0]))
        if (promise := slopes(path[0]).promise()) >= enough:
            minimize(
                lambda part: part @ part / 2 - self.outcome(stage, whole(part))[0],
                path[0],
                method="dogleg",
                jac=lambda part: -slopes(part).gradient,
                hess=lambda part: slopes(part).information,
                callback=after_step,
                options={"max_trust_radius": 2.0},
            )
        return whole(path[-1]), len(path) - 1, promise
