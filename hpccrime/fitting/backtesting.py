"""Forecasts each period from the days before it, and scores that beside the rivals."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hpccrime.analysis.scoring import TOP_PERCENTS, hit_rates
from hpccrime.arrays import Floats
from hpccrime.fitting.cells import Cells
from hpccrime.fitting.city import City
from hpccrime.fitting.forecasting import Forecaster
from hpccrime.fitting.parameters import Values
from hpccrime.fitting.rivals import Rivals
from hpccrime.fitting.zones import Zones

#: Scores that are means over the burglaries. The error of the totals is one over the periods.
_OF_PLACES = (*(f"top_{percent}" for percent in TOP_PERCENTS), "log_score")
_BLOCK_DAYS, _FEWEST_BLOCKS, _RESAMPLES = 28, 6, 2000
_MOST_RANKS = 2000


class Outcome(NamedTuple):
    """The scores, and for each kind of zone the model's and the recorded totals over `days`.

    Those leave out the periods that touch a gap in the records.
    """

    found: dict[str, Any]
    expected: dict[str, Floats]
    recorded: dict[str, Floats]
    days: int


def _of_places(expected: Floats, areas: Floats, counts: Floats) -> tuple[list[float], Floats]:
    """Sums over the burglaries: the scores, and those caught in each top percent of the area."""
    if not counts.any():
        return [0.0] * len(_OF_PLACES), np.zeros(1)
    rates = expected / areas * (areas.sum() / expected.sum())
    caught, is_struck = counts.sum() * hit_rates(rates, areas, counts), counts > 0
    logs = float(counts[is_struck] @ np.log(rates[is_struck]))
    return [*caught[list(TOP_PERCENTS)], logs], caught


def backtest(
    city: City,
    values: Values,
    zones: Mapping[str, Zones],
    scored: Cells,
    *,
    start: int,
    days: int,
    tuned_until: int,
    tell: Callable[[int], None],
) -> Outcome:
    """To the end of the records. Places are scored on `zones["cells"]`, which are `scored`.

    The rivals work on those, so that a coarse fit does not hold them back.
    """
    records, cells = city.records, zones["cells"]
    when = {"start": start, "days": days, "tuned_until": tuned_until}
    rivals = Rivals(scored, replace(records, cells=scored.holding(records.points)), **when)
    random = np.random.default_rng(0)
    rows: dict[str, list[list[float]]] = {}
    came, ranks = [], {name: list[Floats]() for name in zones}
    caught: dict[str, Floats] = {}
    whole_days = 0
    foretold, recorded = (
        {name: np.zeros(each.shares.shape[0]) for name, each in zones.items()} for _ in range(2)
    )
    with Forecaster(city, values, zones, **when) as model:
        for day in range(start, records.length, days):
            stop = min(day + days, records.length)
            own = model.expected(day, stop - day)
            forecasts = {"model": cells.shares @ own} | rivals.expected(day, stop - day)
            points = records.points[records.during(day, stop)]
            counts = cells.count(points)
            is_whole = not records.is_in_gap[day:stop].any()
            came.append([len(points), is_whole])
            for name, expected in forecasts.items():
                error = float(expected.sum() - len(points)) * is_whole
                places, hits = _of_places(expected, scored.areas, counts)
                caught[name] = caught.get(name, np.zeros(101)) + hits
                rows.setdefault(name, []).append([*places, abs(error), error])
            whole_days += is_whole * (stop - day)
            for name, each in zones.items() if is_whole else ():
                mean, count = each.shares @ own, each.count(points)
                foretold[name] += mean
                recorded[name] += count
                some = random.permutation(np.flatnonzero(mean))[:_MOST_RANKS]
                ranks[name].append(model.scatter[name].ranks(mean[some], count[some], random))
            tell(stop)
    sums = {name: np.array(each) for name, each in rows.items()}
    weights = np.array(came, float)[:, [0] * len(_OF_PLACES) + [1, 1]]
    names = (*_OF_PLACES, "total_error", "total_bias")
    # Every period may have touched a gap.
    unscored = dict.fromkeys(() if weights[:, -1].any() else names[-2:])
    found = {
        "periods": len(came),
        "incidents": int(weights[:, 0].sum()),
        "scores": {
            name: dict(zip(names, _means(each, weights).tolist(), strict=True)) | unscored
            for name, each in sums.items()
        },
        "differences": {
            name: dict(zip(names[:-1], _paired(sums["model"] - each, weights, days), strict=False))
            | {key: None for key in unscored if key in names[:-1]}
            for name, each in sums.items()
            if name != "model"
        },
        "calibration": {
            name: {"central_90": float((np.abs(np.concatenate(each) - 0.5) < 0.45).mean())}
            for name, each in ranks.items()
            if each
        },
        "tuning": rivals.tuning,
        "hit_rates": {
            name: (each / max(1, weights[:, 0].sum())).round(6).tolist()
            for name, each in caught.items()
        },
    }
    return Outcome(found, foretold, recorded, whole_days)


def _means(sums: Floats, weights: Floats) -> Floats:
    """Over the periods, which are on the last axis but one."""
    means: Floats = sums.sum(axis=-2) / np.maximum(weights.sum(axis=-2), 1)
    return means


def _paired(gains: Floats, weights: Floats, days: int) -> list[dict[str, Any]]:
    """95% intervals by a circular block bootstrap, since near periods err alike."""
    count, estimates = len(gains), _means(gains, weights).tolist()
    if count < _FEWEST_BLOCKS:
        return [{"estimate": each, "interval": None} for each in estimates]
    length = min(-(-_BLOCK_DAYS // days), count // _FEWEST_BLOCKS)
    blocks = (np.arange(count)[:, None] + np.arange(length)) % count
    chosen = np.random.default_rng(0).integers(0, count, (_RESAMPLES, round(count / length)))
    resampled = _means(*(each[blocks].sum(axis=1)[chosen] for each in (gains, weights)))
    ends = np.percentile(resampled, [2.5, 97.5], axis=0).T.tolist()
    return [{"estimate": e, "interval": i} for e, i in zip(estimates, ends, strict=True)]
