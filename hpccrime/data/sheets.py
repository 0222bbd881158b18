"""Read each sheet of a spreadsheet as a table."""

import itertools
import zipfile
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import python_calamine

from hpccrime.data.archives import refusing_damage, require_unpacked_size, zipped
from hpccrime.data.non_data_rows import data_rows
from hpccrime.data.table import HEAD_ROWS, Score, Table, find_heading, transposed

SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
#: The limit on a workbook's unpacked size, as it is loaded whole: about 20 million cells.
MOST_BYTES = 2**30
_ROWS_AT_ONCE = 50_000


def _text(value: object) -> str:
    """Convert a cell to text. Spreadsheets store integers as floats, so 3.0 gives "3"."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def read_sheets(path: Path, score: Score) -> list[Table]:
    if zipfile.is_zipfile(path):
        require_unpacked_size(zipped(path, MOST_BYTES), MOST_BYTES)
    with refusing_damage("it is no readable spreadsheet", python_calamine.CalamineError):
        with path.open("rb") as stream:
            book = python_calamine.CalamineWorkbook.from_filelike(stream)
        found = [book.get_sheet_by_name(name) for name in book.sheet_names]
    return [table for sheet in found if sheet.height and (table := _table(path, sheet, score))]


def _table(path: Path, sheet: python_calamine.CalamineSheet, score: Score) -> Table | None:
    def rows(first: int) -> Iterator[list[str]]:
        filled = (row for row in sheet.iter_rows() if any(cell != "" for cell in row))
        return (list(map(_text, row)) for row in itertools.islice(filled, first, None))

    if (heading := find_heading(list(itertools.islice(rows(0), HEAD_ROWS)), score)) is None:
        return None

    def columns() -> Iterator[list[pa.Array]]:
        remaining = rows(heading.first)
        while some := list(itertools.islice(remaining, _ROWS_AT_ONCE)):
            yield transposed(some)

    label = f"{path.name}, sheet {sheet.name}"
    return Table(sheet.name, heading.names, lambda _: data_rows(label, heading.names, columns()))
