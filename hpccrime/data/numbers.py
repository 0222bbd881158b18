"""Numbers as people write them. Whether "12,500" is 12500 or 12.5 is decided by its column."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hpccrime.arrays import Array, Floats
from hpccrime.data.labels import as_text, matching
from hpccrime.errors import InputError

_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
#: For each decimal mark, the numbers that are written with it.
_WRITTEN_WITH = {
    ".": r"^[-+]?((\d+|[1-9]\d{0,2}(,\d{2,3})*,\d{3})(\.\d*)?|\.\d+)([eE][-+]?\d+)?$",
    ",": r"^[-+]?((\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?|,\d+)([eE][-+]?\d+)?$",
}
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW+-]?) ?{_PART} ?(?:[°ºo:] ?(?:{_PART} ?['′’:]? ?(?:{_PART} ?[\"”′']*)?)?)? ?([NSEW]?)"
)


def _angle(text: str) -> str | None:
    """Decimal degrees for 87.6 W, or for 41°51'07"N."""
    if not (found := _ANGLE.fullmatch(text)):
        return None
    before, *parts, after = found.groups("")
    size = sum(float(part.replace(",", ".") or 0) / 60**k for k, part in enumerate(parts))
    return f"{-size if {before, after} & set('SW-') else size:.12f}"


def _tidied(cell: str, are_degrees: bool) -> str:
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-").strip("'=\" ")
    text = re.sub(r"^\(([^-+()]+)\)$|^([^-+]+)-$", r"-\1\2", text)  # Accountants' negatives.
    return (are_degrees and _angle(text)) or re.sub(r"[\s'’°_]", "", text)


class NumberReader:
    """Gathers a column batch by batch. No degree has a thousand, so its mark is a decimal one."""

    def __init__(self, *, are_degrees: bool = False) -> None:
        self._are_degrees = are_degrees
        self._values: list[Floats] = [np.empty(0)]
        #: For each row, the code of a mark that may be decimal or may group digits; else 0.
        self._open_marks: list[Array] = [np.empty(0, np.uint8)]
        self._examples: dict[str, str] = {}
        self._decimal_marks: set[str] = set()

    def add(self, cells: pa.Array) -> None:
        marks = np.zeros(len(cells), np.uint8)
        if pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type):
            values = np.array(cells.cast(pa.float64(), safe=False))
        else:
            values = self._from_text(as_text(cells), marks)
        self._values.append(values)
        self._open_marks.append(marks)

    def _from_text(self, cells: pa.Array, marks: Array) -> Floats:
        if self._are_degrees:
            cells = pc.replace_substring(cells, ",", ".") if _has_comma(cells) else cells
            if (is_plain := matching(cells, _PLAIN + "|^$")).all():
                return _floats(cells, is_plain & np.array(pc.not_equal(cells, "")))
        if (odd := ~matching(cells, r"^([-+\d.,eE]*[\d.,])?$")).any():
            kinds = cells.filter(odd).dictionary_encode()
            tidy = [_tidied(cell, self._are_degrees) for cell in kinds.dictionary.to_pylist()]
            cells = pc.replace_with_mask(cells, odd, pa.array(tidy).take(kinds.indices))
        fits = {mark: matching(cells, pattern) for mark, pattern in _WRITTEN_WITH.items()}
        values = np.full(len(cells), np.nan)
        for mark, other in (".,", ",."):
            has_mark = np.array(pc.match_substring(cells, mark))
            if (sure := fits[mark] & ~fits[other]).any():
                self._decimal_marks.add(mark)
            if (unsure := fits[mark] & fits[other] & has_mark).any():
                marks[unsure] = ord(mark)
                self._examples.setdefault(mark, cells[int(unsure.argmax())].as_py())
            if (rows := sure | unsure).any():
                bare = pc.replace_substring(cells.filter(rows), other, "")
                values[rows] = _floats(pc.replace_substring(bare, mark, "."))
        rest = fits["."] & np.isnan(values)
        values[rest] = _floats(cells.filter(rest))
        return values

    def numbers(self, beside: "NumberReader | None" = None) -> Floats:
        """NaN for a cell that is blank or no number. Raises InputError if the marks are unclear.

        The column `beside` it, such as the other coordinate, may show what its own marks are.
        """
        values, marks = np.concatenate(self._values), np.concatenate(self._open_marks)
        shown = self._decimal_marks or (beside or self)._decimal_marks
        decimal = shown or ({"."} if "," not in self._examples else set())
        for mark, example in {} if self._are_degrees else self._examples.items():
            if len(decimal) != 1:
                raise InputError(
                    f'"{example}" may be {example.replace(mark, "")} or '
                    f"{float(example.replace(',', '.')):g}, and its column does not show which. "
                    "Save the numbers with a decimal point, and nothing between the thousands."
                )
            if mark not in decimal:
                values[marks == ord(mark)] = np.round(1000 * values[marks == ord(mark)])
        return values


def _has_comma(cells: pa.Array) -> bool:
    return b"," in cells.buffers()[2].to_pybytes()


def _floats(cells: pa.Array, rows: Array | None = None) -> Floats:
    cells = cells if rows is None else pc.if_else(rows, cells, None)
    return np.array(cells.cast(pa.float64()))


def parse_numbers(cells: Sequence[str] | pa.Array, *, are_degrees: bool = False) -> Floats:
    """A whole column; see `NumberReader`."""
    reader = NumberReader(are_degrees=are_degrees)
    reader.add(cells if isinstance(cells, pa.Array) else pa.array(cells, pa.string()))
    return reader.numbers()
