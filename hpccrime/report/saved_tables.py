"""A page's table as a CSV file inside a link. The file holds the digits that the page shows."""

import base64
import io
import re
from collections.abc import Sequence
from decimal import Decimal

from hpccrime.report.parts import MISSING, Columns, Sortable
from hpccrime.storage.spreadsheet import write_table

_NUMBER = r"[+\-−]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[+\-]?\d+)?"
#: A number or an interval, with its unit: "1,200 m", "-7.3%", "3 to 8" or "-9% to +2%".
_FIGURES = re.compile(
    rf"(?P<low>{_NUMBER})(?P<unit>%| [^\d\s]+|)(?: to (?P<high>{_NUMBER})(?P=unit))?"
)

_Column = tuple[str, list[Decimal | str | None]]


def _plain(shown: str) -> Decimal:
    return Decimal(shown.replace(",", "").replace("−", "-"))


def _saved_columns(heading: str, cells: Sequence[str | Sortable]) -> list[_Column]:
    """Return one column of numbers, two for intervals, or else the cells' text.

    A cell that is a string is never read as a number, because it may be a user's name for a place.
    """
    texts = [cell if isinstance(cell, str) else cell.text for cell in cells]
    figures = {
        row: _FIGURES.fullmatch(cell.text) if isinstance(cell, Sortable) else None
        for row, cell in enumerate(cells)
        if texts[row] not in ("", MISSING)
    }
    found = {row: each for row, each in figures.items() if each}
    kinds = {(each["unit"].strip(), bool(each["high"])) for each in found.values()}
    if len(kinds) != 1 or len(found) < len(figures):
        return [(heading, [_mixed(text, found.get(row)) for row, text in enumerate(texts)])]
    ((unit, is_interval),) = kinds
    ends = {"low": f"{heading}, low", "high": f"{heading}, high"}
    return [
        (
            f"{name} ({unit})" if unit else name,
            [_plain(found[row][end]) if row in found else None for row in range(len(cells))],
        )
        for end, name in (ends if is_interval else {"low": heading}).items()
    ]


def _mixed(text: str, figures: re.Match[str] | None) -> Decimal | str | None:
    """Return a cell of a column that is not all numbers, in which a bare number is still one."""
    if figures and figures["low"] == text:
        return _plain(text)
    return None if text == MISSING else text


def csv_address(table: Columns) -> str:
    """Return a `data:` address that holds the table."""
    columns = [each for heading, cells in table.items() for each in _saved_columns(heading, cells)]
    headings, values = zip(*columns, strict=True)
    stream = io.StringIO()
    write_table(stream, headings, zip(*values, strict=True))
    # Excel reads a file as UTF-8 only if it starts with a byte order mark.
    content = base64.b64encode(stream.getvalue().encode("utf-8-sig")).decode()
    return f"data:text/csv;charset=utf-8;base64,{content}"
