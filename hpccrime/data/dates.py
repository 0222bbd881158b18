"""Read the days of an incident file. dateutil parses them, and Babel knows the months' names."""

import datetime
import re
from contextlib import suppress
from functools import cache, lru_cache
from itertools import product, starmap
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from babel.dates import get_month_names
from dateutil import parser

from hpccrime.arrays import Array, Floats
from hpccrime.data.text import as_text, folded, matching
from hpccrime.errors import InputError, one_line

ORDERS = ("dmy", "mdy")
_LANGUAGES = ("en", "fr", "es", "pt", "de", "it", "nl", "sv", "da", "nb", "ca", "ro", "id")
_TIME_OF_DAY = (
    r"(?i)(^|[\sT,:]+(at )?)\d\d?([:h]\d\d(:\d\d([.,]\d+)?)?) ?([ap]\.? ?m\b\.?)?"
    r" ?(z\b|uhr|[a-z]{1,3}t\b|utc)? ?([-+]\d\d(:?\d\d)?\b)?( ?[(\[].*)?"
    r"|T\d{4,6}.*|\s\d\d\.\d\d\.\d\d(\.\d+)?( [ap]m)?$"
)
#: Matches a time of day that states its offset from UTC.
_ZONED_TIME = (
    r"(?i)(?:^|[^\d:])(?P<hour>\d\d?)[:h](?P<minute>\d\d)(?::\d\d(?:[.,]\d+)?)? ?(?P<half>[ap]m)? ?"
    r"\(?(?:(?:utc|gmt)? ?(?P<offset>[-+](?:1[0-4]|0?\d)(?::?[034][05])?)(?:$|[^:\d])"
    r"|(?:z|(?:etc/)?utc|gmt)\b)"
)
#: Matches "mar." before a whole date, where it is Tuesday in French or Spanish, and not March.
_TUESDAY = re.compile(r"^mar\w*\W+(?=\d+[-/.]\d+[-/.]\d|\d+ \d\d? \d{4}|(\d+\W+(de )?)?[a-z]{3})")
_TWO_SMALL_NUMBERS = re.compile(r"(\d\d?)-(\d\d?)-\d+")


def as_stamps(cells: pa.Array) -> pa.Array:
    """Return dates as text. A Unix time, in seconds or milliseconds, becomes a stamp in UTC."""
    text = as_text(cells)
    # 201303141200 is taken for year, month, day and time: as milliseconds it would fall in 1976.
    unix = r"^(?:/Date\()?(?P<count>\d{9,10}|[3-9]\d{11}|\d{13})(?:[.,]\d+|(?:[-+]\d+)?\)/)?$"
    if not (is_unix := matching(text, unix)).any():
        return text
    counts = np.array(pc.extract_regex(text.filter(is_unix), unix).field(0).cast(pa.int64()))
    stamps = np.where(counts >= 1e11, counts // 1000, counts).astype("datetime64[s]")
    written = pc.binary_join_element_wise(as_text(pa.array(stamps)), "Z", "")
    return pc.replace_with_mask(text, is_unix, written)


def without_time_of_day(stamps: pa.Array) -> pa.Array:
    """Strip the time of day from dates, which leaves far fewer distinct texts to parse."""
    if matching(stamps, r"^((\d{4}.\d\d.\d\d|\d\d.\d\d.\d{4})([ T]\d|$)|$)").all():
        return pc.utf8_slice_codeunits(stamps, 0, 10)
    numbers = r"^(\d{5})[.,]\d+$|^((?:19|20)\d{6})(?: ?\d{4,6})?(?:[.,]0+)?$"
    bare = pc.replace_substring_regex(stamps, numbers, r"\1\2")
    return pc.replace_substring_regex(bare, _TIME_OF_DAY, " ")


def zoned_times(stamps: pa.Array) -> pa.Array:
    """Return each stamp's time of day and offset from UTC, or null if it states no offset."""
    if matching(stamps[:100], r"T\d{6}").any():
        stamps = pc.replace_substring_regex(stamps, r"T(\d\d)(\d\d)(\d\d)", r"T\1:\2:\3")
    if not matching(stamps, _ZONED_TIME).any():
        return pa.nulls(len(stamps), pa.string())
    return pc.binary_join_element_wise(*pc.extract_regex(stamps, _ZONED_TIME).flatten(), "|")


def minutes_of(time: str) -> tuple[float, float]:
    """Return one of `zoned_times` as minutes since midnight and minutes ahead of UTC, or NaN."""
    with suppress(ValueError, OverflowError):
        hour, minute, half, zone = time.split("|")
        clock = parser.parse(f"{hour}:{minute} {half} {zone or 'Z'}")
        if (offset := clock.utcoffset()) is not None:
            return 60 * clock.hour + clock.minute, offset.total_seconds() / 60
    return np.nan, np.nan


def local_days(days: Array, utc_minutes: Floats, zone: str) -> Array:
    """Return the day in the time zone `zone` on which each time, given by day and minutes, fell."""
    instants = days.astype("datetime64[m]").astype(np.int64) + utc_minutes.astype(np.int64)
    hours, which = np.unique(instants // 60, return_inverse=True)
    clocks = [datetime.datetime.fromtimestamp(3600 * h, ZoneInfo(zone)) for h in hours.tolist()]
    ahead = np.array([each.utcoffset() for each in clocks], "timedelta64[m]")
    return (instants.astype("datetime64[m]") + ahead[which]).astype("datetime64[D]")


@cache
def _month_names() -> set[tuple[str, int]]:
    lists = starmap(get_month_names, product(("wide", "abbreviated"), ["format"], _LANGUAGES))
    found = {(folded(name).split()[-1], month) for names in lists for month, name in names.items()}
    return found | {("mrz", 3), ("maerz", 3), ("janner", 1), ("setiembre", 9)}


@lru_cache(4096)
def month_number(word: str) -> int | None:
    """Return the number of the month that a word names, in full or by three or more letters."""
    word = folded(word).rstrip(".")
    found = {month for name, month in _month_names() if len(word) > 2 and name.startswith(word)}
    return found.pop() if len(found) == 1 else None


@lru_cache(2**16)
def _tidied(text: str) -> str:
    """Reduce a date to its numbers and the English name of its month, joined by "-". Return "" for
    what names no year and month, such as a quarter."""
    if re.fullmatch(r"\d{5}", text):  # Spreadsheets count their days from this date.
        return str(datetime.date(1899, 12, 30) + datetime.timedelta(int(text)))
    if re.fullmatch(r"\d{4}-?W\d\d-?\d", text):
        with suppress(ValueError):
            return str(parser.isoparse(text).date())
    text = re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)?(?:\.0)?\s*$", r"\1-\2-\3", text)
    words = re.findall(r"\d+|[a-z]+", _TUESDAY.sub("", folded(text)))
    months = {w: parser.parserinfo.MONTHS[k - 1][0] for w in words if (k := month_number(w))}
    parts = [months.get(word, word) for word in words if word.isdigit() or word in months][:3]
    numbers = [k for k, part in enumerate(parts) if part.isdigit()]
    # Two numbers with an unknown word are a quarter or an unknown month, and not month and year.
    is_unknown = len(numbers) == len(parts) == 2 and set(words) - {*parts, "m", "de", "of"}
    if len(text) > 60 or len(parts) < 2 or not numbers or is_unknown:
        return ""
    if max(len(parts[k]) for k in numbers) < 3 and (len(parts) == 3 or len(numbers) == 1):
        year = int(parts[numbers[-1]])
        parts[numbers[-1]] = str(year + (2000 if year < 69 else 1900))
    return "-".join(parts) if 4 in map(len, parts) else ""


@lru_cache(2**16)
def parse_date(text: str, order: str = "dmy") -> datetime.date | None:
    """Parse one date, with `order` "dmy" or "mdy". A month without a day gives its first day."""
    tidy = _tidied(text)
    with suppress(ValueError, OverflowError):
        is_day_first = order == "dmy" and bool(_TWO_SMALL_NUMBERS.fullmatch(tidy))
        return parser.parse(tidy, dayfirst=is_day_first, default=datetime.datetime.min).date()
    return None


def is_date(text: str) -> bool:
    """Return whether a text without a time of day is a date between 1900 and 2100."""
    return (day := parse_date(text)) is not None and 1900 <= day.year <= 2100


def are_months(texts: list[str]) -> bool:
    """Return whether every date among the texts gives only a year and a month."""
    return all(_tidied(text).count("-") == 1 for text in filter(is_date, texts))


def orders_shown(texts: list[str]) -> dict[str, str]:
    """Return an example of each kind of date: "dmy" and "mdy" for those that allow only that order
    of day and month, and "either" for those that allow both."""
    found = {}
    for text in reversed(texts):
        if (pair := _TWO_SMALL_NUMBERS.fullmatch(_tidied(text))) and parse_date(text):
            first, second = map(int, pair.groups())
            if first != second:
                found["dmy" if first > 12 else "mdy" if second > 12 else "either"] = text.strip()
    return found


def parse_dates(texts: list[str], order: str | None) -> Array:
    """Return each text's date, or NaT. Raise InputError if the day-month order is in doubt."""
    examples = orders_shown(texts)
    shown = [each for each in ORDERS if each in examples]
    if len(shown) == 2 and not order:
        raise InputError(
            f'its dates put the day first ("{examples["dmy"]}") and the month first '
            f'("{examples["mdy"]}"). Save them in one way, such as 2013-01-31.'
        )
    if order and shown and order not in shown:
        raise InputError(
            f'date_order is "{order}", but it has the date "{examples[shown[0]]}". Fix it.'
        )
    if examples and not order and not shown:
        raise InputError(
            f'its dates are ambiguous: in "{one_line(examples["either"], 40)}" the day or the '
            'month may come first. Set date_order to "dmy" or "mdy".'
        )
    chosen = order or [*shown, "dmy"][0]
    days: Array = np.array([parse_date(text, chosen) for text in texts], "M8[D]")
    short = [text.strip() for text in texts if re.search(r"\d", text)]
    if not order and all(re.fullmatch(r"\d\d\W(\d\d?|[^\W\d]{3,}\.?)\W\d\d?", t) for t in short):
        # In 24-03-14 the year probably comes first if that makes the range much narrower.
        other = np.array([parse_date(f"20{text}") for text in short], "M8[D]")
        known = days[~np.isnat(days)]
        if len(known) > 2 and not np.isnat(other).any() and 4 * np.ptp(other) < np.ptp(known):
            raise InputError(
                f'its dates are ambiguous: in "{short[0]}" the year may come first. If it does, '
                'save them like 2013-01-31. If not, set date_order to "dmy" or "mdy".'
            )
    return days
