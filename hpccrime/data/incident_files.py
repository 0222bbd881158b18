"""From one incident file or many to the few columns that matter. No other column is kept."""

import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import shapely

from hpccrime.arrays import Floats, Ints
from hpccrime.case.text import require_file
from hpccrime.cautions import caution
from hpccrime.data import gis, records, tables
from hpccrime.data.archives import MOST_ROWS, too_long
from hpccrime.data.coordinates import PlaceColumns, find_places, is_place_name, warn_of_assumptions
from hpccrime.data.date_columns import DateColumns, find_dates, is_date_name
from hpccrime.data.labels import LabelReader, Labels, as_text
from hpccrime.data.names import plain
from hpccrime.data.offence_columns import is_offence_name, label_columns
from hpccrime.data.table import Row, Table, in_memory, length
from hpccrime.errors import InputError, naming, one_line
from hpccrime.settings.data_fields import IncidentChoice
from hpccrime.settings.values import files_named

_GEOMETRY = ("geometry (x)", "geometry (y)")


@dataclass(frozen=True)
class Part:
    """A file, or one sheet or zipped file of it. A layer of points has its own `crs`."""

    path: Path
    table: Table
    crs: object = None

    def __str__(self) -> str:
        return f"{self.path} ({self.table.name})" if self.table.name else str(self.path)


@dataclass(frozen=True)
class Rows:
    """The rows of all the parts, end to end. Part k starts at row `starts[k]`."""

    parts: list[Part]
    starts: Ints
    places: PlaceColumns
    points: Floats
    dates: DateColumns | None
    days: Labels | None
    labels: dict[str, Labels]


def _is_layer(path: Path) -> bool:
    if path.is_dir():
        return True
    require_file(path)
    suffix = path.suffix.lower()
    if suffix in records.PARQUET_SUFFIXES:
        with naming(path):
            return records.is_gis_parquet(path)
    if suffix not in (".zip", ".gz", ".json"):
        return suffix in gis.SUFFIXES and suffix not in tables.SUFFIXES
    if suffix == ".zip" and not zipfile.is_zipfile(path):
        return True
    with naming(path):
        return any(
            records.is_gis_json(each)
            if each.suffix == ".json"
            else ".gdb/" in each.name.lower()
            or each.suffix in set(gis.SUFFIXES) - {*tables.SUFFIXES, ".zip", ".gz", ".xml"}
            for each in tables.text_sources(path)
        )


def _layer(path: Path, choice: IncidentChoice) -> Part:
    layer = gis.read_layer(path, choice, kind="Point", keep_empty=True)
    if (shapely.get_dimensions(layer.shapes) > 0).any():
        raise InputError(
            f"{path}: it holds lines or areas, and incidents are points. Check the file and layer."
        )
    if choice.x_column or choice.y_column:
        caution(f"{path} is a layer of points, so x_column and y_column have no effect.")
    columns = {
        name: as_text(pa.array(values))
        if np.asarray(values).dtype.kind == "f"
        else pa.array([None if cell is None else str(cell) for cell in values], pa.string())
        for name, values in layer.columns.items()
    }
    points = map(pa.array, shapely.bounds(layer.shapes)[:, :2].T)
    return Part(path, in_memory("", columns | dict(zip(_GEOMETRY, points, strict=True))), layer.crs)


def _parts(path: Path, choice: IncidentChoice) -> list[Part]:
    if _is_layer(path):
        return [_layer(path, choice)]
    given = (choice.x_column, choice.y_column, choice.date_column, choice.offence_column)
    named = {plain(name) for name in given if name}

    def score(row: Row) -> int:
        kinds = (is_place_name, is_date_name, is_offence_name, lambda cell: plain(cell) in named)
        names = [cell for cell in row[:500] if len(cell) < 40 or plain(cell) in named]
        return sum(any(kind(cell) for kind in kinds) for cell in names)

    with naming(path):
        if choice.where:
            raise InputError("where filters only GIS files. Use offence, start and end.")
        return [Part(path, table) for table in tables.open_tables(path, choice.layer, score)]


def _shape(
    part: Part, choice: IncidentChoice
) -> tuple[PlaceColumns, DateColumns | None, list[str]]:
    """Its columns of places, of dates and of labels."""
    table = part.table
    places = PlaceColumns(*_GEOMETRY, part.crs) if part.crs else find_places(table, choice)
    if places is None:
        raise InputError(
            f"it has no coordinates, only the columns {one_line(', '.join(table.header), 200)}. "
            "Addresses must be geocoded first; if two columns hold coordinates, set x_column and "
            "y_column."
        )
    dates = find_dates(table, choice.date_column)
    taken = (places.x, places.y, *(dates.names if dates else ()))
    return places, dates, label_columns(table, choice, taken)


def _incident_parts(parts: list[Part], choice: IncidentChoice) -> list[Part]:
    """Without the notes and summaries beside the incidents in a workbook, a zip or a folder."""
    merits, failures = [], []
    for part in parts:
        try:
            with naming(part):
                _, dates, labels = _shape(part, choice)
            merits.append(1 + bool(dates or any(map(is_offence_name, labels))))
        except InputError as error:
            merits.append(0)
            failures.append((len(part.table.header), error))
    if not (best := max(merits)):
        raise max(failures, key=lambda each: each[0])[1]
    kept = [part for part, merit in zip(parts, merits, strict=True) if merit == best]
    if others := [str(part) for part, merit in zip(parts, merits, strict=True) if merit < best]:
        caution(f"left out, with no table of incidents: {one_line(', '.join(others), 300)}.")
    return kept


def _has_rows(part: Part) -> bool:
    with naming(part):
        return length(part.table.sample) > 0


def read_rows(paths: Sequence[Path], choice: IncidentChoice) -> Rows:
    """A path may be a folder, or a pattern with *."""
    suffixes = {*tables.SUFFIXES, *gis.SUFFIXES, ".gz"}
    found = [
        file
        for path in paths
        for file in files_named(path)
        if file == path or file.suffix.lower() in suffixes
    ]
    if not found:
        raise InputError(f"{paths[0]} names no incident file. Check the path.")
    files = list({file.resolve(): file for file in found}.values())
    parts = [part for file in files for part in _parts(file, choice)]
    parts = _incident_parts(parts, choice) if len(parts) > 1 else parts
    first = next(filter(_has_rows, parts), parts[0])
    with naming(first):
        places, dates, names = _shape(first, choice)
        warn_of_assumptions(first.table, places, choice)
    for part in parts:  # The first may lack a column of offences that another has.
        if part is not first:
            with naming(part):
                names += [name for name in _shape(part, choice)[2] if not first.table.find(name)]
    needed = [places.x, places.y, *(dates.names if dates else ())]
    xs, ys = places.readers()
    days, labels = LabelReader(), {name: LabelReader() for name in names}
    starts = [0]
    for part in parts:
        own = _own_names(part, first, needed, names)
        starts.append(starts[-1])
        with naming(part):
            for cells in part.table.batches(list(dict.fromkeys(own.values()))):
                batch = {name: cells[its] for name, its in own.items()}
                starts[-1] += length(batch)
                if starts[-1] > MOST_ROWS:
                    raise too_long()
                for reader, column in zip((xs, ys), places.cells(batch), strict=True):
                    reader.add(column)
                if dates:
                    days.add(dates.cells(batch))
                for name, gatherer in labels.items():
                    gatherer.add(batch.get(name, pa.nulls(length(batch), pa.string())))
    points = np.empty((starts[-1], 2))
    for axis, (name, reader, other) in enumerate(((places.x, xs, ys), (places.y, ys, xs))):
        with naming(f'{first}: column "{name}"'):
            points[:, axis] = reader.numbers(beside=other)
    gathered = {name: gatherer.labels() for name, gatherer in labels.items()}
    return Rows(
        parts, np.array(starts), places, points, dates, days.labels() if dates else None, gathered
    )


def _own_names(part: Part, first: Part, needed: list[str], labels: list[str]) -> dict[str, str]:
    """What a part calls the columns of the first one."""
    own = {name: its for name in (*needed, *labels) if (its := part.table.find(name))}
    if missing := [name for name in needed if name not in own]:
        raise other_shape(part, first, f'has no column "{missing[0]}"')
    if part.crs != first.crs:
        raise other_shape(part, first, "is in another coordinate system")
    return own


def other_shape(part: Part, first: Part, difference: str) -> InputError:
    fix = "Give them the same columns" + (", or pick one with layer." if part.table.name else ".")
    return InputError(f"{part} {difference}, unlike {first}, so they cannot be read as one. {fix}")
