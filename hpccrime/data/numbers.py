"""Parse numbers in local formats. The rest of a column decides if "12,500" is 12500 or 12.5."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from numbers import Number

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hpccrime.arrays import Array, Floats
from hpccrime.data.text import as_text, matching
from hpccrime.errors import InputError

_WITH_POINT = r"^[-+]?((\d+|[1-9]\d{0,2}(,\d{2,3})*,\d{3})(\.\d*)?|\.\d+)([eE][-+]?\d+)?$"
_WITH_COMMA = r"^[-+]?((\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?|,\d+)([eE][-+]?\d+)?$"
_PART = r"(\d+(?:\.\d+)?)"
#: Matches an angle such as 87.6 W or 41°51'07"N.
_ANGLE = re.compile(
    rf"([NSEW+-]?) ?{_PART} ?(?:[°ºo:] ?(?:{_PART} ?['′’:]? ?(?:{_PART} ?[\"”′']*)?)?)? ?([NSEW]?)"
)


def _tidied(cell: str, are_degrees: bool) -> str:
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-").strip("'=\" ")
    text = re.sub(r"^\(([^-+()]+)\)$|^([^-+]+)-$", r"-\1\2", text)  # (3) and 3- both mean -3.
    if are_degrees and (angle := _ANGLE.fullmatch(text)):
        before, *parts, after = angle.groups("")
        size = sum(float(part or 0) / 60**k for k, part in enumerate(parts))
        return f"{-size if {before, after} & set('SW-') else size:.12f}"
    return re.sub(r"[\s'’°_]", "", text)


def parse_numbers(column: Sequence[str] | pa.Array, *, are_degrees: bool = False) -> Floats:
    """Return the numbers, or NaN. Raise InputError if one like "12,500" stays ambiguous. In degrees
    there are no thousands, so every comma is a decimal mark."""
    cells = as_text(column if isinstance(column, pa.Array) else pa.array(column, pa.string()))
    with suppress(pa.ArrowInvalid):
        values = np.array(pc.if_else(pc.equal(cells, ""), None, cells).cast(pa.float64()))
        return np.where(np.isinf(values), np.nan, values)
    cells = pc.replace_substring(cells, ",", ".") if are_degrees else cells
    if (odd := ~matching(cells, r"^([-+\d.,eE]*[\d.,])?$")).any():
        distinct = cells.filter(odd).dictionary_encode()
        tidy = [_tidied(cell, are_degrees) for cell in distinct.dictionary.to_pylist()]
        cells = pc.replace_with_mask(cells, odd, pa.array(tidy).take(distinct.indices))
    point, comma = matching(cells, _WITH_POINT), matching(cells, _WITH_COMMA)
    shown = {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}
    unsure = cells.filter(point & comma & matching(cells, "[.,]"))
    if are_degrees or not (shown or matching(unsure, ",").any()):
        shown = {"."}
    if len(unsure) and len(shown) != 1:
        example = min(unsure.to_pylist(), key=lambda cell: "," not in cell)
        raise InputError(
            f'"{example}" may be {re.sub("[.,]", "", example)} or '
            f"{float(example.replace(',', '.')):g}, and its column does not show which. "
            "Save the numbers with a decimal point, and nothing between the thousands."
        )
    from_comma = pc.replace_substring(pc.replace_substring(cells, ".", ""), ",", ".")
    is_comma = comma & (~point | (shown == {","}))
    cells = pc.if_else(is_comma, from_comma, pc.replace_substring(cells, ",", ""))
    return np.array(pc.if_else(point | comma, cells, None).cast(pa.float64()))


def column_numbers(column: Array) -> Floats:
    """Convert a column to floats. Numbers skip the text parser, which may read 12.125 as 12,125."""
    if column.dtype == np.float32:
        return column.astype(str).astype(float)  # Via str, so a float32 0.1 is read as 0.1.
    if column.dtype.kind in "biuf" or all(isinstance(cell, Number | None) for cell in column):
        return column.astype(float)
    return parse_numbers(["" if cell is None else str(cell).strip() for cell in column])
