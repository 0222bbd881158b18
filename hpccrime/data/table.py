"""A table that is read in batches, whatever its file format, and the search for its header row."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa

from hpccrime.data.text import as_text, plain
from hpccrime.errors import InputError, one_line, suggestion

Row = Sequence[str]
Batch = dict[str, pa.Array]
#: A function that counts the cells of a row that are column names the caller expects.
Score = Callable[[Row], int]

#: The header is looked for in this many rows, since a title and notes may come before it.
HEAD_ROWS = 30
_SAMPLE_ROWS = 5000
_VALUE = re.compile(r"[\s(\[+-]*\d+[-.,/]\d|\s*[A-Za-z ]*(POINT|POLYGON|STRING)[ZM ]*\(", re.I)


@dataclass(frozen=True)
class Table:
    """A table of a file. `name` is that of its sheet or of its file in a zip, and otherwise "".

    `batches(names)` yields the rows in batches, which hold at least the columns `names`.
    """

    name: str
    header: list[str]
    batches: Callable[[list[str]], Iterator[Batch]]

    @cached_property
    def sample(self) -> Batch:
        """Up to 5,000 evenly spaced rows of the first non-empty batch, with all columns as text."""
        batch = next((each for each in self.batches(self.header) if length(each)), None)
        if batch is None:
            return {name: pa.array([], pa.string()) for name in self.header}
        rows = pa.array(range(0, length(batch), 1 + length(batch) // _SAMPLE_ROWS))
        return {name: as_text(cells.take(rows)) for name, cells in batch.items()}

    def values(self, name: str) -> list[str]:
        """Return one column of the sample, without its blank cells and those such as "N/A"."""
        return [cell for cell in self.sample[name].to_pylist() if not is_blank(cell)]

    def find(self, wanted: str) -> str | None:
        """Return the column named `wanted`, ignoring case, punctuation and Shapefile truncation."""
        key = plain(wanted)
        same = [name for name in self.header if plain(name) == key]
        cut = [name for name in self.header if len(name) == 10 and len(plain(name)) > 7]
        found = same or [name for name in cut if key.startswith(plain(name))]
        return wanted if wanted in found else next(iter(found), None)

    def require(self, wanted: str, key: str) -> str:
        if (name := self.find(wanted)) is None:
            hint = one_line(suggestion(wanted, self.header), 300)
            raise InputError(f'it has no column "{wanted}" ({key}). {hint}')
        return name


def length(batch: Batch) -> int:
    return len(next(iter(batch.values()), ()))


def is_blank(cell: str) -> bool:
    return cell.lower() in ("", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-", "(null)")


def in_memory(name: str, columns: Batch) -> Table:
    return Table(name, list(columns), lambda _: iter([columns]))


def transposed(rows: Iterable[Row]) -> list[pa.Array]:
    return [pa.array(column, pa.string()) for column in zip(*rows, strict=True)]


@dataclass(frozen=True)
class Heading:
    """A candidate for a table's header. `first` is the index of the first row of data."""

    #: Ranks candidate headers: (known column names, cells with letters minus cells like data).
    merit: tuple[int, int]
    first: int
    names: list[str]


def find_heading(rows: Sequence[Row], score: Score) -> Heading | None:
    """Find the row that is likeliest to be the header. Return None if all rows are empty.

    A table without a header gets the names "column 1", "column 2" and so on.
    """

    def values(row: Row) -> int:
        return sum(bool(_VALUE.match(cell)) for cell in row)

    def merit(row: Row) -> tuple[int, int]:
        # A row with just one known column name scores none: it may be a title that has that word.
        known = score(row)
        words = sum(any(map(str.isalpha, cell)) for cell in row)
        return known * (known > 1), words - values(row)

    filled = [k for k, row in enumerate(rows) if "".join(row).strip()]
    if not filled:
        return None
    first_values = next((k for k in filled if values(rows[k]) > 1), len(rows))
    above = [k for k in filled if k < first_values or merit(rows[k])[0] > values(rows[k])]
    if not above:
        width = len(rows[first_values])
        return Heading((0, width), first_values, _unique_names([""] * width))
    best = max(above, key=lambda k: merit(rows[k]))
    return Heading(merit(rows[best]), best + 1, _unique_names(rows[best]))


def _unique_names(row: Row) -> list[str]:
    names: dict[str, None] = {}
    for number, cell in enumerate(row, 1):
        name = " ".join(cell.split()) or f"column {number}"
        names[f"{name} (column {number})" if name in names else name] = None
    return list(names)
