"""Finds how strong an intervention must be for crime in its own region to fall by a given share.

The search is in the intervention's "cut", the share by which it lowers its target. The fall is
nearly a·cut/(1 + b·cut), so a secant through the reciprocals of both needs about three runs.
"""

import math
from collections.abc import Sequence

from hpccrime.analysis.comparison import windows, zones
from hpccrime.storage.results import Results

#: A cut of 1 could leave no attractiveness, which the model divides by.
DEEPEST_CUT = 0.99
#: A fall counts as reached within this fraction of itself, so 25% is 24.96% to 25.04%.
_TOLERANCE = 0.0016
_MOST_TRIALS = 12


def strength_of(kind: str, cut: float) -> float:
    """Return the strength that makes a cut, rounded so that every machine resumes the same case."""
    return float(f"{-math.log1p(-cut) if kind == 'deterrence' else cut:.6g}")


def fall_in_region(scenario: Results, baseline: Results, index: int) -> float:
    """Return the share by which crime fell in intervention `index`'s region, while it acted."""
    acting = scenario.case.intervention[index]
    end = min(acting.end or math.inf, scenario.case.time.end)
    after, before = (
        float(each.crime()[zones(scenario, [index], each.run, 0.0)[0]].sum())
        for each in windows((scenario, baseline), acting.start, end)
    )
    return 1 - after / before if before else 0.0


def is_reached(wanted: float, trials: Sequence[Sequence[float]]) -> bool:
    """Return whether the last of the `trials`, each a cut and its fall, gave the `wanted` fall."""
    return bool(trials) and abs(trials[-1][1] - wanted) <= _TOLERANCE * wanted


def _secant(wanted: float, trials: Sequence[Sequence[float]]) -> float:
    """Return the cut for the `wanted` fall by the last two trials; infinity if there is none."""
    if any(fall <= 0 for _, fall in trials[-2:]):
        return math.inf
    # A single trial is joined to the origin, for a fall that is proportional to the cut.
    (x0, y0), (x1, y1) = [(0.0, 0.0), *((1 / cut, 1 / fall) for cut, fall in trials[-2:])][-2:]
    reciprocal = x1 + (1 / wanted - y1) * (x1 - x0) / (y1 - y0) if y1 != y0 else 0.0
    return 1 / reciprocal if reciprocal > 0 else math.inf


def next_cut(wanted: float, trials: Sequence[Sequence[float]]) -> float | None:
    """Return the cut to try after `trials`, or None if no cut gives the `wanted` fall."""
    if not trials:
        return min(wanted, DEEPEST_CUT)
    points = [(0.0, 0.0), *trials]
    high = min((cut for cut, fall in points if fall > wanted), default=math.inf)
    low = max(cut for cut, fall in points if fall <= wanted and cut < high)
    if low >= DEEPEST_CUT or len(trials) >= _MOST_TRIALS:
        return None
    secant = _secant(wanted, trials)
    return min(secant if low < secant < high else (low + high) / 2, DEEPEST_CUT)
