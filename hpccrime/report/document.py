"""Writing a page as one self-contained HTML file, which needs no network."""

import json
import math
from functools import cache
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import jinja2

from hpccrime.report.packing import deflated
from hpccrime.report.parts import Chart, Page
from hpccrime.report.saved_tables import csv_address
from hpccrime.storage import files
from hpccrime.version import __version__

_SCRIPTS = ("unpacking.js", "geography.js", "maps.js", "charts.js", "tables.js", "start.js")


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


def as_html(page: Page) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("hpccrime.report"), autoescape=True, trim_blocks=True
    )
    folder = resources.files("hpccrime.report") / "templates"
    atlas = page.atlas and page.atlas.data()
    sections = sorted(page.sections, key=lambda section: section.for_specialists)
    charts = [_chart(chart) for section in sections for chart in section.charts]
    data = json.dumps({"atlas": atlas, "charts": charts}, separators=(",", ":"))
    return templates.get_template("page.html").render(
        page=page,
        sections=sections,
        atlas=atlas,
        csv_address=csv_address,
        version=__version__,
        library=_library(),
        data=data.replace("<", r"\u003c"),  # So no user's text can close the <script> tag.
        style=(folder / "page.css").read_text("utf-8"),
        script="\n".join((folder / name).read_text("utf-8") for name in _SCRIPTS),
    )


def write_page(path: Path, page: Page, *, durable: bool = True) -> None:
    files.write_text(path, as_html(page), durable=durable)
