"""Normalise names and columns of text, and store repetitive text as one small integer per row."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hpccrime.arrays import Array, Flags, Ints


def _unaccented(text: str) -> str:
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))


def folded(text: str) -> str:
    """Return the text in lower case, without accents, and with single spaces."""
    return " ".join(_unaccented(text).casefold().split())


def plain(name: str) -> str:
    """Return a column's name in lower case, without accents, spaces or punctuation."""
    return re.sub(r"[\W_]", "", folded(name))


def spaced(name: str) -> str:
    """Split a column's name into lower-case words: "occurredOn_DATE" gives "occurred on date"."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)|[\W_]+", " ", _unaccented(name))
    return folded(parted)


def any_of(patterns: str, *, whole_words: bool = False) -> re.Pattern[str]:
    """Compile whitespace-separated regular expressions as alternatives. `~` stands for a space."""
    alternatives = "|".join(patterns.split()).replace("~", " ")
    return re.compile(rf"\b(?:{alternatives})\b" if whole_words else alternatives)


def as_text(cells: pa.Array) -> pa.Array:
    """Convert a column of any type to trimmed text, with "" for a missing value."""
    if pa.types.is_floating(cells.type):  # Integer columns with gaps often arrive as floats.
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            cells = pc.if_else(pc.is_nan(cells), None, cells).cast(pa.int64())
    try:
        text = cells.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        text = pa.array([None if v is None else str(v) for v in cells.to_pylist()], pa.string())
    return pc.utf8_trim_whitespace(text.fill_null(""))


def matching(cells: pa.Array, pattern: str) -> Flags:
    """Return a mask of the cells that contain the regular expression `pattern` (RE2 syntax)."""
    return np.array(pc.match_substring_regex(cells, pattern))


@dataclass(frozen=True)
class Labels:
    """A named, dictionary-encoded column of text: row k holds `texts[codes[k]]`."""

    name: str
    texts: list[str]
    codes: Ints

    @staticmethod
    def of(cells: pa.Array) -> "Labels":
        encoded = as_text(cells).dictionary_encode()
        texts = [" ".join(text.split()) for text in encoded.dictionary.to_pylist()]
        return Labels("", texts, np.array(encoded.indices).astype(np.min_scalar_type(len(texts))))

    @staticmethod
    def joined(parts: Sequence["Labels"], name: str = "") -> "Labels":
        texts = {text: k for k, text in enumerate(dict.fromkeys(t for p in parts for t in p.texts))}
        kind = np.min_scalar_type(len(texts))
        codes = [np.array([texts[text] for text in each.texts], kind)[each.codes] for each in parts]
        return Labels(name, list(texts), np.concatenate([np.empty(0, kind), *codes]))

    def take(self, rows: Flags) -> "Labels":
        return Labels(self.name, self.texts, self.codes[rows])

    def apply(self, function: Callable[[str], object], dtype: type | str = bool) -> Array:
        """Return `function` of each row's text, calling it only once for each distinct text."""
        return np.fromiter(map(function, self.texts), dtype)[self.codes]

    def counts(self, rows: Flags | slice = slice(None)) -> dict[str, int]:
        counts = np.bincount(self.codes[rows], minlength=len(self.texts)).tolist()
        found = [(text, count) for text, count in zip(self.texts, counts, strict=True) if count]
        return dict(sorted(found, key=lambda each: (-each[1], each[0])))
