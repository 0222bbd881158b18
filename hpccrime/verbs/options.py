"""The options that several verbs share, and the parsing of their values.

The command line loads this module for `--help`, so its functions import what is heavy.
"""

import datetime
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from hpccrime.errors import InputError, caution, one_line
from hpccrime.settings import quantities

if TYPE_CHECKING:
    from hpccrime.report.places import Places
    from hpccrime.settings.data_fields import IncidentChoice, LayerChoice
    from hpccrime.storage.results import Results

T = TypeVar("T")
Choice = TypeVar("Choice", bound="LayerChoice")
PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]
Date = str | datetime.date
#: A time of a run: a number of model units, a duration or a date.
Time = float | Date
#: The longest period that one forecast covers.
MOST_DAYS = 366
MOST_RANKS = 10**7
#: The least and the most that a scenario's --members and check's --memory may be.
MEMBERS, GIGABYTES = (2, 1000), (0.01, 10**9)


class Shared(NamedTuple):
    """An option's help, and the type that the command line reads. Its default is None."""

    description: str
    kind: Any = str


LAYER = {
    "layer": Shared("The layer or sheet, if the file has several."),
    "where": Shared("An SQL filter on the features of a GIS file."),
    "crs": Shared("The file's coordinate system, such as EPSG:3435."),
}
PLACES = {
    "districts": Shared("A GIS file of polygons, to name and to count in.", Path),
    "name_column": Shared("The column that names the districts."),
    "roads": Shared("A GIS file of lines, to draw on the page's maps.", Path),
    "road_column": Shared("The column that names the roads."),
}
_COLUMN = Shared("The column's name, if it is not a usual one.")
#: The options for incidents that a forecast or a backtest may give in place of the fit's.
COUNTING = {
    "timezone": Shared("Turn times in UTC into the days of this zone, such as America/Detroit."),
    "merge": Shared('Count rows of one day within this distance, such as "150 m", as one.'),
}
INCIDENTS = {
    "offence": Shared("Keep offences with this word, or all. [default: burglary]", list[str]),
    "exclude": Shared("Leave out offences or premises with this word; repeatable.", list[str]),
    "homes": Shared("Keep only burglaries of homes.", bool),
    "start": Shared("The first day of incidents to keep, such as 2013-01-01."),
    "end": Shared("The last day of incidents to keep."),
    "date_order": Shared("dmy or mdy, if the dates do not show it."),
    **COUNTING,
    **dict.fromkeys(("x_column", "y_column", "date_column", "offence_column"), _COLUMN),
    "number_column": Shared("The column of incident numbers, or none to count every row."),
}


def _validated(kind: type[Choice], values: Mapping[str, Any]) -> Choice:
    from pydantic import ValidationError

    from hpccrime.case.messages import explain

    try:
        return kind(**values)
    except ValidationError as error:
        raise InputError(explain(error, kind, as_options=True)) from None


def incident_choice(arguments: Mapping[str, Any]) -> "IncidentChoice":
    """Validate the options that select the layer and the rows of an incident file."""
    from hpccrime.settings.data_fields import IncidentChoice

    given = {key: arguments.get(key) or None for key in INCIDENTS | LAYER}
    return _validated(IncidentChoice, given)


def warn_unused(options: Mapping[str, object], reason: str) -> None:
    for name, value in options.items():
        if value is not None:
            caution(f"--{name.replace('_', '-')} has no effect: {reason}.")


def places(arguments: Mapping[str, Any], *, chooses_layer: bool = True) -> "Places":
    """Read the files that --districts and --roads name, and warn of options with no effect.

    With `chooses_layer`, the options --layer, --where and --crs apply to the file of districts.
    """
    from hpccrime.report.places import Places
    from hpccrime.settings.data_fields import LayerChoice

    layer = {key: arguments[key] for key in LAYER if chooses_layer}
    districts = optional_path("--districts", arguments["districts"])
    roads = optional_path("--roads", arguments.get("roads"))
    name_column, road_column = arguments["name_column"], arguments.get("road_column")
    reason = "it applies to the file of --{}, and none is given"
    if not districts:
        warn_unused({"name_column": name_column} | layer, reason.format("districts"))
    if not roads:
        warn_unused({"road_column": road_column}, reason.format("roads"))
    if not (districts or roads):
        return Places()
    from hpccrime.report.place_files import read_places

    name_column, road_column = name_column if districts else None, road_column if roads else None
    return read_places(districts, name_column, roads, road_column, _validated(LayerChoice, layer))


def parsed(option: str, parse: Callable[..., T], *arguments: object) -> T:
    try:
        return parse(*arguments)
    except ValueError as error:
        raise InputError(f"{option} {error}") from None


def path(option: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{option} is of type {type(value).__name__}. Give the path of a file.")
    return Path(value)


def optional_path(option: str, value: object) -> Path | None:
    return None if value is None else path(option, value)


def listed(value: Any) -> list[Any]:
    """Return the values of a repeatable option, which Python may give as one value or as None."""
    is_column = getattr(value, "ndim", None) == 1
    if is_column or (isinstance(value, Sequence | Set | Iterator) and not isinstance(value, str)):
        return list(value)
    return [] if value is None else [value]


def paths(option: str, value: object) -> list[Path]:
    if not (given := listed(value)):
        raise InputError(f"{option} names no file. Give a path, or a list of them.")
    return [path(option, each) for each in given]


def whole_number(option: str, value: object, least: int, most: float = math.inf) -> int:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        allowed = f"from {least:,} to {most:,}" if most < math.inf else f"of at least {least:,}"
        raise InputError(f"{option} is {one_line(repr(value), 40)}. Give a whole number {allowed}.")
    return int(value)


def day(option: str, value: Date) -> datetime.date:
    from hpccrime.settings import values

    return parsed(option, values.day, value)


def period(start: Date, end: Date) -> tuple[datetime.date, datetime.date]:
    first, last = day("--start", start), day("--end", end)
    if last < first:
        raise InputError(f"--end {last} is before --start {first}. Swap them.")
    return first, last


def metres(option: str, text: str) -> float:
    """Parse a positive length with a unit."""
    if found := parsed(option, quantities.metres, str(text)):
        return found
    raise InputError(f"{option} must be greater than 0.")


def length(option: str, text: str | float) -> float | str:
    """Parse a positive length: either text with a unit, or a number of model units."""
    from hpccrime.case.loading import parse_value
    from hpccrime.settings.values import positive_length

    return parsed(option, lambda: positive_length(parse_value(str(text))))


def model_times(
    run: "Results", time: Time | None, average_from: Time | None
) -> tuple[float | None, float | None]:
    """Convert --time and --average-from, each a number, a duration or a date, to model times."""
    from hpccrime.settings.values import model_time

    def convert(option: str, text: Time | None) -> float | None:
        if text is None:
            return None
        return parsed(option, model_time, text, run.case.units.model_dump(exclude_none=True))

    return convert("--time", time), convert("--average-from", average_from)
