"""Run the published cases, and update the tables and pictures of verification.md and police.md.

It may be stopped at any time, and continues when it is started again.
"""

import argparse
import re
from pathlib import Path

from matplotlib.figure import Figure

from scaling.commands import Rows, markdown
from scaling.paper import orders, pictures, police, runs, tables

CHECKOUT = Path(__file__).parents[2]
PAGE = CHECKOUT / "docs/verification.md"
REFERENCE = CHECKOUT.parent / "shared/reference"


def publish(name: str, rows: Rows, page: Path = PAGE) -> None:
    """Write `rows` as a table into a docs page, between <!-- name --> and <!-- end -->."""
    block = re.compile(f"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.S)
    text, found = block.subn(lambda _: f"\n{markdown(rows)}\n", page.read_text("utf-8"), count=1)
    if not found:
        raise LookupError(f"{page} has no place for the table {name}")
    page.write_text(text, "utf-8")


def _save(figures: dict[str, Figure]) -> None:
    for name, figure in figures.items():
        pictures.save_small(figure, PAGE.with_name("pictures") / f"{name}.png")


def _burglary(folder: Path, finest: int) -> None:
    runs.complete(folder, runs.wanted_runs(finest))
    for table in (
        *(tables.outcomes, tables.iterations, tables.noise, tables.eta_sweep, tables.layers),
        *(tables.roads, tables.cities, tables.agents, tables.growth),
    ):
        publish(table.__name__, table(folder))
    publish("manufactured", orders.manufactured())
    if REFERENCE.exists():
        publish("reference", orders.reference(REFERENCE))
    else:
        print(f"{REFERENCE} is not there, so the table of its problems stays as it is.")
    _save(pictures.all_pictures(folder))
    print(PAGE)


def _police(folder: Path) -> None:
    page, places = PAGE.with_name("police.md"), ["square", "chicago"]
    if not police.run_all(folder):
        print(f"{police.DATA} is not there, so the table of {places.pop()} stays as it is.")
    publish("cases", police.cases(folder), page)
    for place in places:
        publish(place, police.strategies(folder, place), page)
    _save({f"police-{place}": police.maps(folder, place) for place in places})
    _save({"police-stability": police.stability()})
    print(page)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=CHECKOUT / "runs/paper")
    parser.add_argument(
        "--finest", type=int, choices=(200, 400), default=200, help="the last row of Table 1 to run"
    )
    parser.add_argument("--only", choices=("burglary", "police"), help="one of the two pages")
    given = parser.parse_args()
    if given.only != "police":
        _burglary(given.output, given.finest)
    if given.only != "burglary":
        _police(given.output)


if __name__ == "__main__":
    main()
