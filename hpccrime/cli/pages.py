"""Writing the page of a command's answer."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from hpccrime.cautions import holding
from hpccrime.cli.reading import writing

if TYPE_CHECKING:
    from hpccrime.report.parts import Page


def is_page(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() == ".html"


def save_page(path: Path, page: "Page") -> None:
    """With the warnings so far, since its readers will not see the terminal."""
    from hpccrime.report.document import write_page

    with holding() as cautions, writing(path):
        write_page(path, replace(page, warnings=[*page.warnings, *cautions]))
