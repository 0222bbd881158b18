"""The likelihood of the places of each day's burglaries, given that day's total.

Conditioning on the totals is the same as giving each day its own overall rate, so no season or
trend can be mistaken for contagion.
"""

from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.errors import RunFailed
from hpccrime.fitting.background import final_background
from hpccrime.fitting.city import City
from hpccrime.fitting.parameters import Values
from hpccrime.fitting.records import first_scored
from hpccrime.fitting.tracking import Tracker


class Trial(NamedTuple):
    #: For each scored incident, log(the model's density at its place / a uniform density).
    scores: Floats
    near_repeat_share: float


def daily_shares(city: City, values: Values, stride: int = 1) -> Iterator[tuple[int, Floats]]:
    """Yield every `stride`th scored day, and the probability that a burglary is in each cell."""
    length = city.records.length
    with closing(Tracker(city, values, length, stride)) as tracker:
        for day in range(first_scored(length), length, stride):
            tracker.advance_to(day)
            yield day, tracker.shares()


def run_trial(city: City, values: Values, stride: int) -> Trial | None:
    """Score the records under one set of parameter values. Return None if the solver fails."""
    records, areas = city.records, city.cells.areas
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
    state = city.mesh.steady_state(values, final_background(city, values))
    return Trial(scores, state.near_repeat_share(areas))
