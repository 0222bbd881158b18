"""Read CSV files split by comma, semicolon, tab or |. Arrow parses them, or `csv` if irregular."""

import csv
import io
import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from hpccrime.data.archives import ByteSource
from hpccrime.data.encodings import not_text, utf8_blocks
from hpccrime.data.non_data_rows import data_rows
from hpccrime.data.table import HEAD_ROWS, Score, Table, find_heading, transposed
from hpccrime.errors import InputError, caution, one_line

_SEPARATORS = ",;\t|"
_LONGEST_CELL = 2**26
#: Fills an extra row put after each block. If the parser loses that row, a quote was left open.
_SENTINEL = "\x1e"


@contextmanager
def _csv_reader(text: str, separator: str) -> Iterator["csv._reader"]:  # type: ignore[name-defined]
    before = csv.field_size_limit(_LONGEST_CELL)
    try:
        yield csv.reader(
            io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True
        )
    except csv.Error as error:
        raise InputError(f"it is not valid CSV ({error}). Check its quotes.") from None
    finally:
        csv.field_size_limit(before)


def read_csv(source: ByteSource, name: str, score: Score) -> list[Table]:
    lines = utf8_blocks(source)
    head = next(lines).decode()
    head += next(lines, b"").decode() if head.count("\n") < HEAD_ROWS else ""
    if "\0" in head[:4096]:
        raise not_text()
    readings = []
    for separator in _SEPARATORS:
        with _csv_reader(head, separator) as reader:
            rows, ends = [], [0]
            for row in itertools.islice(reader, HEAD_ROWS):
                rows.append(row)
                ends.append(reader.line_num)
        if heading := find_heading(rows, score):
            # With a wrong separator, the header is a single cell, or no header row is found.
            is_split = len(heading.names) > 1 and heading.first > 0
            merit = (heading.merit[0], is_split, heading.merit[1])
            readings.append((merit, heading.names, separator, ends[heading.first]))
    if not readings:
        return []
    _, header, separator, skipped = max(readings, key=lambda each: each[0])
    columns = partial(_column_batches, source, separator, len(header), skipped)
    return [Table(name, header, lambda _: data_rows(source.name, header, columns()))]


def _column_batches(
    source: ByteSource, separator: str, width: int, skipped: int
) -> Iterator[list[pa.Array]]:
    pending, line = b"", 0
    for block in utf8_blocks(source):
        if line < skipped:
            parts = block.splitlines(keepends=True)
            block, line = b"".join(parts[skipped - line :]), min(skipped, line + len(parts))
        pending += block
        for end in dict.fromkeys((_end_outside_quotes(pending), len(pending))):
            if end and (columns := _parse_block(pending[:end], separator, width, line)):
                lines = pending.count(b"\n", 0, end) or pending.count(b"\r", 0, end)
                if lines > len(columns[0]):
                    _warn_of_swallowed_rows(source.name, columns, separator)
                pending, line = pending[end:], line + lines
                yield columns
                break
        if len(pending) > _LONGEST_CELL:
            break
    if pending:
        raise InputError(f"a quote after line {line} is never closed. Close it, or remove it.")


def _end_outside_quotes(block: bytes) -> int:
    """Return the offset after the last unquoted line end in the last 100 lines, or the length."""
    end, quotes = len(block), block.count(b'"') if b'"' in block else 0
    for _ in range(100):
        if quotes % 2 == 0:
            return end
        start = block.rfind(b"\n", 0, max(end - 1, 0)) + 1
        end, quotes = start, quotes - block.count(b'"', start, end)
    return len(block)


def _parse_block(block: bytes, separator: str, width: int, line: int) -> list[pa.Array] | None:
    """Parse a block that follows line `line` into columns. Return None if a quote is left open."""
    closed = block + f"\n{separator.join([_SENTINEL] * width)}\n".encode()
    columns = _parse_with_arrow(closed, separator, width) or _parse_ragged(
        closed.decode(), separator, width, line
    )
    return [cells[:-1] for cells in columns] if columns[0][-1].as_py() == _SENTINEL else None


def _parse_with_arrow(block: bytes, separator: str, width: int) -> list[pa.Array] | None:
    if b'"' in block and f'{separator} "'.encode() in block:
        return None
    names = list(map(str, range(width)))
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block)),
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    return [cells.combine_chunks() for cells in table.columns]


def _parse_ragged(text: str, separator: str, width: int, line: int) -> list[pa.Array]:
    rows, padding = [], [""] * width
    with _csv_reader(text, separator) as reader:
        for row in reader:
            if len(row) > width and "".join(row[width:]).strip():
                raise InputError(
                    f"row {line + reader.line_num} has {len(row)} values, and the header {width}. "
                    "Put quotes around values that hold the separator, such as decimal commas."
                )
            if row:
                rows.append(row if len(row) == width else (row + padding)[:width])
    return transposed(rows)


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
