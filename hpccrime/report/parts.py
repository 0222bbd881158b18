"""The parts of an HTML page, as data. Every string in them is plain text, never markup."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from hpccrime.report.atlas import Atlas


@dataclass(frozen=True)
class Sortable:
    """A table cell that shows `text` and sorts by `key`. Cells without a key sort last.

    Words can have an order too, as in `Sortable("rising", 1)`. A spreadsheet gets the text.
    """

    text: str
    key: float | None


#: A table, as the cells of each column by its heading.
Columns = dict[str, Sequence[str | Sortable]]
#: The text of a cell whose number is unknown or withheld.
MISSING = "–"


def formatted(value: float, form: str) -> str:
    """Format a number as `format` does, but without a sign if it rounds to zero."""
    return re.sub(r"^[+-](?=[0.,]+(e|%|$))", "", format(value, form))


def number(value: float | None, form: str, unit: str = "") -> Sortable:
    if value is None or value != value:
        return Sortable(MISSING, None)
    return Sortable(formatted(value, form) + unit, float(value))


def numbers(values: Iterable[float | None], form: str, unit: str = "") -> list[Sortable]:
    return [number(each, form, unit) for each in values]


def interval(low: float, high: float, form: str, unit: str = "") -> Sortable:
    if low != low or high != high:
        return Sortable(MISSING, None)
    return Sortable(" to ".join(formatted(end, form) + unit for end in (low, high)), float(low))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def rounded(value: float) -> str:
    """Format a number to three significant digits, the precision of a page's maps."""
    return f"{float(f'{value:.3g}'):,.0f}" if 100 <= abs(value) < 1e12 else formatted(value, ".3g")


@dataclass(frozen=True)
class Curve:
    """A curve of a chart. Style "mark" draws a vertical line at each x, and "guide" a grey line."""

    name: str
    x: Sequence[Any]
    y: Sequence[float]
    style: Literal["line", "points", "both", "mark", "guide"] = "line"


@dataclass(frozen=True)
class Chart:
    x_title: str
    y_title: str
    curves: Sequence[Curve]
    y_range: tuple[float, float] | None = None
    x_type: Literal["linear", "date", "category"] = "linear"


@dataclass(frozen=True)
class PageSection:
    """A titled part of a page, whose HTML id is `name`.

    A click on row k of the table zooms the maps to the square `views[k]` (its centre's x and y, and
    its side, in model units), and moves their slider to `moments[k]`. If the row is about
    a district, `districts[k]` is its index among the atlas's districts, and the click outlines it.
    Sections that are `for_specialists` stand last, under a heading of their own.
    """

    name: str
    title: str
    paragraphs: Sequence[str] = ()
    facts: Mapping[str, str] = field(default_factory=dict)
    charts: Sequence[Chart] = ()
    table: Columns = field(default_factory=dict)
    views: Sequence[Sequence[float]] = ()
    moments: Sequence[int | None] = ()
    districts: Sequence[int] = ()
    listing: str = ""
    notes: Sequence[str] = ()
    for_specialists: bool = False

    def rows(self) -> list[tuple[str | Sortable, ...]]:
        return list(zip(*self.table.values(), strict=True))


def overview(asked: str, found: str, sureness: str) -> dict[str, str]:
    return {"What was asked": asked, "What came out": found, "How sure it is": sureness}


@dataclass(frozen=True)
class Page:
    """An HTML page. It opens with its `answer`, a sentence that needs no mathematics, and then has
    the short texts of its `overview`, each under its heading."""

    title: str
    answer: str
    overview: Mapping[str, str]
    atlas: Atlas | None
    sections: Sequence[PageSection]
    warnings: Sequence[str] = ()
    is_from_records: bool = False
