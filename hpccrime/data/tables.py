"""Open the tables in a file: CSV or JSON, which may be packed, a spreadsheet, or Parquet."""

from collections.abc import Iterator
from contextlib import nullcontext
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet
import python_calamine

from hpccrime.data import archives, records
from hpccrime.data.archives import MOST_TABLE_BYTES, refusing_damage
from hpccrime.data.delimited import read_csv
from hpccrime.data.non_data_rows import data_rows
from hpccrime.data.staging import head
from hpccrime.data.table import HEAD_ROWS, Batch, Score, Table, find_heading, transposed
from hpccrime.data.text import plain
from hpccrime.errors import InputError, caution, naming, one_line

SHEETS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
PARQUET = (".parquet", ".pq", ".geoparquet")
SUFFIXES = (".csv", ".tsv", ".tab", ".txt", *records.SUFFIXES, *SHEETS, *PARQUET)
#: The limit on a workbook's unpacked size, as it is loaded whole: about 20 million cells.
_MOST_SHEET_BYTES = 2**30
_BAD_PARQUET = ("it is no readable Parquet file", pa.ArrowException, OSError)


def _from_text(path: Path, score: Score) -> list[Table]:
    sources = archives.contents(path)
    if is_zip := head(path, 4) == archives.ZIP + b"\3\4":
        if books := [each.name for each in sources if each.suffix in SHEETS + PARQUET]:
            raise InputError(f"it holds {one_line(books[0])}, which is packed twice. Unzip it.")
        sources = [each for each in sources if each.suffix in SUFFIXES]
    archives.require_unpacked_size(sources, MOST_TABLE_BYTES)
    tables = []
    for source in sources:
        name, is_json = source.name * is_zip, source.suffix in records.SUFFIXES
        with naming(name) if name else nullcontext():
            tables += records.read_json(source, name) if is_json else read_csv(source, name, score)
    return tables


def _from_sheets(path: Path, score: Score) -> list[Table]:
    members = archives.contents(path, _MOST_SHEET_BYTES)
    if head(path, 2) == archives.ZIP:  # calamine reads beyond the sizes that a zip declares.
        archives.require_unpacked_size(members, _MOST_SHEET_BYTES)
    unreadable = refusing_damage("it is no readable spreadsheet", python_calamine.CalamineError)
    with unreadable, path.open("rb") as stream:
        book = python_calamine.CalamineWorkbook.from_filelike(stream)
        sheets = [book.get_sheet_by_name(name) for name in book.sheet_names]
    return [table for each in sheets if each.height and (table := _from_sheet(path, each, score))]


def _from_sheet(path: Path, sheet: python_calamine.CalamineSheet, score: Score) -> Table | None:
    def text(cell: object) -> str:  # Spreadsheets store integers as floats.
        return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)

    def rows() -> Iterator[list[str]]:
        return (list(map(text, row)) for row in sheet.iter_rows() if set(row) != {""})

    def batches(_: list[str]) -> Iterator[Batch]:
        assert heading is not None
        remaining = islice(rows(), heading.first, None)
        columns = iter(lambda: transposed(islice(remaining, 50_000)), [])
        return data_rows(f"{path.name}, sheet {sheet.name}", heading.names, columns)

    heading = find_heading(list(islice(rows(), HEAD_ROWS)), score)
    return Table(sheet.name, heading.names, batches) if heading else None


def open_parquet(path: Path, limit: int = MOST_TABLE_BYTES) -> Any:
    with refusing_damage(*_BAD_PARQUET):
        file = pyarrow.parquet.ParquetFile(path, pre_buffer=False, buffer_size=2**20)
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    archives.require_within(sum(g.total_byte_size for g in groups), limit, file.metadata.num_rows)
    return file


def _from_parquet(path: Path, _: Score) -> list[Table]:
    def batches(names: list[str]) -> Iterator[Batch]:
        with refusing_damage(*_BAD_PARQUET):
            for batch in file.iter_batches(columns=names, use_threads=False):
                flat = pa.Table.from_batches([batch]).flatten()
                yield {key: flat[key].combine_chunks() for key in names}

    file = open_parquet(path)
    return [Table("", file.schema_arrow.empty_table().flatten().column_names, batches)]


def open_tables(path: Path, wanted: str | None, score: Score) -> list[Table]:
    readers = dict.fromkeys(SHEETS, _from_sheets) | dict.fromkeys(PARQUET, _from_parquet)
    if not (tables := readers.get(path.suffix.lower(), _from_text)(path, score)):
        raise InputError("it is empty, or holds no table. Check that it is the right file.")
    if wanted is not None and not tables[0].name:
        caution(f'{path} is a single table, so layer = "{one_line(wanted, 40)}" has no effect.')
    if wanted is None or not tables[0].name:
        return tables
    named = [t for t in tables if plain(wanted) in map(plain, (t.name, Path(t.name).stem))]
    if not named:
        names = one_line(", ".join(each.name for each in tables), 300)
        raise InputError(f'it has no sheet "{wanted}". Set layer to one of: {names}.')
    return named
