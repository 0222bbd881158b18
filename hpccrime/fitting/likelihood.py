"""The likelihood of where each day's burglaries fell, given how many there were.

Leaving the totals out is the same as giving each day a level of its own, so no season or trend
can pass for contagion.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.errors import RunFailed
from hpccrime.fitting.city import City, first_scored, first_tracked
from hpccrime.fitting.parameters import Values
from hpccrime.fitting.steady import Steady
from hpccrime.fitting.tracking import Tracker


@dataclass(frozen=True)
class Trial:
    """`scores` has each scored incident's log score over a uniform map."""

    scores: Floats
    near_repeats: float


def daily_shares(city: City, values: Values, stride: int = 1) -> Iterator[tuple[int, Floats]]:
    """For the first day of each stride that is scored."""
    length = city.records.length
    with Tracker(city, values, first_tracked(length), stride) as tracker:
        while True:
            if tracker.day >= first_scored(length):
                yield tracker.day, tracker.shares()
            if tracker.day + stride >= length:
                return
            tracker.observe()


def trial(city: City, values: Values, stride: int) -> Trial | None:
    """None where the solver fails."""
    records, areas = city.records, city.network.cells.areas
    try:
        shares = [
            each[records.cells[records.during(day, day + stride)]]
            for day, each in daily_shares(city, values, stride)
        ]
    except RunFailed:
        return None
    scores = np.log(np.concatenate(shares) / areas[records.cells[city.scored]] * areas.sum())
    if not values["strength"]:
        return Trial(scores, 0.0)
    rate = city.last_background(values)
    state = Steady.of(values, rate, city.network.spreader(values["reach"])(rate))
    return Trial(scores, state.near_repeats(areas))
