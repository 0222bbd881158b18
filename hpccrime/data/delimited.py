"""Read CSV files split by comma, semicolon, tab or |. Arrow parses them, or `csv` if irregular."""

import csv
import io
from collections.abc import Callable, Iterator
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from hpccrime.case.text import cleaned, encoding_of
from hpccrime.data.archives import ByteSource, refusing_damage
from hpccrime.data.non_data_rows import data_rows
from hpccrime.data.table import HEAD_ROWS, Score, Table, find_heading, transposed
from hpccrime.errors import InputError, caution, one_line

_BLOCK, _LONGEST_ROW = 2**22, 2**26
#: Fills an extra row put after each block. If the parser loses that row, a quote was left open.
_SENTINEL = "\x1e"


def _rows(text: str, separator: str, count: int | None = None) -> list[tuple[int, list[str]]]:
    """Parse up to `count` rows, and return each with the number of the line on which it ends."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    before = csv.field_size_limit(_LONGEST_ROW)  # This limit is shared with the user's program.
    try:
        with refusing_damage("it is not valid CSV", csv.Error):
            return [(reader.line_num, row) for row in islice(reader, count)]
    finally:
        csv.field_size_limit(before)


def read_csv(source: ByteSource, name: str, score: Score) -> list[Table]:
    telling = (block for block in source.blocks() if not block.isascii())
    encoding = encoding_of(next(telling, None) or next(source.blocks(), b""), source.name)

    def opened() -> io.TextIOWrapper:
        return io.TextIOWrapper(source.open(), encoding, "replace")

    with opened() as text:
        head = cleaned(text.read(_BLOCK) + text.readline(_LONGEST_ROW), source.name)
    if "\0" in head[:4096]:
        raise InputError("it is not text. Give a .csv, an .xlsx or a GIS file.")
    readings = []
    for separator in ",;\t|":
        rows = _rows(head, separator, HEAD_ROWS)
        if heading := find_heading([row for _, row in rows], score):
            # With a wrong separator, the header is a single cell, or no header row is found.
            is_split = len(heading.names) > 1 and heading.first > 0
            skipped = rows[heading.first - 1][0] if heading.first else 0
            merit = (heading.merit[0], is_split, heading.merit[1])
            readings.append((merit, heading.names, separator, skipped))
    if not readings:
        return []
    _, header, separator, skipped = max(readings, key=lambda each: each[0])
    layout = (source.name, opened, separator, len(header), skipped)
    return [Table(name, header, lambda _: data_rows(source.name, header, _batches(*layout)))]


def _batches(
    name: str, opened: Callable[[], io.TextIOWrapper], separator: str, width: int, line: int
) -> Iterator[list[pa.Array]]:
    """Yield the columns of the rows that follow line number `line`, a block at a time."""
    with opened() as text:
        list(islice(text, line))
        while block := cleaned(text.read(_BLOCK) + text.readline(_LONGEST_ROW), name):
            while (columns := _parse(block, separator, width, line)) is None:
                # The block ends inside a quoted cell, so it is extended to the next quote.
                more = ""
                while len(more) < _LONGEST_ROW and (following := text.readline(_LONGEST_ROW)):
                    more += following
                    if '"' in following:
                        break
                if not more or len(block) + len(more) > _LONGEST_ROW:
                    line += [(0, []), *_rows(block, separator)][-2][0]
                    raise InputError(f"a quote after line {line} is never closed. Close it.")
                block += more
            if (lines := block.count("\n")) > len(columns[0]):
                _warn_of_swallowed_rows(name, columns, separator)
            line += lines
            yield columns


def _parse(block: str, separator: str, width: int, line: int) -> list[pa.Array] | None:
    """Parse a block that follows line `line` into columns. Return None if a quote is left open."""
    block += f"\n{separator.join([_SENTINEL] * width)}\n"
    columns = _with_arrow(block, separator, width) or _with_csv(block, separator, width, line)
    return [cells[:-1] for cells in columns] if columns[0][-1].as_py() == _SENTINEL else None


def _with_arrow(block: str, separator: str, width: int) -> list[pa.Array] | None:
    """Parse a block quickly, or return None if its rows are irregular."""
    if f'{separator} "' in block:  # Arrow takes a quote after a space for part of the cell.
        return None
    names, data = list(map(str, range(width))), block.encode()
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data)),
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    return [cells.combine_chunks() for cells in table.columns]


def _with_csv(block: str, separator: str, width: int, line: int) -> list[pa.Array]:
    rows = _rows(block, separator)
    for number, row in rows:
        if "".join(row[width:]).strip():
            raise InputError(
                f"row {line + number} has {len(row)} values, and the header {width}. "
                "Put quotes around values that hold the separator, such as decimal commas."
            )
    return transposed((row + [""] * width)[:width] for _, row in rows if row)


def _warn_of_swallowed_rows(name: str, columns: list[pa.Array], separator: str) -> None:
    """Warn of a cell that seems to hold whole rows, as happens between two stray quotes."""
    for cells in columns:
        long = cells.filter(pc.match_substring(cells, "\n"))
        wide = long.filter(pc.greater_equal(pc.count_substring(long, separator), len(columns) - 1))
        rows = wide.filter(pc.match_substring_regex(wide, rf"\d[.,]\d+[{separator}][-+]?\d"))
        if len(rows) and len(columns) > 2 and "((" not in rows[0].as_py():
            caution(
                f'{name}: the cell "{one_line(rows[0].as_py(), 40)}" seems to hold whole rows, '
                "which are not counted. Check the quotes there."
            )
