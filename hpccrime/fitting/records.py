"""Recorded incidents by day and cell, and the gaps: days on which recording had stopped."""

import datetime
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hpccrime.arrays import Array, Flags, Floats, Ints
from hpccrime.errors import InputError, caution
from hpccrime.fitting.cells import Cells

WEEK = 7
#: A run of quiet days is a gap once `_DUE` incidents were expected in it and at most 10% occurred.
_DUE, _FEW = 20.0, 0.1
_MONTH = 28
_MOST_NAMED = 5
FEWEST_INCIDENTS, FEWEST_DAYS = 200, 112
_MOST_UNSCORED_WEEKS = 52
#: If fewer incidents than this follow a gap in the records, they are strays: the records end there.
STRAGGLERS = 20


@dataclass(frozen=True)
class Records:
    """The incidents of `length` days, sorted by `days`, which count from 0 at the date `first`."""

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
        return slice(*(int(self._starts[min(max(day, 0), self.length)]) for day in (start, stop)))

    def points_during(self, start: int, stop: int) -> Floats:
        return self.points[self.during(start, stop)]

    def between(self, start: int, stop: int) -> "Records":
        part = self.during(start, stop)
        incidents = self.days[part] - start, self.points[part], self.cells[part]
        return Records(self.date(start), stop - start, *incidents)

    def only(self, is_kept: Flags) -> "Records":
        incidents = self.days[is_kept], self.points[is_kept], self.cells[is_kept]
        return Records(self.first, self.length, *incidents)

    def counts(self, start: int, stop: int, size: int) -> Floats:
        return np.bincount(self.cells[self.during(start, stop)], minlength=size).astype(float)

    @cached_property
    def _starts(self) -> Ints:
        return np.searchsorted(self.days, np.arange(self.length + 1))

    @cached_property
    def totals(self) -> Floats:
        return np.diff(self._starts).astype(float)

    @cached_property
    def is_recorded(self) -> Flags:
        """Whether each day is outside a gap in recording, judged without looking at later days."""
        return _days_into_gap(self.totals) == 0

    @cached_property
    def recorded_totals(self) -> Floats:
        return self.totals * self.is_recorded

    def gaps(self) -> list[tuple[int, int]]:
        """Return the first and last day of each gap in recording, judged with hindsight."""
        lengths = _days_into_gap(self.totals)
        ends = np.flatnonzero((lengths > 0) & (np.append(lengths[1:], 0) != lengths + 1))
        return [(int(end - lengths[end] + 1), int(end)) for end in ends]

    @cached_property
    def is_in_gap(self) -> Flags:
        """Whether each day is in a gap, judged with hindsight. A forecast must not use this."""
        found = np.zeros(self.length, bool)
        for start, last in self.gaps():
            found[start : last + 1] = True
        return found


def first_scored(length: int) -> int:
    """Return the first day that enters the likelihood, in records of `length` days.

    Earlier days only build up the background and B. Scoring them would favour parameters that suit
    a background made from a few months, while forecasts have a much longer history.
    """
    return WEEK * min(length // (2 * WEEK), _MOST_UNSCORED_WEEKS)


def fading_sums(daily: Floats | Flags, memory: float) -> Floats:
    """Return the running sums of a daily series, in which a day's weight is exp(−age / memory)."""
    from scipy.signal import lfilter

    return lfilter([1.0], [1.0, -np.exp(-1 / memory)], daily)


def _days_into_gap(totals: Floats) -> Ints:
    """Return for each day how long a gap in recording has lasted, or 0 if none is detected yet."""
    lengths = np.zeros(len(totals), np.int64)
    count = exposure = due = came = 0.0
    quiet = 0
    for day, total in enumerate(totals.tolist()):
        rate = count / exposure if exposure >= _MONTH / 2 else 0.0
        due, came, quiet = due + rate, came + total, quiet + 1
        if came <= _FEW * due and total <= rate / 2 and rate:
            lengths[day] = quiet if due >= _DUE else 0
            continue
        fading = (1 - 1 / (2 * _MONTH)) ** quiet
        if due - rate >= _DUE:
            came, quiet, fading = total, 1, 1 - 1 / (2 * _MONTH)
        # Cap the count, or a burst would raise the rate until ordinary days looked like a gap.
        count = count * fading + min(came, 5 * due + 5 if rate else came)
        exposure = exposure * fading + quiet
        due = came = quiet = 0
    return lengths


def as_records(
    points: Floats, dates: Array, cells: Cells, last: datetime.date, known: datetime.date, name: str
) -> Records:
    """Return the records from the day when steady recording begins to the date `last`.

    That first day is judged from the dates up to `known`, and stray incidents before it are
    dropped. None of `dates` may be after `last`.
    """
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
    # Sort by place within each day, so that the file's row order cannot change how sums round.
    order = np.lexsort((*points.T, days))
    order = order[days[order] >= 0]
    length = (last - first.item()).days + 1
    return Records(first.item(), length, days[order], points[order], cells.holding(points[order]))


def without_stragglers(records: Records) -> Records:
    """End the records at any gap that only a few incidents follow, such as mistyped dates."""
    for start, _ in records.gaps()[::-1]:
        if records.totals[start:].sum() < STRAGGLERS:
            records = records.between(0, start)
    return records


def _beginning(dates: Array) -> Any:
    """Return the date when steady recording begins. Files often hold a few much older offences."""
    month_later = dates + np.timedelta64(_MONTH, "D")
    ahead = np.searchsorted(dates, month_later) - np.searchsorted(dates, dates)
    if (usual := np.median(ahead)) < 8:
        return dates[0]
    begun = int(np.argmax(ahead >= usual / 4))
    # Steady recording may start late in the first busy month: find incidents in close succession.
    run = min(5, len(dates) - begun - 1)
    waits = (dates[begun + run :] - dates[begun : len(dates) - run]).astype(float)
    next_waits = np.diff(dates[begun:], append=dates[-1]).astype(float)[: len(waits)]
    pace = _MONTH / usual
    is_dense = (waits <= 1 + 4 * run * pace) & (next_waits <= 1 + 8 * pace)
    return dates[begun + int(np.argmax(is_dense))]


def _require_days(dates: Array, name: str) -> None:
    if len(dates) < 20:
        return
    months = dates.astype("datetime64[M]")
    in_month = (dates - months).astype(np.int64)
    to_end = ((dates + np.timedelta64(1, "D")).astype("datetime64[M]") != months).mean()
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
    count, days = int(records.totals[:stop].sum()), int(records.is_recorded[:stop].sum())
    if count < FEWEST_INCIDENTS or days < FEWEST_DAYS:
        raise InputError(
            f"{name} has too few incidents: {count:,} in {days:,} days, from {records.first} to "
            f"{records.date(stop - 1)}. It takes {FEWEST_INCIDENTS} in {FEWEST_DAYS} days, and "
            "thousands to determine much. Give a longer record, or a larger area."
        )
    # The likelihood skips up to the first half of the days, so the rest needs enough incidents.
    if (later := int(records.totals[stop // 2 : stop].sum())) < FEWEST_INCIDENTS / 4:
        raise InputError(
            f"{name} has too few incidents in the later half of its days: {later} from "
            f"{records.date(stop // 2)} to {records.date(stop - 1)}. Give newer records, or an "
            "earlier date."
        )


def due_at_end(records: Records) -> float:
    """Return the incidents expected, at the usual rate, from the last one to the records' end."""
    last = int(records.days[-1])
    return (records.length - 1 - last) * len(records.days) / (last + 1)


def warn_of_quiet_end(records: Records, name: str) -> None:
    """Warn if the last days have no incident, and are probably a gap too short to be detected."""
    last, due = int(records.days[-1]), due_at_end(records)
    if due >= _DUE / 4 and records.is_recorded[-1]:
        caution(
            f"{name} has no incident after {records.date(last)}, though {due:.0f} were due. Those "
            "days are taken as free of burglary: check that the file reaches so far."
        )


def warn_of_thin_end(records: Records, name: str) -> None:
    """Warn if the last weeks have under half of the count before them, far beyond chance."""
    if due_at_end(records) >= _DUE / 4 or not records.is_recorded[-1]:
        return
    for days in (_MONTH, 2 * WEEK, WEEK):
        usual = days * records.totals[-days - _MONTH : -days].sum() / _MONTH
        if (count := records.totals[-days:].sum()) < min(usual / 2, usual - 4 * usual**0.5):
            caution(
                f"{name}: its last {days} days have {count:,.0f} incidents, where the weeks before "
                f"them suggest {usual:,.0f}. If reports are still to come in, the forecast is too "
                "low: give a --start before those days."
            )
            return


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
