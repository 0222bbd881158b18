"""Find the columns that give an incident's location: two numbers, a pair, or a WKT point."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hpccrime.arrays import Flags, Floats, Ints
from hpccrime.data.crs import is_projected, parse_crs, reproject
from hpccrime.data.numbers import parse_numbers
from hpccrime.data.table import Batch, Table
from hpccrime.data.text import any_of, as_text, matching, plain, spaced
from hpccrime.errors import InputError, caution, naming, one_line
from hpccrime.settings.data_fields import IncidentChoice

SWAP = (
    "Longitude and latitude are swapped: set x_column to the longitudes, and y_column to the "
    "latitudes."
)
#: The name under which rows are counted, for each code of why they have no place. 0 is for a place.
FLAWS = {"chosen_without_coordinates": 1, "at_zero": 2, "misplaced": 3, "used": 0}
#: For the x and the y column: the exact names (likeliest first), and a pattern for other names.
_DEGREES = (
    ("longitude lon long lng geolon", any_of(r"longitud \bl(on|ong|ng)\b la?e?nge(ngrad)?\b")),
    ("latitude lat geolat", any_of(r"latitud \blat\b breite(ngrad)?\b")),
)
_X = any_of(r"\bx\b \bx[ck]oord [ck]oord\w*x\b utmx\b easting rechtswert ostwert ^este$ ^east$")
_Y = any_of(r"\by\b \by[ck]oord [ck]oord\w*y\b utmy\b northing hochwert nordwert ^norte$ ^north$")
_PROJECTED = (
    ("xcoordinate xcoord xcoordcd pointx geox x easting", _X),
    ("ycoordinate ycoord ycoordcd pointy geoy y northing", _Y),
)
#: Words in the names of coordinate columns that locate something other than the offence.
_ELSEWHERE = any_of(r"station precinct victim suspect offender arrest centroid delegacia comisaria")
_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"
_WKT = rf"(?i)^(?:SRID=\d+;)?\s*(?:MULTI)?POINT\s*[ZM]*\s*\(+\s*(?P<a>{_NUMBER})\s+(?P<b>{_NUMBER})"
_LIST = rf"(?i)\[\s*(?P<a>{_NUMBER})\s*,\s*(?P<b>{_NUMBER})(?:\s*,\s*{_NUMBER})?\s*\][^\[]*$"
#: Matches two numbers in one cell. If they are in brackets, an address may come before them.
_PAIR = (
    r"(?:^|\()\s*(?P<a>[-+]?\d+[.,]\d+|[-+]?\d{5,}|0)°?\s*(?:[,;/|]\s*|\s)"
    r"(?P<b>[-+]?\d+[.,]\d+|[-+]?\d{5,}|0)°?\s*\)?$"
)


@dataclass(frozen=True)
class XYColumns:
    """The names of the x and y columns, and their coordinate system (None for degrees).

    If one column holds both coordinates, `pattern` is the regular expression that splits it.
    """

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

    def points(self, batch: Batch) -> Floats:
        x, y = self.cells(batch)
        if x.type == y.type == pa.float64():
            return np.column_stack([np.array(x), np.array(y)])
        # The two are parsed together, so that one can show what the marks of the other mean.
        both = pa.concat_arrays([as_text(x), as_text(y)])
        with naming(f'columns "{self.x}" and "{self.y}"'):
            return parse_numbers(both, are_degrees=not is_projected(self.crs)).reshape(2, -1).T

    def convert_to_degrees(self, points: Floats, label: str) -> Ints:
        """Convert points in place, and return the code in `FLAWS` of each. Flawed ones get NaN."""
        (x, y), crs = points.T, self.crs
        is_blank = ~np.isfinite(points).all(axis=1)
        # A portal that reprojects (0, 0) leaves a rounding error.
        is_zero = (np.abs(x) < 1e-6) & (np.abs(y) < 1e-6)
        is_given, is_round = ~is_blank & ~is_zero, (x == y) | (x == 0) | (y == 0)
        if not is_projected(crs):
            is_round |= (x == np.rint(x)) & (y == np.rint(y)) & (np.abs(x) + np.abs(y) <= 360)
            _require_degrees(_sample(points, is_given & (~is_round | is_round[is_given].all())))
        if crs is not None:
            points[:] = reproject(points, crs, "EPSG:4326")
        is_real = is_given & (np.abs(x) <= 180) & (np.abs(y) <= 90)
        if is_given.any() and not is_real.any():
            raise InputError(f"its coordinates do not fit {one_line(crs, 40)}. Set crs to theirs.")
        if len(others := _sample(points, is_real & ~is_round)):
            # A round point such as (−1, −1) means "no place" if it is a degree beyond the others.
            low, high = np.percentile(others, [1, 99], axis=0)
            is_real &= ~(is_round & ((points < low - 1) | (points > high + 1)).any(axis=1))
            _warn_outside_area(others, crs, label)
        points[~is_real] = np.nan
        return np.select([is_blank, is_zero, ~is_real], [1, 2, 3])


def _sample(points: Floats, among: Flags) -> Floats:
    return points[np.flatnonzero(among)[:: 1 + among.sum() // 100_000]]


def _require_degrees(points: Floats) -> None:
    x, y = np.percentile(np.abs(points), 50, axis=0, method="lower") if len(points) else (0, 0)
    if x <= 90 < y <= 180:
        raise InputError(f"its latitudes are beyond 90°. {SWAP}")
    if x > 180 or y > 90:
        x, y = points[np.argmax((np.abs(points) > (180, 90)).any(axis=1))]
        raise InputError(
            f"its coordinates, such as ({x:.8g}, {y:.8g}), are not degrees. "
            'Set crs to their system, such as "EPSG:3435".'
        )


def _warn_outside_area(degrees: Floats, crs: object, label: str) -> None:
    if crs is not None and (area := (system := parse_crs(crs)).area_of_use):
        # Half a degree is allowed, since a city may use the system of the zone next to it.
        west, south, east, north = np.add(area.bounds, [-0.5, -0.5, 0.5, 0.5])
        x, y = np.median(degrees, axis=0)
        if not south <= y <= north or (x - west) % 360 > east - west + 360 * (east < west):
            caution(
                f"{label}: its points lie around ({x:.2f}, {y:.2f}), outside the area for which "
                f"{system.name} is made. Check that crs is the system in which they were saved."
            )


def is_xy_name(name: str) -> bool:
    axes = _DEGREES + _PROJECTED
    return any(plain(name) in whole.split() or part.search(spaced(name)) for whole, part in axes)


def _nonzero_numbers(cells: pa.Array) -> Floats:
    values = parse_numbers(cells, are_degrees=True)
    return values[np.isfinite(values) & (values != 0)]


def _median_abs(cells: pa.Array) -> float:
    return float(np.median(np.abs(values))) if len(values := _nonzero_numbers(cells)) else np.nan


def _find_column(table: Table, whole: str, part: re.Pattern[str]) -> str | None:
    exact = [name for wanted in whole.split() if (name := table.find(wanted))]
    loose = [name for name in table.header if part.search(spaced(name))]
    loose.sort(key=lambda name: bool(_ELSEWHERE.search(spaced(name))))
    filled = [name for name in (*exact, *loose) if len(_nonzero_numbers(table.sample[name]))]
    return next(iter(filled + exact), None)


def _as_pair_column(table: Table, name: str, choice: IncidentChoice) -> XYColumns | None:
    count = len(table.values(name))
    for pattern in (_WKT, _LIST, _PAIR):
        if matching(table.sample[name], pattern).sum() <= count / 4:
            continue
        found = XYColumns(name, name, choice.crs, pattern)
        first, second = map(_median_abs, found.cells(table.sample))
        if pattern == _WKT:
            srid = re.match(r"(?i)SRID=(\d+);", table.values(name)[0])
            return XYColumns(name, name, choice.crs or (srid and f"EPSG:{srid[1]}"), pattern)
        crs = None if is_projected(choice.crs) and max(first, second) <= 180 else choice.crs
        return XYColumns(name, name, crs, pattern, _is_x_first(found, first, second, choice))
    return None


def _is_x_first(pair: XYColumns, first: float, second: float, choice: IncidentChoice) -> bool:
    if (choice.x_column is None) != (choice.y_column is None):
        return choice.x_column is not None
    if max(first, second) > 90:
        return first > 90
    if named := re.search("l(on|ng).*lat|(lat).*l(on|ng)", plain(pair.x)):
        return not named[2]
    # A list in a column named "coordinates" probably comes from GeoJSON, which puts x before y.
    return pair.pattern == _LIST and "coordinates" in plain(pair.x)


def _columns_by_content(table: Table) -> XYColumns:
    """Find two columns that look like one city's degrees: with decimals, and mostly within 1°."""
    sizes = {}
    for name in table.header:
        values = _nonzero_numbers(table.sample[name])
        decimals = matching(table.sample[name], r"^[-+]?\d{1,3}[.,]\d{2,}$").sum()
        if 0 < len(values) < 2 * decimals and np.ptp(np.percentile(values, [20, 80])) < 1:
            sizes[name] = _median_abs(table.sample[name])
    if len(sizes) != 2 or max(sizes.values()) > 180:
        raise InputError(
            f"it has no coordinates, only the columns {one_line(', '.join(table.header), 200)}. "
            "Addresses must be geocoded first; if two columns hold coordinates, set x_column and "
            "y_column."
        )
    y, x = sorted(sizes, key=sizes.__getitem__)
    if sizes[x] <= 90:
        raise InputError(
            f'"{x}" and "{y}" look like coordinates, but either may be the longitude. '
            "Set x_column and y_column."
        )
    return XYColumns(x, y, None)


def _candidates(table: Table, choice: IncidentChoice) -> list[XYColumns]:
    wanted = {"x_column": choice.x_column, "y_column": choice.y_column}
    given = [name and table.require(name, key) for key, name in wanted.items()]
    named = set(filter(None, given))
    if len(named) == 1 and (pair := _as_pair_column(table, next(iter(named)), choice)):
        return [pair]
    found = []
    for names in (_PROJECTED, _DEGREES) if is_projected(choice.crs) else (_DEGREES, _PROJECTED):
        x, y = (own or _find_column(table, *usual) for own, usual in zip(given, names, strict=True))
        if x and y and x != y:
            # Some portals put eastings under the name "longitude", so the values are checked too.
            is_longitude = names is _DEGREES and not given[0]
            are_degrees = is_longitude and not _median_abs(table.sample[x]) > 360
            found.append(XYColumns(x, y, None if are_degrees else choice.crs))
    if not named:
        found += filter(None, (_as_pair_column(table, name, choice) for name in table.header))
    return found


def find_xy_columns(table: Table, choice: IncidentChoice) -> XYColumns:
    def penalty(columns: XYColumns) -> int:
        size = _median_abs(columns.cells(table.sample)[0])
        return 2 if np.isnan(size) else int(size > 360 and not columns.crs)

    found = _candidates(table, choice)
    return min(found, key=penalty) if found else _columns_by_content(table)


def warn_of_assumptions(table: Table, found: XYColumns, choice: IncidentChoice) -> None:
    if found.crs is None and choice.crs and parse_crs(choice.crs).to_epsg() != 4326:
        caution(
            f'"{found.x}" holds longitudes, so crs = "{one_line(choice.crs, 40)}" has no effect.'
        )
    is_named = choice.x_column or choice.y_column or re.search("lat", plain(found.x))
    is_order_ambiguous = max(map(_median_abs, found.cells(table.sample))) <= 90
    if found.pattern in (_LIST, _PAIR) and is_order_ambiguous and not is_named:
        first, other = ("longitude", "y") if found.is_x_first else ("latitude", "x")
        caution(
            f'"{found.x}" is read with the {first} first. For the other order, give it as '
            f"{other}_column alone."
        )
