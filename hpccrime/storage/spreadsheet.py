"""CSV files that are safe to open in a spreadsheet."""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, TextIO

from hpccrime.storage import files

#: Where a spreadsheet would see a formula begin. In much of Europe it also starts a cell after a
#: semicolon, and then it overlooks the quotes around a line break.
_FORMULA = re.compile(r'^(?=\s*[=+\-@]|[\t\r])|(?<=[;\r\n])(?="*[=+\-@])')


def _as_text(value: object) -> object:
    """Prefix an apostrophe to text that a spreadsheet would otherwise run as a formula."""
    return _FORMULA.sub("'", value) if isinstance(value, str) else value


def write_table(stream: TextIO, headings: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    lines = (map(_as_text, row) for row in chain([headings], rows))
    csv.writer(stream, lineterminator="\n").writerows(lines)


def write_rows(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    columns = list({name: None for row in rows for name in row})
    with files.replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as stream:
        write_table(stream, columns, (map(row.get, columns) for row in rows))
