"""The dates of an incident file, however they are spelt."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from hpccrime.arrays import Array
from hpccrime.errors import InputError, one_line

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_TIME = re.compile(r"(?:[\sT,]+(?:at )?)\d\d?[:h]\d\d.*|T\d{4,6}.*")
_SERIAL_ZERO = datetime.date(1899, 12, 30)  # Of spreadsheets.


def _year(text: str) -> int:
    return int(text) if len(text) > 2 else int(text) + (2000 if int(text) < 69 else 1900)


def _from_number(text: str) -> datetime.date:
    whole = re.split("[.,]", text)[0]
    if len(whole) == 5:
        return _SERIAL_ZERO + datetime.timedelta(int(whole))
    if len(whole) in (6, 8, 14):
        return datetime.date(int(whole[:4]), int(whole[4:6]), int(whole[6:8] or 1))
    if len(whole) in (9, 10, 12, 13):  # Seconds or milliseconds since 1970.
        seconds = int(whole) // (1000 if len(whole) > 10 else 1)
        return datetime.datetime.fromtimestamp(seconds, datetime.UTC).date()
    raise ValueError(text)


def _read(text: str, order: str) -> datetime.date:
    """A month alone stands for its first day."""
    if re.fullmatch(r"\d{5,}([.,]\d+)?", text):
        return _from_number(text)
    numbers = re.findall(r"\d+", text)
    if named := [
        k + 1 for k, name in enumerate(_MONTHS) if re.search(rf"(?<![a-z]){name}", text.lower())
    ]:
        day, year = (
            ["1", *numbers][-2:] if len(numbers[0]) < 4 or len(numbers) == 1 else numbers[1::-1]
        )
        return datetime.date(_year(year), named[0], int(day))
    if len(numbers[0]) == 4:
        return datetime.date(int(numbers[0]), int(numbers[1]), int([*numbers, 1][2]))
    if len(numbers) == 2 and len(numbers[1]) == 4:
        return datetime.date(int(numbers[1]), int(numbers[0]), 1)
    day, month = numbers[:2] if order == "dmy" else numbers[1::-1]
    return datetime.date(_year(numbers[2]), int(month), int(day))


def _try(text: str, order: str) -> datetime.date | None:
    try:
        return _read(text, order)
    except (ValueError, IndexError, OverflowError, OSError):
        return None


def parse_dates(cells: Sequence[str], order: str | None) -> Array:
    """As `datetime64[D]`, with NaT for a cell that is blank or no date."""
    numbering: dict[str, int] = {}
    codes = [numbering.setdefault(_TIME.sub("", cell), len(numbering)) for cell in cells]
    spellings = [text.strip() for text in numbering]
    readings = {each: [_try(text, each) for text in spellings] for each in ("dmy", "mdy")}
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
    if (
        not order
        and not shown
        and (unclear := next((t for t, dmy, mdy in rows if dmy != mdy), None))
    ):
        raise InputError(
            f'its dates are ambiguous: in "{one_line(unclear, 40)}" the day or the month may come '
            'first. Set date_order to "dmy" or "mdy".'
        )
    days: Array = np.array(readings[order or [*shown, "dmy"][0]], "datetime64[D]")[codes]
    return days
