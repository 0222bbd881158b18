"""Which columns say where an incident happened: two numbers, a pair, or a WKT point."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hpccrime.arrays import Floats
from hpccrime.cautions import caution
from hpccrime.data.crs import parse_crs
from hpccrime.data.labels import as_text, matching
from hpccrime.data.names import any_of, plain, spaced
from hpccrime.data.numbers import NumberReader, parse_numbers
from hpccrime.data.table import Batch, Table
from hpccrime.errors import InputError, one_line
from hpccrime.settings.data_fields import IncidentChoice

#: For x and for y: whole names, the likeliest first, and then parts of names.
_DEGREES = (
    ("longitude lon long lng geolon", any_of(r"longitud \bl(on|ong|ng)\b la?e?nge(ngrad)?\b")),
    ("latitude lat geolat", any_of(r"latitud \blat\b breite(ngrad)?\b")),
)
_PROJECTED = tuple(
    (
        f"{axis}coordinate {axis}coord {axis}coordcd point{axis} geo{axis} {axis} {others[0]}",
        any_of(rf"\b{axis}\b \b{axis}[ck]oord [ck]oord\w*{axis}\b utm{axis}\b {' '.join(others)}"),
    )
    for axis, *others in (
        ("x", "easting", "rechtswert", "ostwert", r"^este$", r"^east$"),
        ("y", "northing", "hochwert", "nordwert", r"^norte$", r"^north$"),
    )
)
#: Places that a file may give beside that of the offence.
_ELSEWHERE = any_of(r"station precinct victim suspect offender arrest centroid delegacia comisaria")
_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"
_WKT = rf"(?i)^(?:SRID=\d+;)?\s*(?:MULTI)?POINT\s*[ZM]*\s*\(+\s*(?P<a>{_NUMBER})\s+(?P<b>{_NUMBER})"
_LIST = rf"(?i)\[\s*(?P<a>{_NUMBER})\s*,\s*(?P<b>{_NUMBER})(?:\s*,\s*{_NUMBER})?\s*\][^\[]*$"
#: A portal may put an address before a pair in brackets.
_PAIR = (
    r"(?:^|\()\s*(?P<a>[-+]?\d+[.,]\d+|[-+]?\d{5,}|0)°?\s*(?:[,;/|]\s*|\s)"
    r"(?P<b>[-+]?\d+[.,]\d+|[-+]?\d{5,}|0)°?\s*\)?$"
)


@dataclass(frozen=True)
class PlaceColumns:
    """With a `pattern`, x and y are one column, and the pattern's groups a and b are in it."""

    x: str
    y: str
    crs: object
    pattern: str | None = None
    is_x_first: bool = True

    def cells(self, batch: Batch) -> tuple[pa.Array, pa.Array]:
        if self.pattern is None:
            return batch[self.x], batch[self.y]
        first, second = pc.extract_regex(as_text(batch[self.x]), self.pattern).flatten()
        return (first, second) if self.is_x_first else (second, first)

    def readers(self) -> tuple[NumberReader, NumberReader]:
        are_degrees = not _is_projected(self.crs)
        return NumberReader(are_degrees=are_degrees), NumberReader(are_degrees=are_degrees)


def is_place_name(name: str) -> bool:
    return any(
        plain(name) in whole.split() or part.search(spaced(name))
        for whole, part in (*_DEGREES, *_PROJECTED)
    )


def _is_projected(crs: object) -> bool:
    return crs is not None and not parse_crs(crs).is_geographic


def _numbers(cells: pa.Array) -> Floats:
    """Those of a sample that are not 0."""
    values = parse_numbers(cells, are_degrees=True)
    return values[np.isfinite(values) & (values != 0)]


def _size(cells: pa.Array) -> float:
    return float(np.median(np.abs(values))) if len(values := _numbers(cells)) else np.nan


def _by_name(table: Table, whole: str, part: re.Pattern[str]) -> str | None:
    exact = [name for wanted in whole.split() if (name := table.find(wanted))]
    loose = [name for name in table.header if part.search(spaced(name))]
    loose.sort(key=lambda name: bool(_ELSEWHERE.search(spaced(name))))
    filled = [name for name in (*exact, *loose) if len(_numbers(table.sample[name]))]
    return next(iter(filled + exact), None)


def _pair(table: Table, name: str, choice: IncidentChoice) -> PlaceColumns | None:
    count = len(table.values(name))
    for pattern in (_WKT, _LIST, _PAIR):
        if matching(table.sample[name], pattern).sum() <= count / 4:
            continue
        found = PlaceColumns(name, name, choice.crs, pattern)
        first, second = map(_size, found.cells(table.sample))
        if pattern == _WKT:
            srid = re.match(r"(?i)SRID=(\d+);", table.values(name)[0])
            return PlaceColumns(name, name, choice.crs or (srid and f"EPSG:{srid[1]}"), pattern)
        crs = None if _is_projected(choice.crs) and max(first, second) <= 180 else choice.crs
        return PlaceColumns(name, name, crs, pattern, _is_x_first(found, first, second, choice))
    return None


def _is_x_first(pair: PlaceColumns, first: float, second: float, choice: IncidentChoice) -> bool:
    if (choice.x_column is None) != (choice.y_column is None):
        return choice.x_column is not None
    if max(first, second) > 90:
        return first > 90
    if named := re.search("l(on|ng).*lat|(lat).*l(on|ng)", plain(pair.x)):
        return not named[2]
    return pair.pattern == _LIST and "coordinates" in plain(pair.x)  # As in GeoJSON.


def _by_content(table: Table) -> PlaceColumns | None:
    """Two columns of degrees, with the decimals and the small spread that a city's have."""
    sizes = {}
    for name in table.header:
        values = _numbers(table.sample[name])
        is_fine = matching(table.sample[name], r"^[-+]?\d{1,3}[.,]\d{2,}$").sum() > len(values) / 2
        if len(values) and is_fine and np.ptp(np.percentile(values, [20, 80])) < 1:
            sizes[name] = float(np.median(np.abs(values)))
    if len(sizes) != 2 or max(sizes.values()) > 180:
        return None
    y, x = sorted(sizes, key=sizes.__getitem__)
    if sizes[x] <= 90:
        raise InputError(
            f'"{x}" and "{y}" look like coordinates, but either may be the longitude. '
            "Set x_column and y_column."
        )
    return PlaceColumns(x, y, None)


def _candidates(table: Table, choice: IncidentChoice) -> list[PlaceColumns]:
    given = [
        wanted and table.require(wanted, key)
        for key, wanted in (("x_column", choice.x_column), ("y_column", choice.y_column))
    ]
    named = set(filter(None, given))
    if len(named) == 1 and (pair := _pair(table, next(iter(named)), choice)):
        return [pair]
    found = []
    for names in (_PROJECTED, _DEGREES) if _is_projected(choice.crs) else (_DEGREES, _PROJECTED):
        x, y = (own or _by_name(table, *usual) for own, usual in zip(given, names, strict=True))
        if x and y and x != y:
            # Some portals call their eastings "longitude".
            are_degrees = names is _DEGREES and not given[0] and not _size(table.sample[x]) > 360
            found.append(PlaceColumns(x, y, None if are_degrees else choice.crs))
    if not named:
        found += filter(None, (_pair(table, name, choice) for name in table.header))
    return found


def find_places(table: Table, choice: IncidentChoice) -> PlaceColumns | None:
    def demerit(columns: PlaceColumns) -> int:
        size = _size(columns.cells(table.sample)[0])
        return 2 if np.isnan(size) else int(size > 360 and not columns.crs)

    return min(_candidates(table, choice), key=demerit, default=None) or _by_content(table)


def warn_of_assumptions(table: Table, found: PlaceColumns, choice: IncidentChoice) -> None:
    if found.crs is None and choice.crs and parse_crs(choice.crs).to_epsg() != 4326:
        caution(
            f'"{found.x}" holds longitudes, so crs = "{one_line(choice.crs, 40)}" has no effect.'
        )
    is_named = choice.x_column or choice.y_column or re.search("lat", plain(found.x))
    is_open = max(map(_size, found.cells(table.sample))) <= 90
    if found.pattern in (_LIST, _PAIR) and is_open and not is_named:
        first, other = ("longitude", "y") if found.is_x_first else ("latitude", "x")
        caution(
            f'"{found.x}" is read with the {first} first. For the other order, give it as '
            f"{other}_column alone."
        )
