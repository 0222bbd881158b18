"""Writing a page as one self-contained HTML file, which needs no network."""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import jinja2

from hpccrime.report.glossary import with_glossary
from hpccrime.report.local_paths import without_folders
from hpccrime.report.packing import deflated
from hpccrime.report.page_texts import rewritten
from hpccrime.report.parts import Chart, Page, Sortable
from hpccrime.report.saved_tables import csv_address
from hpccrime.storage import files
from hpccrime.version import __version__

_SCRIPTS = (
    "unpacking.js",
    "geography.js",
    "gestures.js",
    "maps.js",
    "charts.js",
    "tables.js",
    "visits.js",
    "start.js",
)
#: A cell with more characters than this is a phrase, even if it holds numbers.
_LONGEST_FIGURE = 32


@cache
def _library() -> dict[str, str]:
    script = (resources.files("plotly") / "package_data" / "plotly.min.js").read_bytes()
    package = metadata.distribution("plotly")
    licence = package.read_text("licenses/LICENSE.txt") or package.read_text("LICENSE.txt") or ""
    notice = script[: script.find(b"*/")].decode().replace("*", "").strip("/ \n")
    return {"script": deflated(script), "notice": f"{notice}\n\n{licence}"}


def _chart(chart: Chart) -> dict[str, Any]:
    def short(value: Any) -> Any:
        if not isinstance(value, float):
            return value
        return float(f"{value:.6g}") if math.isfinite(value) else None

    curves = [
        vars(each) | {"x": [*map(short, each.x)], "y": [*map(short, each.y)]}
        for each in chart.curves
    ]
    return vars(chart) | {"curves": curves}


def _column_kind(cells: Sequence[str | Sortable]) -> str:
    """Return a column's CSS class. Cells of a "number" column align right and do not wrap."""
    keyed = [each.text for each in cells if isinstance(each, Sortable)]
    has_digits = any(map(str.isdigit, "".join(keyed)))
    return "number" if has_digits and max(map(len, keyed)) <= _LONGEST_FIGURE else "words"


def as_html(page: Page) -> str:
    page = with_glossary(rewritten(page, without_folders))
    page = replace(page, warnings=[*dict.fromkeys(page.warnings)])
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("hpccrime.report"), autoescape=True, trim_blocks=True
    )
    templates.filters.update(column_kind=_column_kind, csv_address=csv_address)
    folder = resources.files("hpccrime.report") / "templates"
    atlas = page.atlas and page.atlas.data()
    sections = sorted(page.sections, key=lambda section: section.for_specialists)
    charts = [_chart(chart) for section in sections for chart in section.charts]
    data = json.dumps({"atlas": atlas, "charts": charts}, separators=(",", ":"))
    return templates.get_template("page.html").render(
        page=page,
        sections=sections,
        atlas=atlas,
        version=__version__,
        library=_library(),
        data=data.replace("<", r"\u003c"),  # So no user's text can close the <script> tag.
        style=(folder / "page.css").read_text("utf-8"),
        cards=(folder / "cards.css").read_text("utf-8"),
        script="\n".join((folder / name).read_text("utf-8") for name in _SCRIPTS),
    )


def write_page(path: Path, page: Page, *, durable: bool = True) -> None:
    files.write_text(path, as_html(page), durable=durable)
