"""The incidents that a stored fit is applied to, read as the fit read its own."""

import datetime
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hpccrime.analysis.trends import YEAR_DAYS
from hpccrime.arrays import Floats
from hpccrime.errors import InputError, caution, holding
from hpccrime.fields.placing import incidents_in
from hpccrime.fitting.cell_mesh import CellMesh
from hpccrime.fitting.city import City
from hpccrime.fitting.directory import Fit
from hpccrime.fitting.records import Records, as_records, require_enough, without_stragglers

ONE_DAY = datetime.timedelta(1)
_LONGEST_GAP_DAYS = 366
_GIST_LETTERS = 100
#: A last day is taken to be incomplete if it lacks half of the usual count, and this many or more.
_MISSING_ON_LAST_DAY = 10
#: A file covers more than the city if this many incidents lie outside it, for each one inside.
_MOST_OUTSIDE = 0.1
_NOTABLE_SHARE = 0.02


def require_unseen(fit: Fit, start: datetime.date) -> None:
    if start <= fit.last_day:
        raise InputError(
            f"--start is {start}, and the fit has seen the days up to {fit.last_day}. Start on "
            f"{fit.last_day + ONE_DAY} or later, or fit with an earlier --end."
        )


def repeat_warnings_of(fit: Fit) -> None:
    """Give the fit's warnings again, but for those that reading the records has just renewed."""

    def gist(text: str) -> str:
        """Return the end of a warning, which follows any file's name, without its figures."""
        return re.sub(r"[\d,]", "", text)[-_GIST_LETTERS:]

    with holding() as held:
        renewed = set(map(gist, held))
    for text in fit.summary["warnings"]:
        if gist(text) not in renewed:
            caution(f"when the model was fitted: {text}")


class FitRecords:
    """The incidents in a fit's city up to the day `last`, or else up to the last record.

    Forecasts keep to the days from the fit's --start on. With `is_whole`, earlier ones count too.
    """

    def __init__(
        self, fit: Fit, paths: Sequence[Path], last: datetime.date | None, *, is_whole: bool = False
    ) -> None:
        self.fit = fit
        dates = {"start": None if is_whole else fit.choice.start, "end": last or datetime.date.max}
        choice = fit.choice.model_copy(update=dates)
        self._found = incidents_in(fit.cells.area, fit.cells.frame, paths, choice)
        self.name = self._found.name
        self.last = last or self._last_recorded_day()

    @classmethod
    def before(cls, fit: Fit, paths: Sequence[Path], start: datetime.date | None) -> "FitRecords":
        """Return what a forecast from `start` may see. By default it starts after the records."""
        if start:
            require_unseen(fit, start)
        found = cls(fit, paths, start and start - ONE_DAY)
        found.last = max(found.last, fit.last_day)
        return found

    def _last_recorded_day(self) -> datetime.date:
        newest: datetime.date = self._found.days.max().item()
        everything = self._records(newest, newest)
        records = without_stragglers(everything)
        last = records.date(records.days[-1])
        if strays := len(everything.days) - len(records.days):
            caution(
                f"{self.name}: the records end on {last}. The {strays:,} incident(s) after that "
                f"day, up to {newest}, are too few to be a whole record, and are left out."
            )
        totals = records.totals[: records.day(last) + 1]
        usual = float(np.median(totals[-29:]))
        if usual - totals[-1] >= max(usual / 2, _MISSING_ON_LAST_DAY):
            caution(
                f"{self.name}: its last day, {last}, has {totals[-1]:.0f} incidents where "
                f"{usual:.0f} are usual. It is taken as a whole day. If it is only a part of one, "
                "leave it out."
            )
        return last

    def _records(self, last: datetime.date, known: datetime.date) -> Records:
        is_kept = self._found.days <= np.datetime64(last)
        points, days = self._found.points[is_kept], self._found.days[is_kept]
        return as_records(points, days, self.fit.cells, last, known, self.name)

    def records(self) -> Records:
        return self._records(self.last, self.last)

    def unplaced(self, records: Records) -> Floats:
        """Return each day's incidents that have no usable place. If the file covers more than the
        city, nothing tells which of those are the city's, and none are counted."""
        counts = self._found.counts
        days = (self._found.unplaced_days - np.datetime64(records.first)).astype(int)
        is_ours = counts["outside"] < _MOST_OUTSIDE * counts["used"]
        days = days[(days >= 0) & (days < records.length) & is_ours]
        return np.bincount(days, minlength=records.length).astype(float)

    def warn_of_unplaced(self, records: Records) -> None:
        """Warn if many incidents of the last year, or of the one before, have no usable place."""
        unplaced, years = (
            self.unplaced(records),
            (np.s_[-YEAR_DAYS:], np.s_[-2 * YEAR_DAYS : -YEAR_DAYS]),
        )
        last, before = (
            unplaced[days].sum() / max(1, (unplaced + records.totals)[days].sum()) for days in years
        )
        if max(last, before) < _NOTABLE_SHARE:
            return
        told = (
            f"{self.name}: {last:.0%} of the last year's incidents have no usable coordinates, so "
            "they are in no map, district or forecast."
        )
        if records.length > YEAR_DAYS and abs(last - before) >= _NOTABLE_SHARE:
            told += f" Before that it was {before:.0%}, which distorts the districts' changes."
        caution(told)

    def city(self, start: datetime.date) -> City:
        """Return the city with these records, for forecasts that begin on `start`."""
        fit, records = self.fit, self._records(self.last, start - ONE_DAY)
        require_enough(records, records.day(start), self.name)
        newest = records.date(records.days[records.during(0, records.day(start))][-1])
        if (start - newest).days > _LONGEST_GAP_DAYS:
            raise InputError(
                f"{self.name} has a gap of over a year, from {newest} to the forecast's start, "
                f"{start}. Give newer records, or an earlier --start."
            )
        shared = records.during(records.day(fit.first_day), records.day(fit.last_day) + 1)
        if abs((count := len(records.days[shared])) / fit.summary["incidents"] - 1) > 0.02:
            caution(
                f"{self.name} has {count:,} incidents in the days that were fitted, and the fit "
                f"had {fit.summary['incidents']:,}. The map of risk is made from this file alone: "
                "check that it is whole, and that any --merge is the fit's."
            )
        return City(CellMesh(fit.cells), records, fit.covariates)
