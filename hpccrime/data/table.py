"""A table of any format, read in batches, and how its header is told from a title."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa

from hpccrime.data.labels import as_text
from hpccrime.data.names import plain
from hpccrime.errors import InputError, one_line, suggestion

Row = Sequence[str]
Batch = dict[str, pa.Array]
#: How many cells of a row are names that the caller expects in a header.
Score = Callable[[Row], int]

#: A title and notes may come before the header, in this many rows.
HEAD_ROWS = 30
_SAMPLE_ROWS = 5000
_VALUE = re.compile(r"[\s(\[+-]*\d+[-.,/]\d|\s*[A-Za-z ]*(POINT|POLYGON|STRING)[ZM ]*\(", re.I)


@dataclass(frozen=True)
class Table:
    """`batches` gives the columns with the given names, some rows at a time.

    `name` tells it from the others of its file, if there can be any: a sheet, or a file in a zip.
    """

    name: str
    header: list[str]
    batches: Callable[[list[str]], Iterator[Batch]]

    @cached_property
    def sample(self) -> Batch:
        """Every column as text, in some of the first rows."""
        batch = next((each for each in self.batches(self.header) if length(each)), None)
        if batch is None:
            return {name: pa.array([], pa.string()) for name in self.header}
        rows = pa.array(range(0, length(batch), 1 + length(batch) // _SAMPLE_ROWS))
        return {name: as_text(cells.take(rows)) for name, cells in batch.items()}

    def values(self, name: str) -> list[str]:
        """The cells of the sample that are not blank."""
        return [cell for cell in self.sample[name].to_pylist() if not is_blank(cell)]

    def find(self, wanted: str) -> str | None:
        """The column of this name, in any spelling. A shapefile cuts names to ten characters."""
        key = plain(wanted)
        cut = [name for name in self.header if len(name) == 10 and len(plain(name)) > 7]
        found = [
            *(name for name in self.header if name == wanted),
            *(name for name in self.header if plain(name) == key),
            *(name for name in cut if key.startswith(plain(name))),
        ]
        return found[0] if found else None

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
    return Table(name, list(columns), lambda names: iter([{key: columns[key] for key in names}]))


def transposed(rows: Iterable[Row], width: int) -> list[pa.Array]:
    """From rows of `width` cells."""
    columns = list(zip(*rows, strict=True)) or [()] * width
    return [pa.array(column, pa.string()) for column in columns]


@dataclass(frozen=True)
class Heading:
    """The likeliest header among some rows. The values start in row `first`, counted from 0."""

    merit: tuple[int, int]
    first: int
    names: list[str]


def find_heading(rows: Sequence[Row], score: Score) -> Heading | None:
    """None if all the rows are empty. A table with no header gets "column 1" and so on."""

    def values(row: Row) -> int:
        return sum(bool(_VALUE.match(cell)) for cell in row)

    def merit(row: Row) -> tuple[int, int]:
        known = score(row)  # A single known name may as well be a word in a title.
        words = sum(any(map(str.isalpha, cell)) for cell in row)
        return known * (known > 1), words - values(row)

    filled = [k for k, row in enumerate(rows) if "".join(row).strip()]
    if not filled:
        return None
    first_values = next((k for k in filled if values(rows[k]) > 1), len(rows))
    above = [k for k in filled if k < first_values or merit(rows[k])[0] > values(rows[k])]
    if not above:
        width = len(rows[first_values])
        return Heading((0, width), first_values, _distinct([""] * width))
    best = max(above, key=lambda k: merit(rows[k]))
    return Heading(merit(rows[best]), best + 1, _distinct(rows[best]))


def _distinct(row: Row) -> list[str]:
    names: dict[str, None] = {}
    for number, cell in enumerate(row, 1):
        name = " ".join(cell.split()) or f"column {number}"
        names[f"{name} (column {number})" if name in names else name] = None
    return list(names)
