"""The three rivals: forecasts without a model of burglars, which a backtest compares the model to.

Each is a Gaussian kernel density of past incidents, corrected at the city's edge, tuned on the
fit's days, and mixed with a uniform map so that no cell has a probability of 0. "Rolling" forgets
exponentially, "self-exciting" mixes many such kernels, and "frozen" is never updated.
"""

from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from hpccrime.arrays import Floats
from hpccrime.fitting.cells import Cells
from hpccrime.fitting.daily_totals import best_memory, recent_rates, tuning_periods
from hpccrime.fitting.forecasting import ForecastPeriods
from hpccrime.fitting.records import Records, first_scored

#: Gaussian kernels in space. Those centred on the incident's cell do better where addresses recur.
_SHAPES: tuple[dict[str, Any], ...] = (
    *({"width_m": width, "around": "incident"} for width in (50, 100, 140, 200, 400, 1000)),
    *({"width_m": width, "around": "cell"} for width in (0, 70, 95, 120)),
)
_MEMORIES = (2, 7, 20, 60, 150, 250, 400, 800, 100_000)
_KERNELS = [shape | {"memory_days": memory} for shape, memory in product(_SHAPES, _MEMORIES)]
_MOST_TUNED = 200_000
_FEWEST_HELD_OUT = 10


class _Kernels:
    """The density of the incidents before `day`, for each of the space-time kernels."""

    def __init__(self, cells: Cells, records: Records) -> None:
        self._cells, self._records, self.day = cells, records, 0
        self._edges = [cells.areas / cells.blurred(cells.areas, s["width_m"]) for s in _SHAPES]
        self._sums = np.zeros((len(_SHAPES), len(_MEMORIES), len(cells)), np.float32)
        self._kept = np.exp(-1 / np.array(_MEMORIES, np.float32))[:, None]

    def spread(self, start: int, stop: int) -> Floats:
        """Return maps of the incidents on days `start` to `stop` − 1, one per blurring kernel."""
        points = self._records.points_during(start, stop)
        cells, counts = self._cells, self._records.counts(start, stop, len(self._cells))
        maps = [
            cells.blurred(counts, width) if around == "cell" else cells.density(points, width)
            for width, around in map(dict.values, _SHAPES)
        ]
        return np.array(maps) * self._edges

    def shares(self, day: int) -> Floats:
        """Return each cell's probability for `day`: a row per kernel, then the uniform map's."""
        for past in range(self.day, day):
            if self._records.is_recorded[past]:
                self._sums *= self._kept
                # The 1e-20 prevents subnormal numbers, which are very slow to compute with.
                self._sums += (self.spread(past, past + 1) + 1e-20).astype(np.float32)[:, None]
        self.day = day
        rows = np.vstack([self._sums.reshape(-1, len(self._cells)), self._cells.areas], dtype="f4")
        rows /= rows.sum(axis=1, keepdims=True)
        return rows


def _with_uniform(chances: Floats, uniform: Floats) -> tuple[float, float]:
    """Return the best mean log probability from mixing in a uniform map, and that map's weight."""
    best = minimize_scalar(
        lambda log: -np.log(chances + np.exp(log) * (uniform - chances)).mean(),
        bounds=(-9, 0),
        options={"xatol": 0.02},
    )
    return -float(best.fun), float(np.exp(best.x))


def _mixture(parts: Floats, counts: Floats, costs: Floats) -> Floats:
    """Return the w > 0 that maximises the Poisson log likelihood counts·log(parts·w) − costs·w."""

    def cost(weights: Floats) -> tuple[float, Floats]:
        rates = parts @ weights + 1e-12
        return float(costs @ weights - counts @ np.log(rates)), costs - (counts / rates) @ parts

    start = np.full(len(costs), counts.sum() / costs.sum())
    bounds = [(1e-7, None)] * len(costs)
    return minimize(cost, start, method="L-BFGS-B", jac=True, bounds=bounds).x


class Rivals:
    def __init__(self, cells: Cells, records: Records, periods: ForecastPeriods) -> None:
        start, days, tuned_until = periods
        self._cells, self._records, self._kernels = cells, records, _Kernels(cells, records)
        self.tuning: dict[str, Any] = {}
        chances = self._past_chances(days, tuned_until)
        self._weights = {
            "self_exciting": self._self_exciting(chances),
            "rolling_density": self._rolling(chances),
        }
        self._frozen = self._frozen_density(start, tuned_until)
        counts, is_seen = records.recorded_totals, records.is_recorded
        rates = recent_rates(records, is_seen)
        origins, came, seen = tuning_periods(records, tuned_until, days)
        parts = np.column_stack([np.full(records.length + 1, rates[-1][tuned_until]), *rates])
        self._rates = {
            "self_exciting": parts @ _mixture(parts[origins], came, seen @ parts[origins]),
            "rolling_density": rates[best_memory(records, rates, tuned_until, days)],
            "frozen_density": np.full(len(parts), counts[:start].sum() / is_seen[:start].sum()),
        }

    def _past_chances(self, days: int, tuned_until: int) -> Floats:
        """Return the probability that each kernel gave each past incident, relative to uniform."""
        records, rows = self._records, []
        every = 1 + len(records.days[records.during(0, tuned_until)]) // _MOST_TUNED
        for day in range(first_scored(tuned_until), tuned_until, days):
            struck = records.cells[records.during(day, min(day + days, tuned_until))][::every]
            rows.append(self._kernels.shares(day)[:, struck].T)
        found = np.concatenate(rows).astype(float)
        return found / found[:, -1:]

    def _self_exciting(self, chances: Floats) -> Floats:
        count, kernels = chances.shape
        weights = _mixture(chances, np.full(count, 1 / count), np.ones(kernels))
        weights /= weights.sum()
        self.tuning["self_exciting"] = {
            "kernels": [
                kernel | {"weight": float(weight)}
                for kernel, weight in zip(_KERNELS, weights[:-1], strict=True)
                if weight > 1e-3
            ],
            "uniform": float(weights[-1]),
        }
        return weights

    def _rolling(self, chances: Floats) -> Floats:
        tried = [_with_uniform(each.copy(), np.ones(())) for each in chances.T[:-1]]
        best = tried.index(max(tried))
        weights = np.zeros(chances.shape[1])
        weights[[best, -1]] = 1 - tried[best][1], tried[best][1]
        self.tuning["rolling_density"] = _KERNELS[best] | {"uniform": tried[best][1]}
        return weights

    def _frozen_density(self, start: int, tuned_until: int) -> Floats:
        """Return a density map of all incidents before `start`, its blur tuned on held-out days."""
        split, areas = tuned_until - min(tuned_until // 3, 365), self._cells.areas
        # Those days may lie in a gap, so they reach back to at least some incidents.
        known = self._records.days[self._records.during(0, tuned_until)]
        split = min(split, int(known[-min(_FEWEST_HELD_OUT, len(known))]))
        later = self._records.cells[self._records.during(split, tuned_until)]
        uniform = areas / areas.sum()
        tried = [
            _with_uniform(each[later] / (each.sum() + 1e-300), uniform[later])
            for each in self._kernels.spread(0, split)
        ]
        best = tried.index(max(tried))
        density, share = self._kernels.spread(0, start)[best], tried[best][1]
        self.tuning["frozen_density"] = _SHAPES[best] | {"uniform": share}
        return (1 - share) * density / density.sum() + share * uniform

    def expected(self, day: int, days: int) -> dict[str, Floats]:
        """Return each rival's forecast by cell for `days` days from `day`. Call in date order."""
        shares = self._kernels.shares(day)
        maps = {name: weights.astype("f4") @ shares for name, weights in self._weights.items()}
        return {
            name: each.astype(float) * (days * self._rates[name][day])
            for name, each in (maps | {"frozen_density": self._frozen}).items()
        }
