"""Parse the dates of an incident file, in the formats that cities commonly publish."""

import datetime
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hpccrime.arrays import Array
from hpccrime.data.text import as_text, folded, matching
from hpccrime.errors import InputError, one_line

#: How each month's name starts in English, French, Spanish, Portuguese and German.
_MONTHS = (
    "jan|ene feb|fev mar|mrz|maer apr|avr|abr may|mai jun|juin jul|juil aug|aou|ago sep|set "
    "oct|okt|out nov dec|dez|dic"
).split()
_MONTH = re.compile("(?<![a-z])(?:" + "|".join(f"({names})" for names in _MONTHS) + ")")
_TIME_OF_DAY = (
    r"(?i)(^|[\sT,:]+(at )?)\d\d?([:h]\d\d(:\d\d([.,]\d+)?)?) ?([ap]\.? ?m\b\.?)?"
    r" ?(z\b|uhr|[a-z]{1,3}t\b|utc)? ?([-+]\d\d(:?\d\d)?\b)?( ?[(\[].*)?"
    r"|T\d{4,6}.*|\s\d\d\.\d\d\.\d\d(\.\d+)?( [ap]m)?$"
)
_SERIAL_ZERO = datetime.date(1899, 12, 30)  # Spreadsheets count their days from this date.
_EPOCHS = (datetime.date(1900, 1, 1), datetime.date(1970, 1, 1))


def without_time_of_day(cells: pa.Array) -> pa.Array:
    """Strip the time of day from dates, which leaves far fewer distinct texts to parse."""
    text = as_text(cells)
    if matching(text, r"^((\d{4}.\d\d.\d\d|\d\d.\d\d.\d{4})([ T]\d|$)|$)").all():
        return pc.utf8_slice_codeunits(text, 0, 10)
    if matching(text, r"^(\d{9,10}|\d{12,13}|)$").all():
        stamps = np.array(pc.if_else(pc.equal(text, ""), "0", text).cast(pa.int64()))
        # Read 201303141200 as YYYYMMDDhhmm. As milliseconds since 1970 it would fall in 1976.
        is_compact = (stamps > 19e10) & (stamps < 21e10)
        days = np.where(stamps >= 1e11, stamps // 1000, stamps).astype("datetime64[s]")
        dates = pa.array(days.astype("datetime64[D]"), mask=stamps == 0)
        return pc.if_else(is_compact, pc.utf8_slice_codeunits(text, 0, 8), as_text(dates))
    if matching(text, r"^(\d{5}([.,]\d+)?|)$").all():
        return pc.utf8_slice_codeunits(text, 0, 5)
    return pc.replace_substring_regex(text, _TIME_OF_DAY, " ")


def month_number(text: str) -> int | None:
    """Return the number of the last month named in a text, or None. The last is taken because a
    weekday comes first, and Spanish "mar." (Tuesday) looks like March."""
    return next((found.lastindex for found in reversed([*_MONTH.finditer(folded(text))])), None)


def _full_year(text: str) -> int:
    return int(text) if len(text) > 2 else int(text) + (2000 if int(text) < 69 else 1900)


def _from_number(whole: str) -> datetime.date:
    if len(whole) == 5:
        return _SERIAL_ZERO + datetime.timedelta(int(whole))
    if len(whole) in (6, 8, 14) and whole.startswith(("19", "20")):
        return datetime.date(int(whole[:4]), int(whole[4:6]), int(whole[6:8] or 1))
    if len(whole) in (9, 10, 12, 13):  # Unix time, in seconds or milliseconds.
        seconds = int(whole) // (1000 if len(whole) > 10 else 1)
        return datetime.datetime.fromtimestamp(seconds, datetime.UTC).date()
    raise ValueError(whole)


def _parse_date(text: str, order: str) -> datetime.date:
    """Parse one date, with `order` "dmy" or "mdy". A month without a day gives its first day."""
    if stamp := re.fullmatch(r"(?:/Date\()?(\d{5,})(?:[.,]\d+|(?:[-+]\d+)?\)/| \d+)?", text):
        return _from_number(stamp[1])
    if re.fullmatch(r"\d{4}-?W\d\d-?\d", text):
        return datetime.date.fromisoformat(text)
    numbers = re.findall(r"\d+", text)
    is_quarter_or_week = re.search(r"(?i)\b[qw]\d|\d[qw]", text)
    if len(text) > 60 or is_quarter_or_week:
        raise ValueError(text)
    if named := month_number(text):
        is_year_first = len(numbers[0]) == 4 and len(numbers) > 1
        day, year = numbers[1::-1] if is_year_first else ["1", *numbers[:2]][-2:]
        return datetime.date(_full_year(year), named, int(day))
    if len(numbers[0]) == 4:
        return datetime.date(int(numbers[0]), int(numbers[1]), int([*numbers, 1][2]))
    if len(numbers) == 2 and len(numbers[1]) == 4:
        return datetime.date(int(numbers[1]), int(numbers[0]), 1)
    day, month = numbers[:2] if order == "dmy" else numbers[1::-1]
    return datetime.date(_full_year(numbers[2]), int(month), int(day))


def _date_or_none(text: str, order: str) -> datetime.date | None:
    try:
        return _parse_date(text, order)
    except (ValueError, IndexError, OverflowError, OSError):
        return None


def is_date(text: str) -> bool:
    """Return whether a text without a time of day is a date between 1900 and 2100."""
    day = _date_or_none(text, "dmy") or _date_or_none(text, "mdy")
    return day is not None and 1900 <= day.year <= 2100


def is_epoch(text: str) -> bool:
    """Return whether a date is a dummy, such as 1900-01-01, put before a bare time of day."""
    return _date_or_none(text, "dmy") in _EPOCHS


def _lacks_day(text: str) -> bool:
    count = len(re.findall(r"\d+", text))
    return count == 1 if month_number(text) else count == 2 or bool(re.fullmatch(r"\d{6}", text))


def are_months(texts: list[str]) -> bool:
    """Return whether every date among the texts gives only a year and a month."""
    return all(map(_lacks_day, filter(is_date, texts)))


def parse_dates(spellings: list[str], order: str | None) -> Array:
    """Return each text's date, or NaT. Raise InputError if the day-month order is in doubt."""
    readings = {each: [_date_or_none(text, each) for text in spellings] for each in ("dmy", "mdy")}
    rows = list(zip(spellings, readings["dmy"], readings["mdy"], strict=True))
    only = {
        "dmy": next((text for text, dmy, mdy in rows if dmy and not mdy), None),
        "mdy": next((text for text, dmy, mdy in rows if mdy and not dmy), None),
    }
    shown = [each for each, example in only.items() if example]
    if len(shown) == 2 and order is None:
        raise InputError(
            f'its dates put the day first ("{only["dmy"]}") and the month first ("{only["mdy"]}"). '
            "Save them in one way, such as 2013-01-31."
        )
    if order and shown and order not in shown:
        raise InputError(
            f'date_order is "{order}", but it has the date "{only[shown[0]]}". Change it.'
        )
    unclear = next((text for text, dmy, mdy in rows if dmy != mdy), None)
    if unclear and not order and not shown:
        raise InputError(
            f'its dates are ambiguous: in "{one_line(unclear, 40)}" the day or the month may come '
            'first. Set date_order to "dmy" or "mdy".'
        )
    days: Array = np.array(readings[order or [*shown, "dmy"][0]], "datetime64[D]")
    if not order:
        _refuse_year_first(spellings, days)
    return days


def _refuse_year_first(spellings: list[str], days: Array) -> None:
    """Refuse dates like 24-03-14 if reading the year first makes their range much narrower."""
    texts = [text.strip() for text in spellings if re.search(r"\d", text)]
    if not all(re.fullmatch(r"\d\d\W(\d\d?|[^\W\d]{3,}\.?)\W\d\d?", text) for text in texts):
        return
    other = np.array([_date_or_none(f"20{text}", "dmy") for text in texts], "datetime64[D]")
    known = days[~np.isnat(days)]
    if len(known) > 2 and not np.isnat(other).any() and 4 * np.ptp(other) < np.ptp(known):
        raise InputError(
            f'its dates are ambiguous: in "{texts[0]}" the year may come first. If it does, save '
            'them like 2013-01-31. If not, set date_order to "dmy" or "mdy".'
        )
