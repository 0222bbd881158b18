"""Open incident files, and read the columns that matter: place, date, offence and number."""

import re
import zipfile
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import shapely

from hpccrime.arrays import Array
from hpccrime.case.text import require_file
from hpccrime.data import archives, gis, records, report_columns, tables
from hpccrime.data.coordinates import XYColumns, find_xy_columns, is_xy_name, warn_of_assumptions
from hpccrime.data.date_columns import DateColumns, find_dates, is_date_name, stamps_in
from hpccrime.data.dates import without_time_of_day, zoned_times
from hpccrime.data.offence_columns import is_offence_name, label_columns
from hpccrime.data.table import Row, Table, in_memory, length
from hpccrime.data.text import Labels, as_text, plain
from hpccrime.errors import InputError, caution, naming, one_line
from hpccrime.settings.data_fields import IncidentChoice
from hpccrime.settings.values import files_named

#: One row of an incident file. `number` and `sign` come from `report_columns`, `table` counts the
#: tables, and `flaw` is one of `coordinates.FLAWS`. `has_day` is false if only a month is known.
ROW = np.dtype("2f8, M8[D], i8, i4, i1, i1, ?")
ROW.names = ("point", "day", "number", "table", "sign", "flaw", "has_day")
_GEOMETRY = ("geometry (x)", "geometry (y)")
_GIS_ONLY = set(gis.SUFFIXES) - set(tables.SUFFIXES)


@dataclass(frozen=True, eq=False)
class Part:
    """One table of incidents: a file, a sheet or a file in a zip. Only a GIS layer sets `crs`."""

    path: Path
    table: Table
    choice: IncidentChoice
    crs: object = None

    def __str__(self) -> str:
        return f"{self.path} ({self.table.name})" if self.table.name else str(self.path)

    @cached_property
    def columns(self) -> tuple[XYColumns, DateColumns, list[str]]:
        """The table's coordinate columns, date columns, and columns of offences or premises."""
        table, choice = self.table, self.choice
        with naming(self):
            places = XYColumns(*_GEOMETRY, self.crs) if self.crs else find_xy_columns(table, choice)
            dates = find_dates(table, choice.date_column)
            return places, dates, label_columns(table, choice, (places.x, places.y, *dates))


@dataclass(eq=False)
class Series:
    """Tables with the same header, read as one. `rows` has no days yet, and no degrees.

    `days` holds the dates as written, `times` the times of day that state a zone, and `labels` the
    columns that may name offences or premises.
    """

    parts: dict[int, Part]
    places: XYColumns
    date_column: str
    number_column: str | None
    rows: Array
    days: Labels
    times: Labels
    labels: dict[str, Labels]

    def __str__(self) -> str:
        return one_line(", ".join(map(str, self.parts.values())), 400)


def _read(parts: dict[int, Part], choice: IncidentChoice) -> Series:
    first = max(parts.values(), key=lambda part: length(part.table.sample) > 0)
    places, dates, _ = first.columns
    with naming(first):
        warn_of_assumptions(first.table, places, choice)
        number = report_columns.find_number_column(first.table, choice.number_column)
        report_columns.warn_of_counts(first.table, first)
    found = (first.table.find(name) for part in parts.values() for name in part.columns[2])
    labels: dict[str, list[Labels]] = {name: [] for name in found if name and name != number}
    withdrawals = filter(report_columns.withdrawing_cells, first.table.header)
    names = [places.x, places.y, *dates, *labels, *withdrawals, number]
    # A bytearray grows in place, so the rows never take their memory twice.
    stored, days, times = bytearray(), [], []
    for index, part in parts.items():
        own = {name: part.table.find(name) or name for name in names if name}
        with naming(part):
            for cells in part.table.batches(list(dict.fromkeys(own.values()))):
                batch = {name: cells[its] for name, its in own.items()}
                rows = np.zeros(length(batch), ROW)
                rows["point"], rows["table"] = places.points(batch), index
                rows["number"] = report_columns.numbers_in(batch[number]) if number else 0
                rows["sign"] = report_columns.signs_in(batch)
                stored += rows.tobytes()
                archives.require_within(rows=len(stored) // ROW.itemsize)
                stamps = stamps_in(batch, dates)
                days.append(Labels.of(without_time_of_day(stamps)))
                times.append(Labels.of(zoned_times(stamps)))
                for name, gathered in labels.items():
                    gathered.append(Labels.of(batch[name]))
    joined = {name: Labels.joined(each, name) for name, each in labels.items()}
    read = np.frombuffer(stored, ROW), Labels.joined(days), Labels.joined(times), joined
    return Series(parts, places, "+".join(dates), number, *read)


def _is_gis_file(path: Path) -> bool:
    if path.is_dir():
        return True
    require_file(path)
    with naming(path):
        if (suffix := path.suffix.lower()) in tables.PARQUET:
            return b"geo" in (tables.open_parquet(path).metadata.metadata or {})
        if suffix not in (".gz", ".json") and not (suffix == ".zip" and zipfile.is_zipfile(path)):
            return suffix in _GIS_ONLY
        return any(
            records.is_gis_json(each)
            if each.suffix == ".json"
            else ".gdb/" in each.name.lower() or each.suffix in _GIS_ONLY - {".zip"}
            for each in archives.contents(path)
        )


def _read_point_layer(path: Path, choice: IncidentChoice) -> Part:
    layer = gis.read_layer(path, choice, kind="Point", keep_empty=True)
    if (shapely.get_dimensions(layer.shapes) > 0).any():
        raise InputError(f"{path}: it holds lines or areas, and incidents are points. Check layer.")
    if choice.x_column or choice.y_column:
        caution(f"{path} is a layer of points, so x_column and y_column have no effect.")
    columns = {
        name: as_text(pa.array(values))
        if np.asarray(values).dtype.kind == "f"
        else pa.array([None if cell is None else str(cell) for cell in values], pa.string())
        for name, values in layer.columns.items()
    }
    columns.update(zip(_GEOMETRY, map(pa.array, shapely.bounds(layer.shapes).T[:2]), strict=True))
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
    merits, errors = {}, {}
    for part in parts:
        try:
            _, dates, labels = part.columns
            merits[part] = bool(dates or any(map(is_offence_name, labels)))
        except InputError as error:
            errors[error] = len(part.table.header)
    reason = max(errors, key=errors.__getitem__, default="")  # That of the widest table.
    if not merits:
        raise InputError(str(reason))
    best = max(merits.values())
    if others := ", ".join(str(part) for part in parts if merits.get(part) != best):
        caution(f"left out, with no table of incidents: {one_line(others, 300)}. {reason}".strip())
    return [part for part in parts if merits.get(part) == best]


def read_series(paths: Sequence[Path], choice: IncidentChoice) -> list[Series]:
    """Read the files, one series for each header. A path may be a folder, or a pattern with `*`."""
    suffixes = {*tables.SUFFIXES, *gis.SUFFIXES, ".gz"}
    files = [f for p in paths for f in files_named(p) if f == p or f.suffix.lower() in suffixes]
    if not (files := list({file.resolve(): file for file in files}.values())):
        raise InputError(f"{paths[0]} names no incident file. Check the path.")
    parts = _tables_of_incidents([part for file in files for part in _open_tables(file, choice)])
    by_header: dict[object, dict[int, Part]] = defaultdict(dict)
    for index, part in enumerate(parts):
        by_header[frozenset(map(plain, part.table.header)), part.crs][index] = part
    found = [_read(same, choice) for same in by_header.values()]
    naming_offences = [each for each in found if any(map(is_offence_name, each.labels))]
    for each in [each for each in found if each not in naming_offences]:
        numbers, first = each.rows["number"][each.rows["number"] != 0], each.parts[min(each.parts)]
        is_supplement = re.search("(?i)outcome|victim|arrest|suspect", " ".join(first.table.header))
        if is_supplement and any(np.isin(numbers, s.rows["number"]).any() for s in naming_offences):
            found.remove(each)
            caution(
                f"{each} is left out: it names no offences, and has the incident numbers of "
                "another file, so it probably lists their outcomes or victims."
            )
    return found
