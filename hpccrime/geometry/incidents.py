"""Incident files as police forces publish them. Only places, dates and offences are read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from hpccrime.arrays import Flags, Floats
from hpccrime.case.data_schema import IncidentChoice
from hpccrime.errors import InputError, naming, one_line, suggestion
from hpccrime.geometry import gis
from hpccrime.geometry.dates import parse_dates
from hpccrime.geometry.frame import Frame, reproject
from hpccrime.geometry.tables import Row, Table, parse_numbers, plain

#: The usual names, without case or punctuation, the likeliest first.
_DEGREES = (["longitude", "lon", "long", "lng", "geolon"], ["latitude", "lat", "geolat"])
_PROJECTED = tuple(
    f"{axis}coordinate {axis}coord {axis}coordcd point{axis} geo{axis} {axis} {other}".split()
    for axis, other in (("x", "easting"), ("y", "northing"))
)
_DATES = (
    "date occurrencedate dateoccurred dateocc occurredondate offensedate offencedate "
    "incidentdate cmplntfrdt datetime timestamp reportdate reporteddate datereported "
    "month datum"
).split()
_OFFENCES = (
    "primarytype crimetype offensetype offencetype offense offence ofnsdesc "
    "nibrsdescription crmcddesc offensedescription offencedescription offensecategory "
    "incidentcategory incidenttype category crime type description"
).split()
_KNOWN = {*_DEGREES[0], *_DEGREES[1], *_PROJECTED[0], *_PROJECTED[1], *_DATES, *_OFFENCES}
_SWAP = (
    "Longitude and latitude are swapped: set x_column to the longitudes, and y_column to the "
    "latitudes."
)


@dataclass(frozen=True)
class Incidents:
    """The chosen incidents that have a place, and an account of the file's rows."""

    points: Floats
    counts: dict[str, int]

    def account(self) -> str:
        counts = self.counts
        dropped = {
            "without a date": counts["without_date"],
            "without coordinates": counts["chosen_without_coordinates"],
            "at (0, 0)": counts["at_zero"],
            "outside the city": counts.get("outside", 0),
        }
        left_out = ", ".join(f"{count:,} {why}" for why, count in dropped.items() if count)
        return (
            f"{counts['rows']:,} rows, {counts['chosen']:,} of the chosen offences and dates, "
            f"{counts['used']:,} used" + (f" (left out: {left_out})" if left_out else "")
        )


@dataclass(frozen=True)
class _Rows:
    points: Floats
    crs: object
    dates: Sequence[str] | None
    offences: Sequence[str] | None


def read_incidents(path: Path, choice: IncidentChoice) -> Incidents:
    """With points in longitude and latitude."""
    is_layer = path.suffix.lower() in gis.SUFFIXES
    layer = gis.read_layer(path, choice, kind="Point", keep_empty=True) if is_layer else None
    with naming(path):
        rows = _from_table(path, choice) if layer is None else _from_layer(layer, choice)
        chosen, undated = _choose(rows, choice)
        blank = ~np.isfinite(rows.points).all(axis=1)
        at_zero = (rows.points == 0).all(axis=1)
        used = chosen & ~blank & ~at_zero
        counts = {
            "rows": len(chosen),
            "without_coordinates": blank.sum(),
            "without_date": undated,
            "chosen": chosen.sum(),
            "chosen_without_coordinates": (chosen & blank).sum(),
            "at_zero": (chosen & at_zero).sum(),
            "used": used.sum(),
        }
        if len(blank) and blank.all():
            raise InputError(
                "no row has coordinates. Geocode the addresses, or set x_column and y_column."
            )
        points = _in_degrees(rows.points[used], rows.crs)
    return Incidents(points, {name: int(count) for name, count in counts.items()})


def incidents_in(
    area: BaseGeometry,
    frame: Frame,
    path: Path,
    choice: IncidentChoice,
    *,
    may_be_empty: bool = False,
) -> Incidents:
    """With points in model coordinates, and only those inside an area."""
    found = read_incidents(path, choice)
    shapely.prepare(area)

    def placed(degrees: Floats) -> tuple[Floats, Flags]:
        points = frame.from_degrees(degrees)
        return points, shapely.intersects_xy(area, *points.T)

    points, inside = placed(found.points)
    if inside.sum() < len(inside) / 2 and placed(found.points[:, ::-1])[1].sum() > inside.sum():
        raise InputError(f"{path}: its coordinates lie in the city only when swapped. {_SWAP}")
    outside = len(inside) - int(inside.sum())
    result = Incidents(
        points[inside], found.counts | {"outside": outside, "used": int(inside.sum())}
    )
    if not inside.any() and not may_be_empty:
        raise InputError(
            f"{path} has no incident to use: {result.account()}. Check the dates and the city."
        )
    return result


def _in_degrees(points: Floats, crs: object) -> Floats:
    if crs is not None and not gis.parse_crs(crs).is_geographic:
        return reproject(points, crs, "EPSG:4326")
    x, y = np.median(np.abs(points), axis=0) if len(points) else (0, 0)
    if x <= 90 < y <= 180:
        raise InputError(f"its latitudes are beyond 90°. {_SWAP}")
    if x > 180 or y > 90:
        raise InputError(
            f"its coordinates, such as ({points[0, 0]:.8g}, {points[0, 1]:.8g}), are not degrees. "
            'Set crs to their system, such as "EPSG:3435".'
        )
    return points if crs is None else reproject(points, crs, "EPSG:4326")


def _find(header: Row, given: str | None, usual: list[str], key: str) -> int | None:
    names = [plain(name) for name in header]
    if given is not None and plain(given) not in names:
        raise InputError(
            f'it has no column "{given}" ({key}). {one_line(suggestion(given, header), 300)}'
        )
    # A shapefile cuts names to ten characters.
    cut = [index for index, name in enumerate(header) if len(name) == 10]
    for wanted in usual if given is None else [plain(given)]:
        found = [
            k
            for k, name in enumerate(names)
            if name == wanted or (k in cut and len(name) > 7 and wanted.startswith(name))
        ]
        if found:
            return found[0]
    return None


def _other_columns(header: Row, choice: IncidentChoice) -> tuple[int | None, int | None]:
    return (
        _find(header, choice.date_column, _DATES, "date_column"),
        _find(header, choice.offence_column, _OFFENCES, "offence_column"),
    )


def _from_table(path: Path, choice: IncidentChoice) -> _Rows:
    if choice.where:
        raise InputError("where filters only GIS files. Use offence, start and end.")
    named = (choice.x_column, choice.y_column, choice.date_column, choice.offence_column)
    known = _KNOWN | {plain(name) for name in named if name}
    table = Table(path, choice.layer, lambda row: len(known.intersection(map(plain, row))))
    pairs = [_DEGREES, _PROJECTED]
    if choice.crs and not gis.parse_crs(choice.crs).is_geographic:
        pairs.reverse()
    for x_names, y_names in pairs:
        x = _find(table.header, choice.x_column, x_names, "x_column")
        y = _find(table.header, choice.y_column, y_names, "y_column")
        if x is not None and y is not None:
            break
    else:
        names = one_line(", ".join(filter(None, table.header)), 200)
        raise InputError(
            f"it has no coordinates, only the columns {names}. Addresses must be geocoded first; "
            "if two columns hold coordinates, set x_column and y_column."
        )
    date, offence = _other_columns(table.header, choice)
    wanted = [index for index in (x, y, date, offence) if index is not None]
    columns: dict[int | None, Sequence[str]] = dict(zip(wanted, table.columns(wanted), strict=True))
    points = np.column_stack([parse_numbers(columns[x]), parse_numbers(columns[y])])
    are_degrees = plain(table.header[x]) in _DEGREES[0] and choice.x_column is None
    return _Rows(
        points, None if are_degrees else choice.crs, columns.get(date), columns.get(offence)
    )


def _from_layer(layer: gis.Layer, choice: IncidentChoice) -> _Rows:
    if (shapely.get_dimensions(layer.shapes) > 0).any():
        raise InputError(
            "it holds lines or areas, and incidents are points. Check the file and layer."
        )
    points = shapely.bounds(layer.shapes)[:, :2]
    header, values = list(layer.columns), list(layer.columns.values())
    dates, offences = (
        None if k is None else list(map(str, values[k])) for k in _other_columns(header, choice)
    )
    return _Rows(points, layer.crs, dates, offences)


def _choose(rows: _Rows, choice: IncidentChoice) -> tuple[Flags, int]:
    """The rows of the wanted offences and dates, and how many of those offences have no date."""
    chosen = np.ones(len(rows.points), bool)
    words = [word.strip().casefold() for word in choice.offence or ["burglar"]]
    if "all" not in words and (rows.offences is not None or choice.offence):
        if rows.offences is None:
            raise InputError("it has no column of offences to choose from. Set offence_column.")
        pattern = re.compile("|".join(map(re.escape, words)))
        verdicts = {
            text: bool(pattern.search(" ".join(text.casefold().split())))
            for text in set(rows.offences)
        }
        if verdicts and not any(verdicts.values()):
            raise InputError(
                f'no offence holds "{", ".join(choice.offence or ["burglary"])}". Set offence to '
                f'"all", or to some of: {one_line(", ".join(sorted(verdicts)), 200)}.'
            )
        chosen = np.fromiter(map(verdicts.__getitem__, rows.offences), bool, len(chosen))
    if choice.start is None and choice.end is None:
        return chosen, 0
    if rows.dates is None:
        raise InputError("it has no column of dates to choose from. Set date_column.")
    days = parse_dates(rows.dates, choice.date_order)
    if len(days) and np.isnat(days).all():
        raise InputError(
            f'its dates, such as "{one_line(rows.dates[0], 40)}", cannot be read. '
            "Save them like 2013-01-31."
        )
    undated = int((chosen & np.isnat(days)).sum())
    first, last = (
        np.datetime64(choice.start or "0001-01-01"),
        np.datetime64(choice.end or "9999-12-31"),
    )
    return chosen & (days >= first) & (days <= last), undated
