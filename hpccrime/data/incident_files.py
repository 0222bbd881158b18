"""Read the coordinates, dates and offences from incident files, and discard all other columns."""

import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import shapely

from hpccrime.arrays import Floats, Ints
from hpccrime.case.text import require_file
from hpccrime.data import gis, records, tables
from hpccrime.data.archives import MOST_ROWS, too_many_rows
from hpccrime.data.coordinates import XYColumns, find_xy_columns, is_xy_name, warn_of_assumptions
from hpccrime.data.crs import is_projected
from hpccrime.data.date_columns import DateColumns, find_dates, is_date_name
from hpccrime.data.numbers import NumberReader
from hpccrime.data.offence_columns import is_offence_name, label_columns
from hpccrime.data.table import Row, Table, in_memory, length
from hpccrime.data.text import LabelReader, Labels, as_text, plain
from hpccrime.errors import InputError, caution, naming, one_line
from hpccrime.settings.data_fields import IncidentChoice
from hpccrime.settings.values import files_named

_GEOMETRY = ("geometry (x)", "geometry (y)")
_GIS_ONLY_SUFFIXES = set(gis.SUFFIXES) - set(tables.SUFFIXES)


@dataclass(frozen=True)
class Part:
    """One table of incidents: a file, a sheet or a file in a zip. Only a GIS layer sets `crs`."""

    path: Path
    table: Table
    choice: IncidentChoice
    crs: object = None

    def __str__(self) -> str:
        return f"{self.path} ({self.table.name})" if self.table.name else str(self.path)

    def has_rows(self) -> bool:
        with naming(self):
            return length(self.table.sample) > 0

    @cached_property
    def columns(self) -> tuple[XYColumns, DateColumns | None, list[str]]:
        """The table's coordinate columns, date columns, and columns of offences or premises."""
        table, choice = self.table, self.choice
        with naming(self):
            places = XYColumns(*_GEOMETRY, self.crs) if self.crs else find_xy_columns(table, choice)
            dates = find_dates(table, choice.date_column)
            taken = (places.x, places.y, *(dates.names if dates else ()))
            return places, dates, label_columns(table, choice, taken)


@dataclass(frozen=True)
class IncidentRows:
    """The rows of all the incident tables, concatenated. `parts[k]` starts at row `starts[k]`."""

    parts: list[Part]
    starts: Ints
    places: XYColumns
    points: Floats
    dates: DateColumns | None
    days: Labels | None
    labels: dict[str, Labels]


def _is_gis_file(path: Path) -> bool:
    if path.is_dir():
        return True
    require_file(path)
    suffix = path.suffix.lower()
    if suffix in records.PARQUET_SUFFIXES:
        with naming(path):
            return records.is_gis_parquet(path)
    if suffix not in (".zip", ".gz", ".json"):
        return suffix in _GIS_ONLY_SUFFIXES
    if suffix == ".zip" and not zipfile.is_zipfile(path):
        return True
    with naming(path):
        return any(
            records.is_gis_json(each)
            if each.suffix == ".json"
            else ".gdb/" in each.name.lower() or each.suffix in _GIS_ONLY_SUFFIXES - {".zip"}
            for each in tables.text_sources(path)
        )


def _read_point_layer(path: Path, choice: IncidentChoice) -> Part:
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
    columns.update(zip(_GEOMETRY, points, strict=True))
    return Part(path, in_memory("", columns), choice, layer.crs)


def _open_tables(path: Path, choice: IncidentChoice) -> list[Part]:
    if _is_gis_file(path):
        return [_read_point_layer(path, choice)]
    given = (choice.x_column, choice.y_column, choice.date_column, choice.offence_column)
    named = {plain(name) for name in given if name}

    def score(row: Row) -> int:
        kinds = (is_xy_name, is_date_name, is_offence_name, lambda cell: plain(cell) in named)
        names = [cell for cell in row[:500] if len(cell) < 40 or plain(cell) in named]
        return sum(any(kind(cell) for kind in kinds) for cell in names)

    with naming(path):
        if choice.where:
            raise InputError("where filters only GIS files. Use offence, start and end.")
        return [Part(path, each, choice) for each in tables.open_tables(path, choice.layer, score)]


def _tables_of_incidents(parts: list[Part]) -> list[Part]:
    """Keep the tables with coordinates. If some have dates or offences too, keep only those."""
    merits, failures = [], []
    for part in parts:
        try:
            _, dates, labels = part.columns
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


def read_rows(paths: Sequence[Path], choice: IncidentChoice) -> IncidentRows:
    """Read all the files as one table. A path may also be a folder, or a pattern with `*`."""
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
    parts = [part for file in files for part in _open_tables(file, choice)]
    parts = _tables_of_incidents(parts) if len(parts) > 1 else parts
    first = next(filter(Part.has_rows, parts), parts[0])
    places, dates, names = first.columns
    with naming(first):
        warn_of_assumptions(first.table, places, choice)
    for part in parts:  # Other tables may have offence columns that the first lacks.
        *_, its_labels = part.columns
        names = names + [name for name in its_labels if not first.table.find(name)]
    needed = [places.x, places.y, *(dates.names if dates else ())]
    xs, ys = (NumberReader(are_degrees=not is_projected(places.crs)) for _ in "xy")
    days, labels = LabelReader(), {name: LabelReader() for name in names}
    starts = [0]
    for part in parts:
        own = _match_columns(part, first, needed, names)
        starts.append(starts[-1])
        with naming(part):
            for cells in part.table.batches(list(dict.fromkeys(own.values()))):
                batch = {name: cells[its] for name, its in own.items()}
                starts[-1] += length(batch)
                if starts[-1] > MOST_ROWS:
                    raise too_many_rows()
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
    gathered = {name: gatherer.labels(name) for name, gatherer in labels.items()}
    day_texts = days.labels(str(dates)) if dates else None
    return IncidentRows(parts, np.array(starts), places, points, dates, day_texts, gathered)


def _match_columns(part: Part, first: Part, needed: list[str], labels: list[str]) -> dict[str, str]:
    """Map the column names of the `first` table to those of another table, `part`. Refuse `part` if
    it lacks a `needed` column, or has a different coordinate system."""
    own = {name: its for name in (*needed, *labels) if (its := part.table.find(name))}
    if missing := [name for name in needed if name not in own]:
        raise mismatch_error(part, first, f'has no column "{missing[0]}"')
    if part.crs != first.crs:
        raise mismatch_error(part, first, "is in another coordinate system")
    return own


def mismatch_error(part: Part, first: Part, difference: str) -> InputError:
    fix = "Give them the same columns" + (", or pick one with layer." if part.table.name else ".")
    return InputError(f"{part} {difference}, unlike {first}, so they cannot be read as one. {fix}")
