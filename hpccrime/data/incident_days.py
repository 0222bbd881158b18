"""Give each row of an incident file its local day, and warn of dates that are in doubt."""

from datetime import date, timedelta

import numpy as np

from hpccrime.arrays import Array, Flags
from hpccrime.data import dates
from hpccrime.data.date_columns import is_of_report
from hpccrime.data.incident_files import Series
from hpccrime.errors import InputError, caution, naming, one_line
from hpccrime.settings.data_fields import IncidentChoice


def days_of(series: Series, wanted: Flags, choice: IncidentChoice, others: list[Series]) -> Array:
    """Return each row's day, or NaT. A date column that is missing, ambiguous or wholly unreadable
    gives only NaT, or raises InputError if `start` or `end` is set. Only the rows `wanted`
    are checked for mistyped years."""
    name, has_period = str(series), bool(choice.start or choice.end)
    days = np.full(len(series.rows), "NaT", "datetime64[D]")
    if not series.date_column:
        if has_period:
            raise InputError(f"{name}: it has no column of dates to choose from. Set date_column.")
        return days
    try:
        with naming(name):
            days = _as_written(series, choice.date_order, others)
    except InputError as error:
        if has_period:
            raise
        caution(str(error))
    after_end = choice.end and choice.end + timedelta(choice.end.year < 9999)
    cuts_a_month = any(day and day.day > 1 for day in (choice.start, after_end))
    if cuts_a_month and dates.are_months(series.days.texts):
        caution(
            f"{name} has months and no days, so each incident counts for its month's first day."
        )
    if has_period and is_of_report(series.date_column) and not choice.date_column:
        caution(
            f"{name} has no full date of the offence, so that of the report, "
            f'"{series.date_column}", is used.'
        )
    _move_to_local_days(days, series, choice.timezone)
    # A mistyped year may also lie in the past, but long after the rest of the records.
    known = np.sort(days[~np.isnat(days)][:: 1 + len(days) // 10**5])
    latest = np.datetime64("today") + np.timedelta64(1, "D")
    if len(known):
        latest = min(latest, known[95 * len(known) // 100] + np.timedelta64(730, "D"))
    if (is_late := wanted & (days > latest)).any():
        caution(
            f"{name}: {is_late.sum():,} row(s) are dated in the future or long after the rest, "
            f"up to {days[is_late].max()}. Check their years."
        )
    return days


def gives_months(series: Series) -> bool:
    """Return whether the dates are only months, which some files write as their first days."""
    texts = list(filter(dates.is_date, series.days.texts))
    firsts = ({dates.parse_date(t, order) or date.min for t in texts} for order in dates.ORDERS)
    return dates.are_months(texts) or any(
        len(days) > 5 and all(day.day == 1 for day in days) for days in firsts
    )


def _as_written(series: Series, order: str | None, others: list[Series]) -> Array:
    """Parse the dates. A table that does not show their order takes that of the other tables."""
    texts, codes = series.days.texts, series.days.codes
    shown = {each for other in others for each in dates.orders_shown(other.days.texts)} - {"either"}
    starts = np.searchsorted(series.rows["table"], list(series.parts))
    unclear = [
        str(part)
        for part, own in zip(series.parts.values(), np.split(codes, starts[1:]), strict=True)
        if set(dates.orders_shown([texts[code] for code in np.unique(own)])) == {"either"}
    ]
    if unclear and len(shown) == 1 and not order:
        order = shown.pop() if len(unclear) == len(series.parts) else None
        caution(
            f"the dates of {one_line(', '.join(unclear), 300)} do not show whether the day or the "
            "month comes first, and are read like those of the others. To say so, set date_order."
        )
    days = dates.parse_dates(texts, order)
    if len(codes) and np.isnat(days).all():
        example = one_line(max(texts[:2], key=len), 40)
        raise InputError(
            f'its dates, such as "{example}", cannot be read. Save them like 2013-01-31.'
        )
    return days[codes]


def _move_to_local_days(days: Array, series: Series, zone: str | None) -> None:
    minutes, offsets = series.times.apply(dates.minutes_of, "2f4").T
    is_in_calendar = (days > np.datetime64("1900")) & (days < np.datetime64("9999"))
    is_timed = np.isfinite(minutes) & is_in_calendar
    # Where most of a table's stamps are at midnight, those are days, whatever zone they state.
    tables, is_midnight = series.rows["table"], is_timed & (minutes == 0)
    majority = np.bincount(tables, 2 * is_midnight.astype(np.int8) - is_timed) > 0
    is_timed &= ~(is_midnight & majority[tables])
    if zone and is_timed.any():
        for some in np.array_split(np.flatnonzero(is_timed), 1 + len(days) // 2**21):
            days[some] = dates.local_days(days[some], minutes[some] - offsets[some], zone)
    elif zone:
        caution(
            f'{series}: "{series.date_column}" holds days or local times, and no times in UTC, so '
            f'timezone = "{zone}" (--timezone) has no effect.'
        )
    elif is_timed.any() and not offsets[is_timed].any():
        caution(
            f'{series}: the times in "{series.date_column}" are in UTC, so incidents at night may '
            "count for the wrong day. Set timezone (--timezone) to the city's, such as "
            '"America/Detroit", or to "UTC" if they are local times that are only marked as UTC.'
        )
