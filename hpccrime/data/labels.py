"""Columns of text that repeats, held as one small number a row."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hpccrime.arrays import Array, Flags, Ints


def as_text(cells: pa.Array) -> pa.Array:
    """Any column as text, without spaces around it. A missing value is ""."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if pa.types.is_floating(cells.type):  # One missing value makes floats of whole numbers.
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            cells = pc.if_else(pc.is_nan(cells), None, cells).cast(pa.int64())
    try:
        text = cells.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        text = pa.array([None if v is None else str(v) for v in cells.to_pylist()], pa.string())
    return pc.utf8_trim_whitespace(text.fill_null(""))


def matching(cells: pa.Array, pattern: str) -> Flags:
    """Which cells hold a pattern, in RE2's syntax."""
    return np.array(pc.match_substring_regex(cells, pattern))


@dataclass(frozen=True)
class Labels:
    """Row k holds `texts[codes[k]]`."""

    texts: list[str]
    codes: Ints

    def judged(self, verdict: Callable[[str], object], dtype: type = bool) -> Array:
        """For each row, the verdict on its text."""
        verdicts: Array = np.array([verdict(text) for text in self.texts], dtype)
        return verdicts[self.codes]

    def counts(self, rows: Flags | slice = slice(None)) -> dict[str, int]:
        """The commonest first."""
        counts = np.bincount(self.codes[rows], minlength=len(self.texts)).tolist()
        found = [(text, count) for text, count in zip(self.texts, counts, strict=True) if count]
        return dict(sorted(found, key=lambda each: (-each[1], each[0])))


class LabelReader:
    """Gathers a column batch by batch."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}
        self._codes: list[Array] = [np.empty(0, np.uint8)]

    def add(self, cells: pa.Array) -> None:
        cells = as_text(cells) if pa.types.is_nested(cells.type) else cells
        encoded, numbers = cells.dictionary_encode(), self._numbers
        own = [
            numbers.setdefault(" ".join(text.split()), len(numbers))
            for text in as_text(encoded.dictionary).to_pylist()
        ]
        if encoded.null_count:
            own.append(numbers.setdefault("", len(numbers)))
        rows = np.array(encoded.indices.fill_null(len(own) - 1))
        self._codes.append(np.array(own, np.min_scalar_type(len(numbers)))[rows])

    def labels(self) -> Labels:
        return Labels(list(self._numbers), np.concatenate(self._codes))
