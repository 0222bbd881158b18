"""Forecasts past periods from the days before each, and scores the model and its rival methods."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpccrime.analysis.scoring import TOP_PERCENTS, hit_rates
from hpccrime.arrays import Floats
from hpccrime.fitting.cells import Cells
from hpccrime.fitting.city import City
from hpccrime.fitting.forecasting import Forecaster, ForecastPeriods
from hpccrime.fitting.rivals import Rivals
from hpccrime.fitting.zones import Zones

#: These scores of where burglaries happen are averaged per burglary; those of totals, per period.
_PLACE_SCORES = (*(f"top_{percent}" for percent in TOP_PERCENTS), "log_score")
_SCORES = (*_PLACE_SCORES, "total_error", "total_bias")
_BLOCK_DAYS, _FEWEST_BLOCKS, _RESAMPLES = 28, 6, 2000
_MOST_CALIBRATED_ZONES = 2000
_PROGRESS_SECONDS = 10.0


def _score_places(expected: Floats, areas: Floats, counts: Floats) -> tuple[list[float], Floats]:
    """Return a forecast map's `_PLACE_SCORES` and hit-rate curve, summed over the burglaries."""
    if not counts.any():
        return [0.0] * len(_PLACE_SCORES), np.zeros(1)
    rates = expected / areas * (areas.sum() / expected.sum())
    caught, is_struck = counts.sum() * hit_rates(rates, areas, counts), counts > 0
    logs = float(counts[is_struck] @ np.log(rates[is_struck]))
    return [*caught[list(TOP_PERCENTS)], logs], caught


def backtest(
    city: City,
    model: Forecaster,
    zones: Mapping[str, Zones],
    scored: Cells,
    periods: ForecastPeriods,
) -> tuple[dict[str, Any], dict[str, Floats], dict[str, Floats], int]:
    """Score the forecasts of all periods on the cells `scored`, which are `zones["cells"]`.

    Return the scores, the forecast and the recorded totals by kind of zone, and the number of days
    in those totals, which leave out any period that touches a gap in the records.
    """
    records, cells, days = city.records, zones["cells"], periods.days
    # The rival forecasts use the scored cells, so that a fit's coarser cells do not handicap them.
    rivals = Rivals(scored, replace(records, cells=scored.holding(records.points)), periods)
    random, logged = np.random.default_rng(0), time.monotonic()
    rows: dict[str, list[list[float]]] = defaultdict(list)
    caught: dict[str, Floats] = defaultdict(lambda: np.zeros(101))
    quantiles: dict[str, list[Floats]] = defaultdict(list)
    forecast = {name: np.zeros(each.shares.shape[0]) for name, each in zones.items()}
    recorded = {name: each.copy() for name, each in forecast.items()}
    weight_rows, whole_days = [], 0
    for day in range(periods.start, records.length, days):
        stop = min(day + days, records.length)
        own = model.expected(day, stop - day)
        forecasts = {"model": cells.shares @ own} | rivals.expected(day, stop - day)
        points = records.points_during(day, stop)
        counts = cells.count(points)
        is_whole = not records.is_in_gap[day:stop].any()
        weight_rows.append([len(points)] * len(_PLACE_SCORES) + [is_whole] * 2)
        for name, expected in forecasts.items():
            error = float(expected.sum() - len(points)) * is_whole
            places, hits = _score_places(expected, scored.areas, counts)
            caught[name] += hits
            rows[name].append([*places, abs(error), error])
        whole_days += is_whole * (stop - day)
        for name, each in zones.items() if is_whole else ():
            mean, count = each.shares @ own, each.count(points)
            forecast[name] += mean
            recorded[name] += count
            some = random.permutation(np.flatnonzero(mean))[:_MOST_CALIBRATED_ZONES]
            scatter = model.scatter(name, day, stop - day)
            quantiles[name].append(scatter.pit(mean[some], count[some], random))
        if time.monotonic() - logged > _PROGRESS_SECONDS:
            logged = time.monotonic()
            logging.getLogger("hpccrime").info("scored up to %s", records.date(stop - 1))

    def named(scores: Sequence[Any]) -> dict[str, Any]:
        """Key the scores by name. Scores of the city's total are None if every period has a gap."""
        pairs = zip(_SCORES, scores, strict=False)
        return {name: each if whole_days or name in _PLACE_SCORES else None for name, each in pairs}

    sums = {name: np.array(each) for name, each in rows.items()}
    weights = np.array(weight_rows, float)
    incidents = int(weights[:, 0].sum())
    results = {
        "periods": len(weights),
        "incidents": incidents,
        "scores": {name: named(_means(each, weights).tolist()) for name, each in sums.items()},
        "differences": {
            name: named(_bootstrap(sums["model"] - each, weights, days)[:-1])
            for name, each in sums.items()
            if name != "model"
        },
        "calibration": {
            name: {"central_90": float((np.abs(np.concatenate(each) - 0.5) < 0.45).mean())}
            for name, each in quantiles.items()
        },
        "tuning": rivals.tuning,
        "hit_rates": {k: (v / max(1, incidents)).round(6).tolist() for k, v in caught.items()},
    }
    return results, forecast, recorded, whole_days


def _means(sums: Floats, weights: Floats) -> Floats:
    return sums.sum(axis=-2) / np.maximum(weights.sum(axis=-2), 1)


def _bootstrap(gains: Floats, weights: Floats, days: int) -> list[dict[str, Any]]:
    """Return the model's mean scores minus a rival forecast's, with 95% bootstrap intervals."""
    count, estimates = len(gains), _means(gains, weights).tolist()
    if count < _FEWEST_BLOCKS:
        return [{"estimate": each, "interval": None} for each in estimates]
    # Periods are resampled in circular blocks, because neighbours' errors are correlated.
    length = min(math.ceil(_BLOCK_DAYS / days), count // _FEWEST_BLOCKS)
    blocks = (np.arange(count)[:, None] + np.arange(length)) % count
    chosen = np.random.default_rng(0).integers(0, count, (_RESAMPLES, round(count / length)))
    resampled = _means(*(each[blocks].sum(axis=1)[chosen] for each in (gains, weights)))
    ends = np.percentile(resampled, [2.5, 97.5], axis=0).T.tolist()
    return [{"estimate": e, "interval": i} for e, i in zip(estimates, ends, strict=True)]
