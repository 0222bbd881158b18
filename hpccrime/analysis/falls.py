"""Finds how strong an intervention must be for crime in its own region to fall by a given share.

The search is in the intervention's "cut", the share by which it lowers its target. The fall is
nearly proportional to that, so the secant method needs about three runs.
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


def next_cut(wanted: float, trials: Sequence[Sequence[float]]) -> float | None:
    """Return the cut to try after `trials`, or None if no cut gives the `wanted` fall."""
    if not trials:
        return min(wanted, DEEPEST_CUT)
    points = [(0.0, 0.0), *trials]
    high = min((cut for cut, fall in points if fall > wanted), default=math.inf)
    low = max(cut for cut, fall in points if fall <= wanted and cut < high)
    if low >= DEEPEST_CUT or len(trials) >= _MOST_TRIALS:
        return None
    (earlier, earlier_fall), (last, last_fall) = points[-2:]
    slope = (last_fall - earlier_fall) / (last - earlier)
    secant = last + (wanted - last_fall) / slope if slope > 0 else math.inf
    return min(secant if low < secant < high else (low + high) / 2, DEEPEST_CUT)
