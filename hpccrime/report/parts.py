"""What a page is made of. Every string in these is text, never markup."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from hpccrime.report.atlas import Atlas, View


@dataclass(frozen=True)
class Sorted:
    """A table's cell that sorts by `key`. One without a key comes last."""

    text: str
    key: float | None


def number(value: float | None, form: str, unit: str = "") -> Sorted:
    if value is None or value != value:
        return Sorted("–", None)
    return Sorted(f"{value:{form}}{unit}", float(value))


def interval(low: float, high: float, form: str) -> Sorted:
    return Sorted(f"{low:{form}} to {high:{form}}", float(low))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def rounded(value: float) -> str:
    """To three digits, as the maps are."""
    return f"{float(f'{value:.3g}'):,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


@dataclass(frozen=True)
class Row:
    """Choosing it takes the maps to `view`, and the slider to `moment`."""

    cells: Mapping[str, str | Sorted]
    view: View | None = None
    moment: int | None = None


@dataclass(frozen=True)
class Curve:
    """A `mark` is an upright line at each x, and a `guide` a thin grey curve."""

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
class Section:
    """`name` is its id in the page."""

    name: str
    title: str
    paragraphs: Sequence[str] = ()
    facts: Mapping[str, str] = field(default_factory=dict)
    charts: Sequence[Chart] = ()
    rows: Sequence[Row] = ()
    listing: str = ""
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Page:
    title: str
    asked: str
    found: str
    sureness: str
    atlas: Atlas | None
    sections: Sequence[Section]
    warnings: Sequence[str] = ()
    is_from_records: bool = False
