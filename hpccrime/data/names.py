"""Names and labels, without the ways in which their spelling varies."""

import re
import unicodedata


def _unaccented(text: str) -> str:
    if text.isascii():
        return text
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))


def folded(text: str) -> str:
    """In lower case, without accents, and with single spaces."""
    return " ".join(_unaccented(text).casefold().split())


def plain(name: str) -> str:
    """A column's name without case, accents, spaces or punctuation."""
    return re.sub(r"[\W_]", "", folded(name))


def spaced(name: str) -> str:
    """A column's name as words: "occurredOn_DATE" gives "occurred on date"."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)|[\W_]+", " ", _unaccented(name))
    return folded(parted)


def any_of(patterns: str) -> re.Pattern[str]:
    """From patterns with white space between them. In a pattern, `~` stands for a space."""
    return re.compile("|".join(patterns.split()).replace("~", " "))
