"""Recorded incidents by day and cell, and the days on which nothing was being recorded."""

import datetime
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from hpccrime.arrays import Array, Flags, Floats, Ints
from hpccrime.cautions import caution
from hpccrime.errors import InputError
from hpccrime.fitting.cells import Cells

#: Days count as a gap once so many incidents were due in them, and under this share came.
_DUE, _FEW = 20.0, 0.1
#: The days over which the usual rate is judged.
_MONTH = 28
_MOST_NAMED = 5
FEWEST_INCIDENTS, FEWEST_DAYS = 200, 112


@dataclass(frozen=True)
class Records:
    """The incidents of `length` days from `first`, in order of their `days`, which count from 0."""

    first: datetime.date
    length: int
    days: Ints
    points: Floats
    cells: Ints

    def date(self, day: int) -> datetime.date:
        return self.first + datetime.timedelta(int(day))

    def day(self, date: datetime.date) -> int:
        return (date - self.first).days

    def during(self, start: int, stop: int) -> slice:
        """The incidents of the days from `start` up to, but without, `stop`."""
        return slice(*self._starts[np.clip([start, stop], 0, self.length)].tolist())

    def between(self, start: int, stop: int) -> Self:
        part = self.during(start, stop)
        return replace(
            self,
            first=self.date(start),
            length=stop - start,
            days=self.days[part] - start,
            points=self.points[part],
            cells=self.cells[part],
        )

    def counts(self, start: int, stop: int, size: int) -> Floats:
        return np.bincount(self.cells[self.during(start, stop)], minlength=size).astype(float)

    @cached_property
    def _starts(self) -> Ints:
        return np.searchsorted(self.days, np.arange(self.length + 1))

    @cached_property
    def totals(self) -> Floats:
        return np.diff(self._starts).astype(float)

    @cached_property
    def is_missing(self) -> Flags:
        """Judged from each day and those before it, so that no forecast depends on later ones."""
        return _quiet_days(self.totals) > 0

    def gaps(self) -> list[tuple[int, int]]:
        """The first and the last day of each, with the quiet days before it could be told."""
        lengths = _quiet_days(self.totals)
        ends = np.flatnonzero((lengths > 0) & (np.append(lengths[1:], 0) != lengths + 1))
        return [(int(end - lengths[end] + 1), int(end)) for end in ends]

    @cached_property
    def is_in_gap(self) -> Flags:
        """In hindsight. For scoring alone."""
        found = np.zeros(self.length, bool)
        for start, last in self.gaps():
            found[start : last + 1] = True
        return found


def _quiet_days(totals: Floats) -> Ints:
    """For each day of a gap, how long that has lasted; 0 for the others."""
    lengths = np.zeros(len(totals), np.int64)
    count = exposure = due = came = 0.0
    quiet = 0
    for day, total in enumerate(totals.tolist()):
        # A burst must not make ordinary days look like a gap, so the rate is a cautious one.
        rate = count / exposure if exposure >= _MONTH / 2 else 0.0
        due, came, quiet = due + rate, came + total, quiet + 1
        if came <= _FEW * due and total <= rate / 2 and rate:
            lengths[day] = quiet if due >= _DUE else 0
            continue
        fading = (1 - 1 / (2 * _MONTH)) ** quiet
        if due - rate >= _DUE:
            came, quiet, fading = total, 1, 1 - 1 / (2 * _MONTH)
        count = count * fading + min(came, 5 * due + 5 if rate else came)
        exposure = exposure * fading + quiet
        due = came = quiet = 0
    return lengths


def as_records(
    points: Floats, dates: Array, cells: Cells, last: datetime.date, known: datetime.date, name: str
) -> Records:
    """Up to the day `last`. Where they begin is judged from the days up to `known` alone."""
    early = np.sort(dates[dates <= np.datetime64(known)])
    if not len(early):
        raise InputError(f"{name} has no incident up to {known}. Check the dates and the city.")
    _require_days(early, name)
    first = _beginning(early)
    if strays := int((early < first).sum()):
        caution(
            f"{name}: {strays:,} scattered incidents before {first}, where the records begin in "
            "earnest, are left out."
        )
    days = (dates - first).astype(np.int64)
    order = np.lexsort((*points.T, days))  # Sums must not depend on the order of the rows.
    order = order[days[order] >= 0]
    start = first.item()
    return Records(
        start, (last - start).days + 1, days[order], points[order], cells.holding(points[order])
    )


def _beginning(dates: Array) -> Any:
    """Files of a few years often hold a few offences that were reported long after."""
    ahead = np.searchsorted(dates, dates + np.timedelta64(_MONTH, "D")) - np.searchsorted(
        dates, dates
    )
    if (usual := np.median(ahead)) < 8:
        return dates[0]
    begun = int(np.argmax(ahead >= usual / 4))
    # The month that is looked at may only end in the records.
    run = min(5, len(dates) - begun - 1)
    waits = (dates[begun + run :] - dates[begun : len(dates) - run]).astype(float)
    next_waits = np.diff(dates[begun:], append=dates[-1]).astype(float)[: len(waits)]
    pace = _MONTH / usual
    is_dense = (waits <= 1 + 4 * run * pace) & (next_waits <= 1 + 8 * pace)
    return dates[begun + int(np.argmax(is_dense))]


def _require_days(dates: Array, name: str) -> None:
    if len(dates) < 20:
        return
    in_month = (dates - dates.astype("datetime64[M]")).astype(np.int64)
    to_end = (
        (dates + np.timedelta64(1, "D")).astype("datetime64[M]") != dates.astype("datetime64[M]")
    ).mean()
    shares = {
        "month": max(np.bincount(in_month).max() / len(dates), to_end),
        "week": np.bincount(dates.astype(np.int64) % 7).max() / len(dates),
    }
    for period, share in shares.items():
        if share > 0.8:
            raise InputError(
                f"{name}: its dates have no days: {share:.0%} fall on one day of the {period}, "
                f"such as {dates[len(dates) // 2]}. A burglary's effect fades within weeks, so "
                "each incident needs its day. Ask the publisher for days, or set date_column."
            )


def require_enough(records: Records, stop: int, name: str) -> None:
    """Before the day `stop`."""
    count, days = int(records.totals[:stop].sum()), int((~records.is_missing[:stop]).sum())
    if count < FEWEST_INCIDENTS or days < FEWEST_DAYS:
        raise InputError(
            f"{name} has too few incidents: {count:,} in {days:,} days, from {records.first} to "
            f"{records.date(stop - 1)}. It takes {FEWEST_INCIDENTS} in {FEWEST_DAYS} days, and "
            "thousands to determine much. Give a longer record, or a larger area."
        )
    # The first half only builds up the background, so the rest must hold its share.
    if (later := int(records.totals[stop // 2 : stop].sum())) < FEWEST_INCIDENTS / 4:
        raise InputError(
            f"{name} has too few incidents in the later half of its days: {later} from "
            f"{records.date(stop // 2)} to {records.date(stop - 1)}. Give newer records, or an "
            "earlier date."
        )


def due_at_end(records: Records) -> float:
    """The incidents that the days after the last one would usually have had."""
    last = int(records.days[-1])
    return (records.length - 1 - last) * len(records.days) / (last + 1)


def warn_of_quiet_end(records: Records, name: str) -> None:
    """Too short to count as a gap, and yet likelier one than not."""
    last, due = int(records.days[-1]), due_at_end(records)
    if due >= _DUE / 4 and not records.is_missing[-1]:
        caution(
            f"{name} has no incident after {records.date(last)}, though {due:.0f} were due. Those "
            "days are taken as free of burglary: check that the file reaches so far."
        )


def warn_of_gaps(records: Records, name: str) -> None:
    if gaps := records.gaps():
        named = [
            f"{records.date(start)}" + f" to {records.date(last)}" * (last > start)
            for start, last in gaps[:_MOST_NAMED]
        ]
        more = f" and {len(gaps) - _MOST_NAMED} more" * (len(gaps) > _MOST_NAMED)
        caution(
            f"{name} has a gap in its records, with hardly any incident: {', '.join(named)}{more}. "
            "Those days are taken as unrecorded, not as free of burglary: the model runs on "
            "through them, and their totals are not scored."
        )
