"""Parse numbers in local formats. The rest of a column decides if "12,500" is 12500 or 12.5."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hpccrime.arrays import Array, Floats
from hpccrime.data.text import as_text, matching
from hpccrime.errors import InputError

_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
#: For each decimal mark, the pattern of a number that is written with that mark.
_WRITTEN_WITH = {
    ".": r"^[-+]?((\d+|[1-9]\d{0,2}(,\d{2,3})*,\d{3})(\.\d*)?|\.\d+)([eE][-+]?\d+)?$",
    ",": r"^[-+]?((\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?|,\d+)([eE][-+]?\d+)?$",
}
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW+-]?) ?{_PART} ?(?:[°ºo:] ?(?:{_PART} ?['′’:]? ?(?:{_PART} ?[\"”′']*)?)?)? ?([NSEW]?)"
)


def _angle(text: str) -> str | None:
    """Convert an angle such as 87.6 W or 41°51'07"N to decimal degrees, or return None."""
    if not (found := _ANGLE.fullmatch(text)):
        return None
    before, *parts, after = found.groups("")
    size = sum(float(part.replace(",", ".") or 0) / 60**k for k, part in enumerate(parts))
    return f"{-size if {before, after} & set('SW-') else size:.12f}"


def _tidied(cell: str, are_degrees: bool) -> str:
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-").strip("'=\" ")
    text = re.sub(r"^\(([^-+()]+)\)$|^([^-+]+)-$", r"-\1\2", text)  # (3) and 3- both mean -3.
    return (are_degrees and _angle(text)) or re.sub(r"[\s'’°_]", "", text)


class NumberReader:
    """Parses a column batch by batch. With `are_degrees`, every "," or "." is a decimal mark."""

    def __init__(self, *, are_degrees: bool = False) -> None:
        self._are_degrees = are_degrees
        self._values: list[Floats] = [np.empty(0)]
        #: For each row, the ASCII code of an ambiguous mark (decimal or thousands), or else 0.
        self._ambiguous_marks: list[Array] = [np.empty(0, np.uint8)]
        self._examples: dict[str, str] = {}
        self._decimal_marks: set[str] = set()

    def add(self, cells: pa.Array) -> None:
        marks = np.zeros(len(cells), np.uint8)
        if pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type):
            values = np.array(cells.cast(pa.float64(), safe=False))
        else:
            values = self._from_text(as_text(cells), marks)
        self._values.append(values)
        self._ambiguous_marks.append(marks)

    def _from_text(self, cells: pa.Array, marks: Array) -> Floats:
        if self._are_degrees:
            if b"," in cells.buffers()[2].to_pybytes():
                cells = pc.replace_substring(cells, ",", ".")
            if matching(cells, _PLAIN + "|^$").all():
                return _floats(pc.if_else(pc.not_equal(cells, ""), cells, None))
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
        """Return the numbers, or NaN. Raise InputError if one like "12,500" stays ambiguous.

        If this column does not reveal its decimal mark, that of the column `beside` is used.
        """
        values, marks = np.concatenate(self._values), np.concatenate(self._ambiguous_marks)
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


def _floats(cells: pa.Array) -> Floats:
    return np.array(cells.cast(pa.float64()))


def parse_numbers(cells: Sequence[str] | pa.Array, *, are_degrees: bool = False) -> Floats:
    reader = NumberReader(are_degrees=are_degrees)
    reader.add(cells if isinstance(cells, pa.Array) else pa.array(cells, pa.string()))
    return reader.numbers()
