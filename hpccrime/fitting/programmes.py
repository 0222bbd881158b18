"""A past programme's areas, the burglaries recorded in them, and what it changed there."""

import math
from typing import Any, NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from hpccrime.analysis.placebos import FEWEST_PLACEBOS, Counts, Placebos, displacement_difference
from hpccrime.arrays import Array, Flags, Floats
from hpccrime.fitting.records import Records
from hpccrime.fitting.zones import daily_counts
from hpccrime.storage.gis_outputs import as_rows

#: The expectation rests on up to three years before a programme, and needs a quarter of one. An
#: area's risk drifts, so a day's weight fades over a year.
_BASELINE_DAYS, FEWEST_BASELINE_DAYS, _MEMORY_DAYS = 1095, 91, 365.0
#: A placebo, and the land that it is compared with, each need this many earlier burglaries.
FEWEST_EARLIER = 5
#: More placebos than this add only time, so a file of many small districts is sampled.
_MOST_PLACEBOS = 400
#: A programme may have been sent where the last quarter, half or whole year was bad.
_SPIKE_DAYS = (91, 182, 365)
#: Those three are each tested at 2.5% and not 5%, or one district in ten would be warned of.
_SPIKE_WIDENING = 1.96 / 1.645
ZONES = ("region", "ring", "together")


class Periods(NamedTuple):
    """An earlier period from the day `first`, and a later one from `start` until `stop`. An earlier
    day counts with the weight exp(−age / `memory`)."""

    first: int
    start: int
    stop: int
    memory: float = math.inf

    @classmethod
    def with_baseline(cls, start: int, stop: int) -> "Periods":
        return cls(max(0, start - _BASELINE_DAYS), start, stop, _MEMORY_DAYS)

    def unweighted(self) -> "Periods":
        return self._replace(memory=math.inf)

    def weights(self, days: Array) -> Floats:
        """Return the weight of each of these days in the earlier period, which is 0 outside it."""
        ages = self.start - 1 - days
        return np.exp(-np.abs(ages) / self.memory) * ((ages >= 0) & (days >= self.first))


class Spike(NamedTuple):
    """A treated district had `percent` more burglaries than usual in the last `days` before."""

    district: int
    days: int
    percent: float


class _Areas(NamedTuple):
    """The burglaries on each day in some areas, and in the land that each is compared with."""

    own: Floats
    others: Floats

    def counts(self, periods: Periods) -> Counts:
        days = np.arange(self.own.shape[1])
        weights = periods.weights(days), (days >= periods.start) & (days < periods.stop)
        return Counts(*(daily @ each for daily in self for each in weights))


class Programme:
    """A programme in the `districts` that are treated, with a ring of `width` metres around them.

    The *untreated land* is the other districts, without the ring. No expectation, and no placebo,
    uses a burglary in the region or its ring after the start.
    """

    def __init__(
        self, records: Records, districts: Array, is_treated: Flags, width: float, periods: Periods
    ) -> None:
        self.periods, self._is_recorded = periods, ~records.is_in_gap
        self.region: BaseGeometry = shapely.union_all(districts[is_treated])
        reached = self.region.buffer(width)
        self.ring: BaseGeometry = reached.difference(self.region)
        untreated = np.flatnonzero(~is_treated)
        is_other = ~shapely.intersects_xy(reached, *records.points.T)
        is_other &= shapely.intersects_xy(
            shapely.union_all(districts[untreated]), *records.points.T
        )
        elsewhere = records.only(is_other)
        others = elsewhere.totals

        def as_zones(region: Floats, together: Floats, others: Floats) -> dict[str, _Areas]:
            daily = (region, together - region, together)
            return {zone: _Areas(own, others) for zone, own in zip(ZONES, daily, strict=True)}

        shapes = np.array([self.region, reached, *districts[is_treated]], dtype=object)
        daily = daily_counts(records, shapes)
        self._zones = as_zones(daily[:1], daily[1:2], others[None])
        self._districts = _Areas(daily[2:], np.broadcast_to(others, daily[2:].shape))

        tried = untreated[:: 1 + (len(untreated) - 1) // _MOST_PLACEBOS or 1]
        own, together = (
            daily_counts(elsewhere, each)
            for each in (districts[tried], shapely.buffer(districts[tried], width))
        )
        counts = _Areas(own, others - together).counts(periods.unweighted())
        is_usable = np.minimum(counts.before, counts.others_before) >= FEWEST_EARLIER
        #: The indices of the districts that serve as placebos.
        self.placebos = tried[is_usable]
        self._placebos = as_zones(own[is_usable], together[is_usable], others - together[is_usable])

    def has_enough_placebos(self) -> bool:
        return len(self.placebos) >= FEWEST_PLACEBOS

    def counts(self, zone: str, periods: Periods | None = None) -> Counts:
        return self._zones[zone].counts(periods or self.periods)

    def placebo_counts(self, zone: str, periods: Periods | None = None) -> Counts:
        return self._placebos[zone].counts(periods or self.periods)

    def _effects(self, areas: _Areas, zone: str) -> list[dict[str, Any]]:
        counts, placebos = areas.counts(self.periods), Placebos(self.placebo_counts(zone))
        columns = {
            "recorded": counts.after.astype(int),
            "expected": counts.expected(),
            "change": counts.after - counts.expected(),
            "percent": counts.percent(),
            "interval": placebos.interval(counts),
            "smallest_detectable_percent": placebos.smallest_detectable(counts),
            "recorded_before": areas.counts(self.periods.unweighted()).before.astype(int),
        }
        return as_rows(columns)

    def effect(self, zone: str) -> dict[str, Any]:
        return self._effects(self._zones[zone], zone)[0]

    def effects_by_district(self) -> list[dict[str, Any]]:
        return self._effects(self._districts, "region")

    def displacement_difference(self) -> dict[str, Any]:
        """Return the weighted displacement difference, against as many recorded days before."""
        _, start, stop, _ = self.periods
        later = int(self._is_recorded[start:stop].sum())
        earlier = np.flatnonzero(self._is_recorded[:start])[-later:]
        periods = Periods(int(earlier[0]), start, stop)
        counts = {zone: self.counts(zone, periods) for zone in ZONES}
        pairs = {"region": counts["region"][:2], "ring": counts["ring"][:2]}
        pairs["untreated"] = counts["region"][2:]
        placebos, days = self.placebo_counts("together", periods), len(earlier)
        return displacement_difference(counts["together"], placebos, later / days) | {
            "days_before": days,
            "counts": {name: [int(each[0]) for each in pair] for name, pair in pairs.items()},
        }

    def spikes(self) -> list[Spike] | None:
        """Return the treated districts that were unusually high just before the start, or None if
        the records before it are too short to tell."""
        start, found = self.periods.start, {}
        if not (spans := [each for each in _SPIKE_DAYS if start - each >= FEWEST_BASELINE_DAYS]):
            return None
        for days in reversed(spans):
            periods = Periods.with_baseline(start - days, start)
            counts = self._districts.counts(periods)
            ends = Placebos(self.placebo_counts("region", periods)).interval(
                counts, _SPIKE_WIDENING
            )
            for k in np.flatnonzero(ends[:, 0] > 0).tolist():
                found[k] = Spike(k, days, float(counts.percent()[k]))
        return sorted(found.values())

    def course(self, zone: str, days: int) -> tuple[Array, Floats, Floats]:
        """Return the first day, the recorded and the expected burglaries of each whole stretch of
        `days` days, before and after the start."""
        first, start, stop, _ = self.periods
        starts = np.arange(first + (start - first) % days, stop - days + 1, days)
        own, others = (
            daily[0, starts[:, None] + np.arange(days)].sum(axis=1) for daily in self._zones[zone]
        )
        return starts, own, others * self.counts(zone).ratio()
