"""Arguments that several commands take."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from hpccrime.cautions import caution
from hpccrime.errors import InputError

if TYPE_CHECKING:
    from hpccrime.report.places import Places
    from hpccrime.settings.data_fields import IncidentChoice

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
Layer = Annotated[str | None, Option(help="The layer or sheet, if the file has several.")]
Where = Annotated[str | None, Option(help="An SQL filter on the features of a GIS file.")]
Crs = Annotated[str | None, Option(help="The file's coordinate system, such as EPSG:3435.")]

Districts = Annotated[Path | None, Option(help="A GIS file of polygons, to name and to count in.")]
NameColumn = Annotated[str | None, Option(help="The column that names the districts.")]
Roads = Annotated[Path | None, Option(help="A GIS file of lines, to draw on the page's maps.")]
RoadColumn = Annotated[str | None, Option(help="The column that names the roads.")]

Offence = Annotated[
    list[str] | None, Option(help="Keep offences with this word, or all. [default: burglary]")
]
Exclude = Annotated[
    list[str] | None, Option(help="Leave out offences or premises with this word; repeatable.")
]
Homes = Annotated[bool, Option("--homes", help="Keep only burglaries of homes.")]
FirstDay = Annotated[
    str | None, Option(help="The first day of incidents to keep, such as 2013-01-01.")
]
LastDay = Annotated[str | None, Option(help="The last day of incidents to keep.")]
DateOrder = Annotated[str | None, Option(help="dmy or mdy, if the dates do not show it.")]
Column = Annotated[str | None, Option(help="The column's name, if it is not a usual one.")]


def incident_choice(arguments: dict[str, Any]) -> "IncidentChoice":
    """From a command's arguments, which have the names of its keys."""
    from pydantic import ValidationError

    from hpccrime.case.messages import explain
    from hpccrime.settings.data_fields import IncidentChoice

    try:
        return IncidentChoice(
            **{key: arguments[key] or None for key in IncidentChoice.model_fields}
        )
    except ValidationError as error:
        raise InputError(f"--{explain(error, IncidentChoice)}") from None


def ignored(options: Mapping[str, object], reason: str) -> None:
    """Warn of those that were given."""
    for name, value in options.items():
        if value is not None:
            caution(f"--{name.replace('_', '-')} has no effect: {reason}.")


def places(arguments: dict[str, Any], *, chooses_layer: bool = True) -> "Places":
    """From a command's arguments. If `chooses_layer`, --layer, --where and --crs are theirs."""
    from hpccrime.report.places import Places
    from hpccrime.settings.data_fields import LayerChoice

    layer = {key: arguments[key] for key in LayerChoice.model_fields if chooses_layer}
    districts, roads = arguments["districts"], arguments.get("roads")
    name_column, road_column = arguments["name_column"], arguments.get("road_column")
    reason = "it applies to the file of --{}, and none is given"
    if not districts:
        ignored({"name_column": name_column} | layer, reason.format("districts"))
    if not roads:
        ignored({"road_column": road_column}, reason.format("roads"))
    if not (districts or roads):
        return Places()
    from hpccrime.report.place_files import read_places

    choice = LayerChoice(**layer)
    return read_places(districts, districts and name_column, roads, roads and road_column, choice)


def length(option: str, text: str) -> float | str:
    """A length with its unit, or a number of model units."""
    from hpccrime.case.loading import parse_value
    from hpccrime.settings.values import positive_length

    try:
        return positive_length(parse_value(text))
    except ValueError as error:
        raise InputError(f"{option} {error}") from None
