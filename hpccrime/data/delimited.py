"""CSV files, with any separator. Arrow reads the regular stretches, and Python the ragged ones."""

import csv
import io
import itertools
from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from hpccrime.cautions import caution
from hpccrime.data.archives import Source
from hpccrime.data.decoding import not_text, utf8_lines
from hpccrime.data.margins import records
from hpccrime.data.table import HEAD_ROWS, Batch, Heading, Score, Table, find_heading, transposed
from hpccrime.errors import InputError, one_line

_SEPARATORS = ",;\t|"
_LONGEST_CELL = 2**26
#: A row of these follows each block. It stays a row unless the block ends inside quotes.
_END = "\x1e"


@contextmanager
def _rows(text: str, separator: str) -> Iterator["csv._reader"]:  # type: ignore[name-defined]
    before = csv.field_size_limit(_LONGEST_CELL)
    try:
        yield csv.reader(
            io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True
        )
    except csv.Error as error:
        raise InputError(f"it is not valid CSV ({error}). Check its quotes.") from None
    finally:
        csv.field_size_limit(before)


def delimited(source: Source, name: str, score: Score) -> list[Table]:
    """No table if the file is empty."""
    lines = utf8_lines(source)
    head = next(lines).decode()
    head += next(lines, b"").decode() if head.count("\n") < HEAD_ROWS else ""
    if "\0" in head[:4096]:
        raise not_text()
    readings = []
    for separator in _SEPARATORS:
        with _rows(head, separator) as reader:
            rows, ends = [], [0]
            for row in itertools.islice(reader, HEAD_ROWS):
                rows.append(row)
                ends.append(reader.line_num)
        if heading := find_heading(rows, score):
            readings.append((heading, separator, ends[heading.first]))
    if not readings:
        return []
    heading, separator, skipped = max(readings, key=lambda each: _merit(each[0]))

    def batches(names: list[str]) -> Iterator[Batch]:
        columns = _columns(source, separator, len(heading.names), skipped)
        for batch in records(source.name, heading.names, columns):
            yield {key: batch[key] for key in names}

    return [Table(name, heading.names, batches)]


def _merit(heading: Heading) -> tuple[int, bool, int]:
    """A wrong separator leaves a header of one cell, or cuts only the values apart."""
    known, words = heading.merit
    return known, len(heading.names) > 1 and heading.first > 0, words


def _columns(source: Source, separator: str, width: int, skipped: int) -> Iterator[list[pa.Array]]:
    pending, line = b"", 0
    for block in utf8_lines(source):
        if line < skipped:
            parts = block.splitlines(keepends=True)
            block, line = b"".join(parts[skipped - line :]), min(skipped, line + len(parts))
        pending += block
        for end in dict.fromkeys((_outside_quotes(pending), len(pending))):
            if end and (columns := _parsed(pending[:end], separator, width, line)):
                lines = pending.count(b"\n", 0, end) or pending.count(b"\r", 0, end)
                if lines > len(columns[0]):
                    _look_for_swallowed_rows(source.name, columns, separator)
                pending, line = pending[end:], line + lines
                yield columns
                break
        if len(pending) > _LONGEST_CELL:
            break
    if pending:
        raise InputError(f"a quote after line {line} is never closed. Close it, or remove it.")


def _outside_quotes(block: bytes) -> int:
    """The end of the last line that an even number of quotes come before, if it is near."""
    end, quotes = len(block), block.count(b'"') if b'"' in block else 0
    for _ in range(100):
        if quotes % 2 == 0:
            return end
        start = block.rfind(b"\n", 0, max(end - 1, 0)) + 1
        end, quotes = start, quotes - block.count(b'"', start, end)
    return len(block)


def _parsed(block: bytes, separator: str, width: int, line: int) -> list[pa.Array] | None:
    """None if the block ends inside quotes. `line` lines come before it."""
    closed = block + f"\n{separator.join([_END] * width)}\n".encode()
    columns = _regular(closed, separator, width) or _ragged(closed.decode(), separator, width, line)
    return [cells[:-1] for cells in columns] if columns[0][-1].as_py() == _END else None


def _regular(block: bytes, separator: str, width: int) -> list[pa.Array] | None:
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


def _ragged(text: str, separator: str, width: int, line: int) -> list[pa.Array]:
    rows, padding = [], [""] * width
    with _rows(text, separator) as reader:
        for row in reader:
            if len(row) > width and "".join(row[width:]).strip():
                raise InputError(
                    f"row {line + reader.line_num} has {len(row)} values, and the header {width}. "
                    "Put quotes around values that hold the separator, such as decimal commas."
                )
            if row:
                rows.append(row if len(row) == width else (row + padding)[:width])
    return transposed(rows, width)


def _look_for_swallowed_rows(name: str, columns: list[pa.Array], separator: str) -> None:
    """Two stray quotes make one cell of all the rows between them."""
    for cells in columns:
        long = cells.filter(pc.match_substring(cells, "\n"))
        wide = long.filter(pc.greater_equal(pc.count_substring(long, separator), len(columns) - 1))
        rows = wide.filter(pc.match_substring_regex(wide, rf"\d[.,]\d+[{separator}][-+]?\d"))
        if len(rows) and len(columns) > 2 and "((" not in rows[0].as_py():
            caution(
                f'{name}: the cell "{one_line(rows[0].as_py(), 40)}" seems to hold whole rows, '
                "which are not counted. Check the quotes there."
            )
