"""Tables as people save them: CSV in any encoding and with any separator, or a spreadsheet."""

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import itemgetter
from pathlib import Path

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.case.text import read_text, require_file
from hpccrime.errors import InputError, one_line

SPREADSHEETS = (".xlsx", ".xlsm", ".xls", ".ods")
MOST_BYTES = 2**30
#: A title and notes may come before the header, in this many rows.
_HEAD_ROWS = 30
_SEPARATORS = ",;\t|"

Row = Sequence[str]


def plain(name: str) -> str:
    """A column's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


class Table:
    """`score` says how much a row looks like the header; the best of the first rows is taken."""

    def __init__(self, path: Path, sheet: str | None, score: Callable[[Row], int]) -> None:
        readers = _sheets(path, sheet) if path.suffix.lower() in SPREADSHEETS else _dialects(path)
        best = None
        for reader in readers:
            for position, row in enumerate(_head(reader)):
                merit = (score(row), sum(bool(cell.strip()) for cell in row))
                if best is None or merit > best[0]:
                    best = (merit, reader, position, row)
        if best is None or not best[0][1]:
            raise InputError("it is empty. Check that it is the right file.")
        _, self._reader, self._position, self._header = best
        self.header = [name.strip() for name in self._header]

    def columns(self, indices: list[int]) -> list[Sequence[str]]:
        """Only these columns are kept. Empty rows and repeats of the header are skipped."""
        pick, padding, width = itemgetter(*indices, 0), [""] * len(self.header), len(self.header)
        kept = []
        try:
            for number, row in enumerate(self._reader(), 1):
                if number <= self._position + 1:
                    continue
                if len(row) != width:
                    if "".join(row[width:]).strip():
                        raise InputError(
                            f"row {number} has {len(row)} values, and the header {width}. Put "
                            "quotes around values that hold the separator, such as decimal commas."
                        )
                    row = [*row, *padding]
                cells = pick(row)
                if (cells[0].strip() or "".join(row).strip()) and row != self._header:
                    kept.append(cells)
        except csv.Error as error:
            raise InputError(f"it is not valid CSV ({error}). Check its quotes.") from None
        return [[cells[k] for cells in kept] for k in range(len(indices))]


def _head(reader: Callable[[], Iterable[Row]]) -> list[Row]:
    try:
        return list(itertools.islice(reader(), _HEAD_ROWS))
    except csv.Error:
        return []


def _lines(text: str) -> Iterator[str]:
    """Without a second copy of a large file."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**16) + 1 or len(text)
        yield from io.StringIO(text[start:end])
        start = end


def _dialects(path: Path) -> list[Callable[[], Iterable[Row]]]:
    text = read_text(path, most_bytes=MOST_BYTES)
    if "\0" in text[:4096]:
        raise InputError("it is not text. Give a .csv, an .xlsx or a GIS file of points.")

    def reader(separator: str) -> Callable[[], Iterable[Row]]:
        return lambda: csv.reader(_lines(text), delimiter=separator, skipinitialspace=True)

    return [reader(separator) for separator in _SEPARATORS]


def _sheets(path: Path, wanted: str | None) -> list[Callable[[], Iterable[Row]]]:
    import python_calamine

    require_file(path)
    try:
        book = python_calamine.CalamineWorkbook.from_path(str(path))
        names = [name for name in book.sheet_names if plain(wanted or name) == plain(name)]
        sheets = [book.get_sheet_by_name(name) for name in names]
    except python_calamine.CalamineError as error:
        raise InputError(
            f"it is no readable spreadsheet ({one_line(error)}). Save it again."
        ) from None
    if not sheets:
        raise InputError(
            f'it has no sheet "{wanted}". Set layer to one of: {", ".join(book.sheet_names)}.'
        )

    def reader(sheet: python_calamine.CalamineSheet) -> Callable[[], Iterable[Row]]:
        return lambda: (list(map(str, row)) for row in sheet.iter_rows())

    return [reader(sheet) for sheet in sheets if sheet.height]


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        text = re.sub(r"[\s'°]", "", unicodedata.normalize("NFKC", cell)).replace("−", "-")
    marks = re.findall("[.,]", text)
    # The last mark is the decimal one, unless it is repeated: then it only groups digits.
    if marks and marks.count(marks[-1]) == 1:
        whole, _, fraction = text.rpartition(marks[-1])
        text = re.sub("[.,]", "", whole) + "." + fraction
    else:
        text = re.sub("[.,]", "", text)
    try:
        return float(text)
    except ValueError:
        return np.nan


def parse_numbers(cells: Sequence[str]) -> Floats:
    """With a decimal point or comma; NaN for a cell that is blank or no number."""
    return np.fromiter(map(_number, cells), float, len(cells))
