"""The kinds of value that a case file holds, each checked in one place."""

import datetime
import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationInfo

from hpccrime.case import quantities
from hpccrime.case.expression import Expression
from hpccrime.errors import one_line

BUNDLED = Path(__file__).parent / "bundled"
_BUNDLED_PREFIX = "bundled:"


class Section(BaseModel):
    """A table of the case file: frozen, with no unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class FileName(str):
    """An absolute path, or `bundled:NAME` for an outline that ships with the package."""

    @property
    def path(self) -> Path:
        if self.startswith(_BUNDLED_PREFIX):
            return BUNDLED / f"{self.removeprefix(_BUNDLED_PREFIX)}.geojson"
        return Path(self)


def number(value: object) -> float:
    """A finite number, also when written as arithmetic such as "1/50"."""
    if isinstance(value, str):
        expression = Expression(value)
        if not expression.is_constant:
            raise ValueError("cannot vary in space. Give a number.")
        result = expression.constant()
    elif isinstance(value, int | float) and not isinstance(value, bool):
        result = float(str(value))
    else:
        raise ValueError(f"must be a number, not {one_line(value, 40)}.")
    if not math.isfinite(result):
        raise ValueError(f"= {one_line(value, 40)} is not finite. Give a finite number.")
    return result


def whole(value: object) -> int:
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    if not (result := number(value)).is_integer():
        raise ValueError(f"must be a whole number, not {result:g}.")
    return int(result)


def formula(value: object) -> float | str:
    """A number, or an expression in x and y. An expression is kept as it was written."""
    if not isinstance(value, str):
        return number(value)
    if Expression(value).is_constant:
        number(value)
    return value


def _with_unit(parse: Callable[[str], float], *, bare_allowed: bool) -> Callable[[object], Any]:
    def checked(value: object) -> float | str:
        as_text = isinstance(value, str) or not bare_allowed
        size = parse(str(value)) if as_text else number(value)
        if size <= 0:
            raise ValueError("must be greater than 0.")
        return str(value) if as_text else size

    return checked


def day(value: object) -> datetime.date:
    if isinstance(value, datetime.datetime):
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


def model_time(value: object, units: Mapping[str, Any]) -> float:
    """A number, a duration such as "6 months" or a date, in model units."""
    is_date = isinstance(value, datetime.date) or _year_first(value)
    if not is_date and not (
        isinstance(value, str) and re.match(r"\s*[\d.]+\s*[a-df-z]", value, re.I)
    ):
        return number(value)
    needed = ("time", "start") if is_date else ("time",)
    if missing := [f"units.{key}" for key in needed if key not in units]:
        raise ValueError(
            f'= "{one_line(value, 40)}" needs {" and ".join(missing)}. '
            "Set that, or give a bare number."
        )
    if is_date:
        seconds = (day(value) - day(units["start"])).days * quantities.DAY
    else:
        seconds = quantities.seconds(str(value))
    return seconds / (quantities.seconds(str(units["time"])) or math.inf)


def _model_time(value: object, info: ValidationInfo) -> float:
    return model_time(value, (info.context or {}).get("units", {}))


def _file_name(value: str, info: ValidationInfo) -> FileName:
    if value.startswith(_BUNDLED_PREFIX):
        return FileName(value)
    if not value.strip() or "\0" in value:
        raise ValueError("must name a file.")
    folder = (info.context or {}).get("folder", Path.cwd())
    path = folder / Path(value.strip()).expanduser()
    if "\\" in value and not path.exists():
        path = folder / value.strip().replace("\\", "/")
    return FileName(path.resolve())


positive_length = _with_unit(quantities.metres, bare_allowed=True)
AnyCase = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
Number = Annotated[float, BeforeValidator(number)]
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
