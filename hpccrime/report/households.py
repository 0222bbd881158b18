"""The number of households in each district, from a GIS file or from a table of districts."""

import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import shapely

from hpccrime.arrays import Array, Floats
from hpccrime.case.text import require_file
from hpccrime.data import gis, tables
from hpccrime.data.numbers import column_numbers
from hpccrime.data.text import as_text, plain
from hpccrime.errors import InputError, caution, naming, one_line, suggestion
from hpccrime.geometry.frame import Frame
from hpccrime.report.places import NamedShapes
from hpccrime.settings.data_fields import LayerChoice

#: A rate from fewer households than this is mostly chance.
FEWEST_HOUSEHOLDS = 100
#: A district gets no count if polygons of households cover less of it than this.
_LEAST_COVER = 0.5
#: Below this cover, its count is probably too low.
_FULL_COVER = 0.9
#: Census tables also have columns such as "median household income", which count nothing.
_COUNT_NAME = re.compile(r"(total|all|n|no|num|number|count)?(of)?households?(total|count)?\d*")


def _without_thousands(column: Array, path: Path) -> Array:
    """Households are whole, so a mark that is always followed by three digits parts thousands."""
    cells = [cell.strip() for cell in column if isinstance(cell, str) and re.search("[.,]", cell)]
    if not cells or not all(re.fullmatch(r"[1-9]\d{0,2}([.,]\d{3})+", cell) for cell in cells):
        return column
    caution(f'{path}: "{cells[0]}" is read as {re.sub("[.,]", "", cells[0])} households.')
    return np.array([cell and re.sub("[.,]", "", str(cell)) for cell in column], object)


def _counts(columns: Mapping[str, Array], wanted: str | None, path: Path) -> Floats:
    """Return the column `wanted`, or else the one column whose name speaks of households."""
    names = [name for name in columns if plain(name) == plain(wanted or "households")]
    if not names and not wanted:
        names = [name for name in columns if _COUNT_NAME.fullmatch(plain(name))]
        if len(names) == 1:
            caution(f'{path}: the column "{names[0]}" is taken as the number of households.')
    if len(names) != 1:
        hint = suggestion(wanted or "", columns) if columns else "It has no columns."
        raise InputError(
            f'{path} has no column "{wanted or "households"}". Give --households-column the one '
            f"with the number of households. {one_line(hint, 300)}"
        )
    with naming(f'{path}, column "{names[0]}"'):
        counts = column_numbers(_without_thousands(columns[names[0]], path))
        if not len(counts):
            raise InputError("it has no rows. Give --households a file with one for each district.")
        if not (counts > 0).any() or (counts < 0).any():
            bad = columns[names[0]][np.argmax(counts < 0)]
            raise InputError(
                f'it holds "{one_line(bad, 40)}", which is no number of households. Leave unknown '
                "counts empty, or give --households-column another column."
            )
    return counts


def _warn(is_meant: Array, districts: NamedShapes, text: str) -> None:
    if is_meant.any():
        example = one_line(districts.names[is_meant.argmax()], 40)
        caution(text.replace("{}", f'{is_meant.sum():,} district(s), such as "{example}"'))


def _by_area(path: Path, column: str | None, districts: NamedShapes, frame: Frame) -> Floats:
    """Share each polygon's households among the districts by area. A point's go to its district."""
    layer = gis.read_layer(path, LayerChoice())
    counts, areas = _counts(layer.columns, column, path), districts.in_frame(frame)
    shapes = NamedShapes(counts, path, layer).in_frame(frame)[np.isfinite(counts)]
    counts, sizes = counts[np.isfinite(counts)], shapely.area(shapes)
    district, shape = shapely.STRtree(shapes).query(areas, "intersects")
    shares, is_split = np.ones(len(shape)), ~shapely.covers(areas[district], shapes[shape])
    common = shapely.intersection(areas[district[is_split]], shapes[shape[is_split]])
    shares[is_split] = shapely.area(common) / np.maximum(sizes[shape[is_split]], 1e-9)
    found = np.bincount(district, shares * counts[shape], len(areas))
    if not sizes.any():
        return np.where(found > 0, found, np.nan)
    covered = np.bincount(district, shares * sizes[shape], len(areas))
    cover = covered / np.maximum(shapely.area(areas), 1e-9)
    is_partial = (cover >= _LEAST_COVER) & (cover < _FULL_COVER)
    _warn(is_partial, districts, f"{path} covers only part of {{}}, whose rates may be too high.")
    return np.where(cover >= _LEAST_COVER, found, np.nan)


def _by_name(path: Path, column: str | None, districts: NamedShapes) -> Floats:
    """Read a table with a row for each district, whose name may be in any column."""
    require_file(path)
    with naming(path):
        table, *others = tables.open_tables(path, None, lambda _: 0)
        if others:
            raise InputError("it has several tables. Save the one of households by itself.")
        batches = list(table.batches(table.header))
    columns = {
        name: np.array(
            [cell for each in batches for cell in as_text(each[name]).to_pylist()], object
        )
        for name in table.header
    }
    counts, wanted = _counts(columns, column, path), [plain(name) for name in districts.names]
    keys = max(
        ([*map(plain, each)] for each in columns.values()), key=lambda k: len({*k} & {*wanted})
    )
    rows = Counter(keys)
    for name, key in zip(districts.names, wanted, strict=True):
        if rows[key] > 1:
            raise InputError(
                f'{path} has {rows[key]} rows for "{one_line(name, 40)}". Keep one row for '
                "each district."
            )
    by_key = dict(zip(keys, counts, strict=True))
    return np.array([by_key.get(key, np.nan) for key in wanted])


def read_households(path: Path, column: str | None, districts: NamedShapes, frame: Frame) -> Floats:
    """Return each district's households, or NaN where the file does not tell."""
    if path.suffix.lower() in (*gis.SUFFIXES, *tables.PARQUET):
        found = _by_area(path, column, districts, frame)
    else:
        found = _by_name(path, column, districts)
    if np.isnan(found).all():
        raise InputError(
            f"{path} gives the households of no district of {districts.source}. Give --households "
            "a GIS file of the same city, or a table with the districts' names in a column."
        )
    if np.nanmax(found) < FEWEST_HOUSEHOLDS:
        caution(
            f"{path} gives no district {FEWEST_HOUSEHOLDS} households, so none gets a rate. Check "
            "that its numbers are not in thousands."
        )
    _warn(np.isnan(found), districts, f"{path} lacks the households of {{}}, which get no rate.")
    return found
