"""Parsers and pydantic types for the values in a case file: numbers, dates, times and paths."""

import datetime
import glob
import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from hpccrime.errors import caution, one_line
from hpccrime.settings import quantities
from hpccrime.settings.expression import Expression

BUNDLED = Path(__file__).parents[1] / "case" / "bundled"
_BUNDLED_PREFIX = "bundled:"
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"


class Section(BaseModel):
    """A table of the case file: frozen, with no unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class FileName(str):
    """An absolute path, or `bundled:NAME` for an outline that ships with the package."""

    @property
    def path(self) -> Path:
        if self.startswith(_BUNDLED_PREFIX):
            return BUNDLED / f"{self.removeprefix(_BUNDLED_PREFIX).lower()}.geojson"
        return Path(self)


def files_named(path: Path) -> list[Path]:
    """Return the files that a path stands for: itself, a folder's files, or the matches of a *."""
    if path.is_dir() and path.suffix.lower() != ".gdb":
        found = path.rglob("*")
    elif "*" in str(path) and not path.exists():
        found = (Path(each) for each in glob.glob(glob.escape(str(path)).replace("[*]", "*")))
    else:
        return [path]
    return sorted(
        each for each in found if each.is_file() and not each.name.startswith((".", "~$"))
    )


def number(value: object) -> float:
    """Return the value as a finite number. Arithmetic such as "1/50" is evaluated."""
    if isinstance(value, str):
        expression = Expression(value)
        if not expression.is_constant:
            raise ValueError("cannot vary in space or time. Give a number.")
        result = expression.constant()
    elif isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool):
        result = float(str(value))
    else:
        raise ValueError(f"must be a number, not {one_line(value, 40)}.")
    if not math.isfinite(result):
        raise ValueError(f"= {one_line(value, 40)} is not finite. Give a finite number.")
    return result


def whole(value: object) -> int:
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return int(value)
    if not (result := number(value)).is_integer():
        raise ValueError(f"must be a whole number, not {result:g}.")
    return int(result)


def formula(value: object) -> float | str:
    """Check that the value is a number or an expression in x, y and t. Text is returned as is."""
    if not isinstance(value, str):
        return number(value)
    if Expression(value).is_constant:
        number(value)
    return value


def _with_unit(parse: Callable[[str], float], *, bare_allowed: bool) -> Callable[[object], Any]:
    def checked(value: object) -> float | str:
        # TOML reads an unquoted 00:10:00 as a time of day, and a bare .5 as text.
        is_text = isinstance(value, str | datetime.time) and not is_bare_number(value)
        as_text = is_text or not bare_allowed
        size = parse(str(value)) if as_text else number(value)
        if size <= 0:
            raise ValueError("must be greater than 0.")
        return str(value) if as_text else size

    return checked


def day(value: object) -> datetime.date:
    # pandas' missing time is a datetime too, but not equal to itself.
    if isinstance(value, datetime.datetime) and value == value:
        return value.date()
    try:
        return datetime.date(*map(int, re.split("[-/.]", _year_first(value))))
    except (TypeError, ValueError, OverflowError):
        raise ValueError(
            f"= {one_line(value, 40)} is not a date. Write it like 2013-01-31."
        ) from None


def _year_first(value: object) -> str:
    found = re.fullmatch(r"\d{4}[-/.]\d\d?[-/.]\d\d?", str(value).strip())
    return found[0] if found else ""


def is_date(value: object) -> bool:
    return isinstance(value, datetime.date) or bool(_year_first(value))


def is_bare_number(value: object) -> bool:
    """Return whether a time or a length is a number without a unit, and so in model units."""
    with suppress(ValueError):
        number(value)
        return not _year_first(value)
    return False


def _check_for_mistyped_date(value: object, *, has_calendar: bool) -> None:
    """Warn about a date such as "3/4/2013", which would be read as a division.

    Raise ValueError instead if it is not valid arithmetic, or is a full date in a case with dates.
    """
    text, year = str(value).strip().lower()[:80], r"(?:19|20)\d\d"
    is_whole = re.fullmatch(rf"\d\d?([-/.])\d\d?\1{year}", text)
    if has_calendar:
        is_whole = is_whole or re.fullmatch(rf"{year}(0\d|1[012])[0-3]\d", text)
    forms = [rf"(?=.*\b{year}\b).*(?<![a-z])({_MONTHS}).*", rf"{year}-\d\d-\d\d[ t].*"]
    if has_calendar:
        forms += [r"\d\d?([-/.])\d\d?\1\d\d", rf"{year}-(0\d|1[012])"]
    if not is_whole and not any(re.fullmatch(form, text) for form in forms):
        return
    fix = "Write a date year first and whole, like 2013-01-31."
    result = None
    with suppress(ValueError):
        result = number(value)
    if result is None or (is_whole and has_calendar):
        raise ValueError(f'= "{one_line(value, 40)}" looks like a date. {fix}')
    caution(f'"{text}" looks like a date, but is read as arithmetic, which gives {result:g}. {fix}')


def has_unit(value: object) -> bool:
    """Return whether a value is meant as a number with a unit, even if that number is mistyped."""
    pattern = r"\s*-?[\d.]+\s*[a-df-z]|[^a-df-z]*\d\s*[a-df-z][a-z]*\W*$"
    return isinstance(value, str) and bool(re.match(pattern, value, re.I))


def model_time(value: object, units: Mapping[str, Any]) -> float:
    """Convert a number, a duration such as "6 months", or a date to a time in model units."""
    if not (is_day := is_date(value)):
        _check_for_mistyped_date(value, has_calendar="start" in units)
    if isinstance(value, datetime.datetime) and value.time() != datetime.time():
        caution(f"the time of day in {value} has no effect: a date stands for its midnight.")
    if not is_day and not has_unit(value):
        return number(value)
    needed = ("time", "start") if is_day else ("time",)
    if missing := [f"units.{key}" for key in needed if key not in units]:
        raise ValueError(
            f'= "{one_line(value, 40)}" needs {" and ".join(missing)}. '
            "Set that, or give a bare number."
        )
    for text in (value, units["time"]):
        if re.fullmatch(r"[\d.\s]+m\s*", str(text), re.I):
            caution(f'"{text}" is read as minutes. For months, write "months".')
    if is_day:
        seconds = (day(value) - day(units["start"])).days * quantities.DAY
    else:
        seconds = quantities.seconds(str(value))
    return seconds / (quantities.seconds(str(units["time"])) or math.inf)


def _model_time(value: object, info: ValidationInfo) -> float:
    units = (info.context or {}).get("units", {})
    if (time := model_time(value, units)) < 0 and is_date(value):
        raise ValueError(
            f"= {value} is not after units.start, {units['start']}. Give a later date."
        )
    return time


def _file_name(value: str, info: ValidationInfo) -> FileName:
    if value.startswith(_BUNDLED_PREFIX):
        return FileName(value)
    if not value.strip() or "\0" in value:
        raise ValueError("must name a file.")
    folder = (info.context or {}).get("folder", Path.cwd())
    path = folder / Path(value.strip()).expanduser()
    if re.search(r"[\b\t\n\f\r]", value.strip()) and not path.exists():
        raise ValueError(
            f"= {value!r} has a backslash that double quotes turn into a control character. "
            "Write paths with / or in 'single quotes'."
        )
    if "\\" in value and not path.exists():
        path = folder / value.strip().replace("\\", "/")
    return FileName(path.resolve())


positive_length = _with_unit(quantities.metres, bare_allowed=True)
AnyCase = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
Number = Annotated[float, BeforeValidator(number)]
Positive = Annotated[Number, Field(gt=0)]
Day = Annotated[datetime.date, BeforeValidator(day)]
ModelTime = Annotated[float, BeforeValidator(_model_time)]
Whole = Annotated[int, BeforeValidator(whole)]
Formula = Annotated[float | str, BeforeValidator(formula)]
File = Annotated[
    str,
    BeforeValidator(lambda value: str(value) if isinstance(value, Path) else value),
    AfterValidator(_file_name),
]
Length = Annotated[float | str, BeforeValidator(positive_length)]
Interval = Annotated[
    float | str, BeforeValidator(_with_unit(quantities.seconds, bare_allowed=True))
]
RealLength = Annotated[str, BeforeValidator(_with_unit(quantities.metres, bare_allowed=False))]
RealDuration = Annotated[str, BeforeValidator(_with_unit(quantities.seconds, bare_allowed=False))]
