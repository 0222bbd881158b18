"""Read shapes from a column of a table: GeoParquet, or WKT in a CSV file or a spreadsheet."""

import json
import re
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow
import shapely

from hpccrime.arrays import Array
from hpccrime.case.text import read_text
from hpccrime.data.archives import MOST_GIS_BYTES
from hpccrime.data.geopackage import quoted
from hpccrime.data.staging import head
from hpccrime.data.tables import open_parquet, open_tables
from hpccrime.data.text import as_text
from hpccrime.errors import InputError, caution, one_line

#: A layer as read: its declared coordinate system or None, its shapes, and their attributes.
Features = tuple[str | None, Array, dict[str, Array]]

_WKT = re.compile(
    r"\s*(?:SRID=(\d+);)?\s*(?=(?:(?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)"
    r"\s*[ZM]{0,2}\s*(?:\(|EMPTY))",
    re.IGNORECASE,
)
_BLANKS = ("", "na", "n/a", "nan", "null", "none", "-", "\\n")


def read_wkt_table(file: Path, label: str, sheet: str | None, kind: str | None) -> Features:
    if _WKT.match(head(file, 100).decode("utf-8-sig", "replace")):
        # The file is bare WKT with no header. Split it at each line that starts a new shape.
        text = read_text(file, most_bytes=MOST_GIS_BYTES)
        table = {"WKT": re.split(r"(?i)\n(?=SRID=|[A-Z]{5})", text.strip())}
    else:
        found, *others = open_tables(file, sheet, lambda _: 0)
        if others:
            names = one_line(", ".join(each.name for each in (found, *others)), 300)
            raise InputError(f"it has several tables. Set layer to one of: {names}.")
        batches = list(found.batches(found.header))
        table = {n: [c for b in batches for c in as_text(b[n]).to_pylist()] for n in found.header}
    return _from_wkt({name: np.array(cells, object) for name, cells in table.items()}, label, kind)


def _from_wkt(columns: dict[str, Array], label: str, kind: str | None) -> Features:
    def first_shape(name: str) -> str:
        return next(
            (cell for cell in columns[name] if isinstance(cell, str) and _WKT.match(cell)), ""
        )

    found = {name: shape[:60].lower() for name in columns if (shape := first_shape(name))}
    if not found:
        raise ValueError('it has no column of shapes, such as "POLYGON ((…))"')
    fitting = [name for name, shape in found.items() if (kind or "").lower() in shape] or [*found]
    if len(found) > 1:
        caution(f'{label} has several columns of shapes, and "{fitting[0]}" is used.')
    cells = [str(cell or "").strip() for cell in columns.pop(fitting[0])]
    starts = list(map(_WKT.match, cells))
    texts = [cell[at.end() :] if at else None for cell, at in zip(cells, starts, strict=True)]
    shapes = shapely.from_wkt(np.array(texts, object), on_invalid="fix")
    for row in np.flatnonzero(shapely.is_missing(shapes)):
        if cells[row].lower() not in _BLANKS:
            raise InputError(
                f'{fitting[0]} in row {row + 1} is no whole shape: "{one_line(cells[row], 40)}". '
                "Export the file again: a spreadsheet cuts long cells."
            )
    codes = {start[1] for start in starts if start and start[1]} - {"0"}
    if len(codes) > 1:
        raise InputError("its shapes differ in their SRID. Save them in one coordinate system.")
    return (f"EPSG:{codes.pop()}" if codes else None), shapes, columns


def read_parquet(file: Path, label: str, kind: str | None) -> Features:
    stored = open_parquet(file, MOST_GIS_BYTES)
    try:
        about, table = (stored.metadata.metadata or {}).get(b"geo"), stored.read()
        columns = {name: table[name].to_numpy() for name in table.column_names}
        if about is None:
            return _from_wkt(columns, label, kind)
        geo = json.loads(about)
        name = geo["primary_column"]
        described = geo["columns"][name]
        encoding, stored_shapes = described["encoding"].upper(), columns.pop(name)
        if encoding == "WKB":
            shapes = shapely.from_wkb(stored_shapes, on_invalid="fix")
        else:
            shapes = _from_geoarrow(table[name].combine_chunks(), encoding)
    except (pyarrow.ArrowException, OSError, KeyError, TypeError, AttributeError) as error:
        raise ValueError(one_line(error)) from None
    crs = described.get("crs", "EPSG:4326")  # GeoParquet's default; a null means unknown.
    return (json.dumps(crs) if isinstance(crs, dict) else crs), shapes, columns


def _from_geoarrow(column: Any, encoding: str) -> Array:
    present = column.is_valid().to_numpy(zero_copy_only=False)
    values = column.drop_null()
    offsets: list[Array] = []
    while hasattr(values, "offsets"):
        offsets.insert(0, values.offsets.to_numpy() - values.offsets[0].as_py())
        values = values.flatten()
    points = np.column_stack([values.field(axis).to_numpy(zero_copy_only=False) for axis in "xy"])
    shapes = np.full(len(column), None, object)
    shapes[present] = shapely.from_ragged_array(
        shapely.GeometryType[encoding], points, offsets or None
    )
    return shapes


def rows_where(columns: dict[str, Array], count: int, where: str) -> list[int]:
    """Return the indices of the rows that pass an SQL filter. Raise sqlite3.Error if invalid."""
    named = {name: each for name, each in columns.items() if name and name.lower() in where.lower()}
    # As in GDAL's filters, numbers compare as numbers, and text without regard to case.
    fields = ["hpccrime_row", *(f"{quoted(name)} NUMERIC COLLATE NOCASE" for name in named)]
    cells = [map(_sql_value, values.tolist()) for values in named.values()]
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute(f"CREATE TABLE layer ({', '.join(fields)})")
        database.executemany(
            f"INSERT INTO layer VALUES ({', '.join('?' * len(fields))})",
            zip(range(count), *cells, strict=True),
        )
        chosen = database.execute(f"SELECT hpccrime_row FROM layer WHERE ({where})")
        return sorted({row for (row,) in chosen} & set(range(count)))


def _sql_value(value: object) -> object:
    return value if value is None or isinstance(value, int | float) else str(value).strip() or None
