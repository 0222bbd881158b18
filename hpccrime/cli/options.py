"""The arguments and options that several commands share, and the parsing of their values."""

from collections.abc import Callable, Mapping
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from typer import Argument, Option

from hpccrime.errors import InputError, caution

if TYPE_CHECKING:
    from hpccrime.report.places import Places
    from hpccrime.settings.data_fields import IncidentChoice
    from hpccrime.storage.results import Results

T = TypeVar("T")
CaseName = Annotated[str, Argument(metavar="CASE", help="A case file, or a bundled case's name.")]
Directory = Annotated[Path, Argument(metavar="DIR", help="A run directory.")]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a key; repeatable.")
]
Ranks = Annotated[int | None, Option("-n", "--ranks", min=1, help="Start this many MPI ranks.")]
WallTime = Annotated[str | None, Option(help="Save and stop before this has passed, such as 55m.")]
Report = Annotated[bool, Option(help="Write report.html at the end.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]
Time = Annotated[str | None, Option(help="A saved time; the last if not given.")]
AverageFrom = Annotated[str | None, Option(help="Average over all steps since this saved time.")]


def _option(description: str, kind: Any = str) -> Any:
    return Annotated[kind | None, Option(help=description)]


LAYER = {
    "layer": _option("The layer or sheet, if the file has several."),
    "where": _option("An SQL filter on the features of a GIS file."),
    "crs": _option("The file's coordinate system, such as EPSG:3435."),
}
PLACES = {
    "districts": _option("A GIS file of polygons, to name and to count in.", Path),
    "name_column": _option("The column that names the districts."),
    "roads": _option("A GIS file of lines, to draw on the page's maps.", Path),
    "road_column": _option("The column that names the roads."),
}
_COLUMN = _option("The column's name, if it is not a usual one.")
#: The options for incidents that a forecast or a backtest may give in place of the fit's.
COUNTING = {
    "timezone": _option("Turn times in UTC into the days of this zone, such as America/Detroit."),
    "merge": _option('Count rows of one day within this distance, such as "150 m", as one.'),
}
INCIDENTS = {
    "offence": _option("Keep offences with this word, or all. [default: burglary]", list[str]),
    "exclude": _option("Leave out offences or premises with this word; repeatable.", list[str]),
    "homes": Annotated[bool | None, Option("--homes", help="Keep only burglaries of homes.")],
    "start": _option("The first day of incidents to keep, such as 2013-01-01."),
    "end": _option("The last day of incidents to keep."),
    "date_order": _option("dmy or mdy, if the dates do not show it."),
    **COUNTING,
    **dict.fromkeys(("x_column", "y_column", "date_column", "offence_column"), _COLUMN),
    "number_column": _option("The column of incident numbers, or none to count every row."),
}


def taking(*groups: Mapping[str, Any]) -> Callable[[Any], Any]:
    """Return a decorator that adds groups of options to a command, which gets them as **kwargs."""

    def add_options(command: Any) -> Any:
        *own, _ = signature(command).parameters.values()
        shared = [
            Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            for group in groups
            for name, annotation in group.items()
        ]
        command.__signature__ = Signature([*own, *shared])  # Typer finds the options here.
        return command

    return add_options


def incident_choice(arguments: dict[str, Any]) -> "IncidentChoice":
    """Validate the command-line options that select the layer and the rows of an incident file."""
    from pydantic import ValidationError

    from hpccrime.case.messages import explain
    from hpccrime.settings.data_fields import IncidentChoice

    try:
        return IncidentChoice(**{key: arguments.get(key) or None for key in INCIDENTS | LAYER})
    except ValidationError as error:
        raise InputError(explain(error, IncidentChoice, as_options=True)) from None


def warn_unused(options: Mapping[str, object], reason: str) -> None:
    for name, value in options.items():
        if value is not None:
            caution(f"--{name.replace('_', '-')} has no effect: {reason}.")


def places(arguments: dict[str, Any], *, chooses_layer: bool = True) -> "Places":
    """Read the files that --districts and --roads name, and warn of options with no effect.

    With `chooses_layer`, the options --layer, --where and --crs apply to the file of districts.
    """
    from hpccrime.report.places import Places
    from hpccrime.settings.data_fields import LayerChoice

    layer = {key: arguments[key] for key in LAYER if chooses_layer}
    districts, roads = arguments["districts"], arguments.get("roads")
    name_column, road_column = arguments["name_column"], arguments.get("road_column")
    reason = "it applies to the file of --{}, and none is given"
    if not districts:
        warn_unused({"name_column": name_column} | layer, reason.format("districts"))
    if not roads:
        warn_unused({"road_column": road_column}, reason.format("roads"))
    if not (districts or roads):
        return Places()
    from hpccrime.report.place_files import read_places

    choice = LayerChoice(**layer)
    return read_places(districts, districts and name_column, roads, roads and road_column, choice)


def parsed(option: str, parse: Callable[..., T], *arguments: object) -> T:
    try:
        return parse(*arguments)
    except ValueError as error:
        raise InputError(f"{option} {error}") from None


def length(option: str, text: str) -> float | str:
    """Parse a positive length: either text with a unit, or a number of model units."""
    from hpccrime.case.loading import parse_value
    from hpccrime.settings.values import positive_length

    return parsed(option, lambda: positive_length(parse_value(text)))


def model_times(
    run: "Results", time: str | None, average_from: str | None
) -> tuple[float | None, float | None]:
    """Convert --time and --average-from, each a number, a duration or a date, to model times."""
    from hpccrime.settings.values import model_time

    def convert(option: str, text: str | None) -> float | None:
        if text is None:
            return None
        return parsed(option, model_time, text, run.case.units.model_dump(exclude_none=True))

    return convert("--time", time), convert("--average-from", average_from)
