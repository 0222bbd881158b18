"""Drop the rows of a table that hold no data: blanks, repeated headers, units, totals and notes."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hpccrime.arrays import Flags
from hpccrime.data.table import Batch, is_blank
from hpccrime.data.text import as_text, matching
from hpccrime.errors import caution, one_line

_TOTAL = r"(grand |sub-? ?)?(totals?|totaux|totales|sum|summe|suma|soma|somme|(ins)?gesamt\w*)"
_NOTE = r"#|\*|(source|note|quelle|fuente|fonte|nota|generated|exported)s?\b|\(?\d+ (rows|records)"
#: Matches a ruled line, a dash that stands for "no unit", or a Markdown code fence.
_RULE = r"([-–—=_:+ ]+|```\w*)$"
_SUSPECT = rf"(?i)^({_TOTAL}\b|{_NOTE}|{_RULE})|\btotal:?$"
_DATE = re.compile(r"\d+[-/.]\w+[-/.]\d+|\d{4}-\d\d$")
_NUMERIC = r"(?i)^[\s(\[{+−-]*\d|^point ?\("
_MOST_NOTES = 200
_ROWS_FOR_UNITS = 200
_ROWS_FOR_TOTALS = 5


def data_rows(name: str, header: list[str], batches: Iterable[list[pa.Array]]) -> Iterator[Batch]:
    is_first = True
    for columns in batches:
        keep = _are_data_rows(name, header, columns)
        columns = columns if keep.all() else [cells.filter(keep) for cells in columns]
        if is_first and keep.any():
            is_first = False
            if _starts_with_units(columns):
                _warn_of_dropped_row(name, "units", _filled_cells(columns, 0))
                columns = [cells[1:] for cells in columns]
        yield dict(zip(header, columns, strict=True))


def _filled_cells(columns: list[pa.Array], number: int) -> list[str]:
    return [text for cells in columns if (text := cells[number].as_py().strip())]


def _warn_of_dropped_row(name: str, kind: str, row: list[str]) -> None:
    caution(f'{name}: a row of {kind} is left out: "{one_line(", ".join(row), 60)}".')


def _are_data_rows(name: str, header: list[str], columns: list[pa.Array]) -> Flags:
    leading = as_text(columns[0])
    for cells in columns[1:]:
        if not (blank := pc.equal(leading, "")).true_count:
            break
        leading = pc.if_else(blank, as_text(cells), leading)
    keep: Flags = np.array(pc.not_equal(leading, ""))
    if not all(title.startswith("column ") for title in header):
        repeats = keep.copy()
        for title, cells in zip(header, columns, strict=True):
            if repeats.any() and not re.search(r"column \d+\)?$", title):
                repeats &= np.array(pc.equal(as_text(cells), title))
        keep &= ~repeats
    suspects = keep & matching(leading, _SUSPECT)
    # If very many rows look like notes, they are data, such as case numbers written as "#1".
    if suspects.sum() > _MOST_NOTES:
        suspects &= matching(leading, rf"(?i)\b{_TOTAL}\b")
    # Near a batch's end, a half-empty row may be a row of totals if any cell starts with "total".
    for number in np.flatnonzero(keep)[-_ROWS_FOR_TOTALS:].tolist():
        row = _filled_cells(columns, number)
        is_named = any(re.match(rf"{_TOTAL}\b", cell, re.I) for cell in row)
        suspects[number] |= is_named and 2 * len(row) <= len(columns)
    has_warned = False
    for number in np.flatnonzero(suspects).tolist():
        if kind := _non_data_kind(row := _filled_cells(columns, number), len(columns)):
            keep[number] = False
            if not has_warned:
                _warn_of_dropped_row(name, kind, row)
            has_warned = True
    return keep


def _non_data_kind(row: list[str], width: int) -> str | None:
    """Classify a suspect row's filled cells as "dashes", "notes" or "totals", or None if data.

    A row with a date is never totals. An undated row is totals if it has empty cells or its first
    cell is just a word like "Total", so a full row about the shop "Total Wine" is kept.
    """
    if all(re.match(_RULE, cell) for cell in row):
        return "dashes"
    if re.match(_NOTE, row[0], re.I):
        return "notes" if len(row) == 1 < width else None
    is_bare = re.fullmatch(rf"{_TOTAL}\W*\d*", row[0], re.I)
    has_date = any(_DATE.match(cell) for cell in row)
    return "totals" if not has_date and (is_bare or len(row) < width) else None


def _starts_with_units(columns: list[pa.Array]) -> bool:
    """Return whether the first row gives units: it has no numbers, but text above numbers."""
    firsts = []
    for cells in columns:
        head = as_text(cells[:_ROWS_FOR_UNITS])
        is_numeric, filled = matching(head, _NUMERIC), np.array(pc.not_equal(head, ""))
        if is_numeric[0]:
            return False
        if is_numeric[1:].sum() > 0.8 * filled[1:].sum():
            firsts.append(head[0].as_py())
    return not all(map(is_blank, firsts))
