"""CSV files that are safe to open in a spreadsheet."""

import csv
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hpccrime.storage import files


def _as_text(value: object) -> object:
    """Prefix an apostrophe to text that a spreadsheet would otherwise run as a formula."""
    is_risky = isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value)
    return f"'{value}" if is_risky else value


def write_rows(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    columns = list({name: None for row in rows for name in row})
    with files.replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(map(_as_text, columns))
        writer.writerows([_as_text(row.get(name)) for name in columns] for row in rows)
