"""A page inside a notebook's cell."""

import html
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Embedded:
    """A notebook shows it if it is a cell's last value."""

    page: str = field(repr=False)

    def _repr_html_(self) -> str:
        # The frame keeps the page's scripts and styles apart from the notebook's.
        page = html.escape(self.page)
        return (
            f'<iframe title="hpccrime map" sandbox="allow-scripts" srcdoc="{page}"'
            ' style="width: 100%; height: 800px; border: 0"></iframe>'
        )
