"""Select the incidents that a user asks for, and count what was used and what was left out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from hpccrime.arrays import Array, Flags, Floats
from hpccrime.data.crs import is_projected, reproject
from hpccrime.data.dates import are_months, parse_dates
from hpccrime.data.incident_files import IncidentRows, read_rows
from hpccrime.data.offence_columns import select_offences
from hpccrime.data.repeats import check_tables_combine, warn_of_counts, warn_of_repeats
from hpccrime.data.text import Labels
from hpccrime.errors import InputError, caution, naming, one_line
from hpccrime.settings.data_fields import IncidentChoice

SWAP = (
    "Longitude and latitude are swapped: set x_column to the longitudes, and y_column to the "
    "latitudes."
)
_MOST_NAMED = 12
_MANY_UNDATED = 0.1
#: A round point like (−1, −1) means "no location" if it is this many degrees beyond the others.
_FAR_DEGREES = 1.0
#: A point this near (0, 0) counts as (0, 0): a portal that reprojects it leaves a rounding error.
_ZERO = 1e-6


@dataclass(frozen=True)
class Incidents:
    """The selected incidents that have a location: `points` in degrees, and any dates in `days`.

    `offences`, `first_date` and `last_date` also cover the selected incidents without a location.
    """

    points: Floats
    counts: dict[str, int]
    files: list[str]
    columns: dict[str, str | None]
    offences: dict[str, int]
    offences_left_out: dict[str, int]
    first_date: str | None
    last_date: str | None
    days: Array | None = None

    @property
    def name(self) -> str:
        return one_line(", ".join(self.files), 400)

    def facts(self) -> dict[str, Any]:
        hidden = ("points", "days", "counts")
        return self.counts | {key: value for key, value in vars(self).items() if key not in hidden}

    def sources(self) -> dict[str, str]:
        columns = ", ".join(f'{key} "{name}"' for key, name in self.columns.items() if name)
        found = {
            "files": one_line(", ".join(self.files), 300) if len(self.files) > 1 else "",
            "columns": columns,
            "offences": _format_counts(self.offences) if self.columns["offence"] else "every row",
            "offences left out": _format_counts(self.offences_left_out),
            "dates": f"{self.first_date} to {self.last_date}" if self.first_date else "not known",
        }
        return {name: text for name, text in found.items() if text}

    def account(self) -> str:
        counts = self.counts
        dropped = {
            "without a date": counts["without_date"],
            "without coordinates": counts["chosen_without_coordinates"],
            "at (0, 0)": counts["at_zero"],
            "at a placeholder or off the globe": counts["misplaced"],
            "outside the city": counts.get("outside", 0),
        }
        left_out = ", ".join(f"{count:,} {why}" for why, count in dropped.items() if count)
        return (
            f"{counts['rows']:,} rows, {counts['chosen']:,} of the chosen offences and dates, "
            f"{counts['used']:,} used{f' (left out: {left_out})' if left_out else ''}. "
        ) + " ".join(f"{name.capitalize()}: {text}." for name, text in self.sources().items())


def _format_counts(counts: Mapping[str, int]) -> str:
    named = [f"{one_line(label, 60) or 'blank'} ({count:,})" for label, count in counts.items()]
    more = [f"{len(named) - _MOST_NAMED:,} more"] * (len(named) > _MOST_NAMED)
    return "; ".join(named[:_MOST_NAMED] + more)


def read_incidents(paths: Path | Sequence[Path], choice: IncidentChoice) -> Incidents:
    paths = [paths] if isinstance(paths, Path) else paths
    rows, name = read_rows(paths, choice), one_line(", ".join(map(str, paths)), 400)
    with naming(name):
        blank = ~np.isfinite(rows.points).all(axis=1)
        if len(blank) and blank.all():
            raise InputError(
                "no row has coordinates. Geocode the addresses, or set x_column and y_column."
            )
        offences = select_offences([*rows.labels.values()], len(blank), choice, name)
        days = _parse_days(rows, choice, name)
        chosen, undated = _in_period(offences.rows, days, choice)
        if undated > offences.rows.sum() * _MANY_UNDATED:
            caution(
                f"{name}: {undated:,} of {offences.rows.sum():,} incidents have no date in "
                f'"{rows.dates}", and are left out. If another column has it, set date_column.'
            )
        at_zero = ((rows.points > -_ZERO) & (rows.points < _ZERO)).all(axis=1)
        located = chosen & ~blank & ~at_zero
        points, is_real = _in_degrees(rows.points[located], rows.places.crs)
    check_tables_combine(rows, offences.column, located)
    warn_of_counts(rows)
    if days is not None:
        warn_of_repeats(rows, located & ~np.isnat(days), name)
    counts: dict[str, Any] = {
        "rows": len(chosen),
        "without_coordinates": blank.sum(),
        "without_date": undated,
        "chosen": chosen.sum(),
        "chosen_without_coordinates": (chosen & blank).sum(),
        "at_zero": (chosen & at_zero).sum(),
        "misplaced": located.sum() - len(points),
        "used": len(points),
    }
    known = np.empty(0) if days is None else days[chosen & ~np.isnat(days)]
    labels = rows.labels.get(offences.column or "")
    return Incidents(
        points,
        {key: int(count) for key, count in counts.items()},
        list(map(str, rows.parts)),
        {
            "x": rows.places.x,
            "y": rows.places.y,
            "date": str(rows.dates) if rows.dates else None,
            "offence": offences.column,
        },
        labels.counts(chosen) if labels else {},
        labels.counts(_in_period(offences.near_misses, days, choice)[0]) if labels else {},
        str(np.min(known)) if len(known) else None,
        str(np.max(known)) if len(known) else None,
        None if days is None else days[located][is_real],
    )


def _parse_days(rows: IncidentRows, choice: IncidentChoice, name: str) -> Array | None:
    """Return each row's date, or NaT. If the date column is missing, ambiguous or wholly
    unreadable, return None, or raise InputError if `start` or `end` is set."""
    has_period = bool(choice.start or choice.end)
    if rows.dates is None or rows.days is None:
        if has_period:
            raise InputError("it has no column of dates to choose from. Set date_column.")
        return None
    try:
        days = parse_dates(rows.days.texts, choice.date_order).take(rows.days.codes)
        if len(days) and np.isnat(days).all():
            example = one_line(max(rows.days.texts[:2], key=len), 40)
            raise InputError(
                f'its dates, such as "{example}", cannot be read. Save them like 2013-01-31.'
            )
    except InputError as error:
        if has_period:
            raise
        caution(f"{name}: {error}")
        return None
    if len(rows.parts) > 1 and not choice.date_order:
        _warn_of_assumed_date_order(rows, rows.days)
    after_end = choice.end and choice.end + timedelta(choice.end.year < 9999)
    cuts_a_month = any(day and day.day > 1 for day in (choice.start, after_end))
    if cuts_a_month and are_months(rows.days.texts):
        caution(
            f"{name} has months and no days, so each incident counts for its month's first day."
        )
    if has_period and rows.dates.is_of_report and not choice.date_column:
        caution(
            f"{name} has no full date of the offence, so that of the report, "
            f'"{rows.dates}", is used.'
        )
    return days


def _warn_of_assumed_date_order(rows: IncidentRows, dates: Labels) -> None:
    unclear = []
    for part, codes in zip(rows.parts, np.split(dates.codes, rows.starts[1:-1]), strict=True):
        try:
            parse_dates([dates.texts[code] for code in np.unique(codes)], None)
        except InputError:
            unclear.append(str(part))
    if unclear:
        caution(
            f"the dates of {one_line(', '.join(unclear), 300)} do not show whether the day or the "
            "month comes first, and are read like those of the others. To say so, set date_order."
        )


def _in_period(rows: Flags, days: Array | None, choice: IncidentChoice) -> tuple[Flags, int]:
    """Limit the mask `rows` to the chosen period, and count the rows dropped for having no date."""
    if days is None or not (choice.start or choice.end):
        return rows, 0
    first = np.datetime64(choice.start or "0001-01-01")
    last = np.datetime64(choice.end or "9999-12-31")
    return rows & (days >= first) & (days <= last), int((rows & np.isnat(days)).sum())


def _in_degrees(points: Floats, crs: object) -> tuple[Floats, Flags]:
    """Convert points to degrees, and drop any off the globe or at a placeholder like (−1, −1).

    Return the kept points, and a mask of which ones those are.
    """
    is_round = (points[:, 0] == points[:, 1]) | ~points.all(axis=1)
    if not is_projected(crs):
        is_round |= (points == np.rint(points)).all(axis=1) & (np.abs(points) <= 180).all(axis=1)
        _require_degrees(points if is_round.all() else points[~is_round])
    degrees = points if crs is None else reproject(points, crs, "EPSG:4326")
    is_real = (np.abs(degrees[:, 0]) <= 180) & (np.abs(degrees[:, 1]) <= 90)
    if len(points) and not is_real.any():
        raise InputError(
            f"its coordinates do not fit {one_line(crs, 40)}. Set crs to their system."
        )
    if is_round.any() and len(others := degrees[is_real & ~is_round]):
        low, high = np.percentile(others[:: 1 + len(others) // 100_000], [1, 99], axis=0)
        is_far = ((degrees < low - _FAR_DEGREES) | (degrees > high + _FAR_DEGREES)).any(axis=1)
        is_real &= ~(is_round & is_far)
    return degrees if is_real.all() else degrees[is_real], is_real


def _require_degrees(points: Floats) -> None:
    if not len(points):
        return
    sample = np.abs(points[:: 1 + len(points) // 100_000])
    x, y = np.percentile(sample, 50, axis=0, method="lower")
    if x <= 90 < y <= 180:
        raise InputError(f"its latitudes are beyond 90°. {SWAP}")
    if x > 180 or y > 90:
        x, y = points[np.argmax((np.abs(points) > (180, 90)).any(axis=1))]
        raise InputError(
            f"its coordinates, such as ({x:.8g}, {y:.8g}), are not degrees. "
            'Set crs to their system, such as "EPSG:3435".'
        )
