"""Invent records by a branching process, which is quick and shares no code with the model."""

import datetime
from typing import NamedTuple

import numpy as np

from hpccrime.arrays import Floats, Ints
from hpccrime.fitting.records import Records

FIRST_DAY = datetime.date(2020, 1, 1)
_WARM_UP_DAYS = 200


class Offspring(NamedTuple):
    """Each burglary brings `share` more on average, after a mean wait of `days`. They lie a random
    walk of scale `metres` away, which is π/2 times that far on average."""

    share: float
    metres: float
    days: float


def as_records(
    days: Ints, points: Floats, length: int, first: datetime.date = FIRST_DAY
) -> Records:
    order = np.argsort(days, kind="stable")
    return Records(first, length, days[order], points[order], np.zeros(len(days), int))


def invent(
    seed: int,
    *kinds: Offspring,
    trend: float = 0.0,
    seasons: float = 0.2,
    radius: float = 3500.0,
    days: int = 730,
    yearly: float = 5000.0,
) -> Records:
    """Return the records of a round town with an uneven map of risk.

    Each area's log risk swings with periods of two to four years, and `trend` is the standard
    deviation of its change per year. `seasons` is the amplitude of the whole town's log rate.
    """
    random = np.random.default_rng(seed)
    count = round(yearly / 365 * (days + _WARM_UP_DAYS) * (1 - sum(k.share for k in kinds)))
    times = random.uniform(-_WARM_UP_DAYS, days, 10 * count)
    spots = radius * np.sqrt(random.random(len(times))) * _directions(random, len(times))
    points = np.column_stack([spots.real, spots.imag])
    logs = seasons * np.cos(2 * np.pi * times / 365.25)
    for _ in range(20):
        lasting, moving = (points @ random.normal(0, 1 / 700, 2) for _ in range(2))
        speed, phases = 2 * np.pi / random.uniform(2, 4), random.uniform(0, 2 * np.pi, 2)
        logs += 0.18 * np.cos(lasting + phases[0])
        logs += trend / speed / np.sqrt(10) * np.cos(moving + speed * times / 365 + phases[1])
    chosen = random.choice(len(times), count, p=np.exp(logs) / np.exp(logs).sum(), replace=False)
    generations = [(times[chosen], spots[chosen])]
    while kinds and len(generations[-1][0]):
        born = [_offspring(random, *generations[-1], kind, radius) for kind in kinds]
        generations.append(tuple(map(np.concatenate, zip(*born, strict=True))))
    times, spots = map(np.concatenate, zip(*generations, strict=True))
    is_kept = (times >= 0) & (times < days)
    points = np.column_stack([spots.real, spots.imag])
    return as_records(times[is_kept].astype(int), points[is_kept], days)


def _directions(random: np.random.Generator, count: int) -> Floats:
    return np.exp(2j * np.pi * random.random(count))


def _offspring(
    random: np.random.Generator, times: Floats, spots: Floats, kind: Offspring, radius: float
) -> tuple[Floats, Floats]:
    parents = np.repeat(np.arange(len(times)), random.poisson(kind.share, len(times)))
    walked = kind.metres * np.sqrt(2 * random.exponential(size=len(parents)))
    spots = spots[parents] + walked * (random.normal(size=(len(parents), 2)) @ [1, 1j])
    # Burglars who would leave the town are reflected at its edge.
    spots = np.where(abs(spots) > radius, radius**2 / spots.conj(), spots)
    return times[parents] + random.exponential(kind.days, len(parents)), spots


def shuffled_within_years(records: Records, seed: int) -> Records:
    """Return the records with their dates exchanged at random within each calendar year."""
    years = (np.datetime64(records.first) + records.days).astype("datetime64[Y]")
    order = np.lexsort((np.random.default_rng(seed).random(len(years)), years))
    return as_records(records.days, records.points[order], records.length, records.first)
