"""Runs the paper's cases, and renews the tables and pictures of docs/verification.md.

Stop it at any time: the next call goes on where this one ended.
"""

import argparse
import re
from pathlib import Path

from scaling import paper_orders, paper_pictures, paper_runs
from scaling import paper_tables as tables
from scaling.commands import Rows, markdown

CHECKOUT = Path(__file__).parents[1]
PAGE = CHECKOUT / "docs/verification.md"
REFERENCE = CHECKOUT.parent / "shared/reference"


def publish(name: str, rows: Rows) -> None:
    """Replace what the page has between <!-- name --> and <!-- end -->."""
    block = re.compile(f"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.S)
    text, found = block.subn(lambda _: f"\n{markdown(rows)}\n", PAGE.read_text("utf-8"), count=1)
    if not found:
        raise LookupError(f"{PAGE} has no place for the table {name}")
    PAGE.write_text(text, "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=CHECKOUT / "runs/paper")
    parser.add_argument(
        "--finest", type=int, choices=(200, 400), default=200, help="the last row of Table 1 to run"
    )
    given = parser.parse_args()
    folder = given.output
    paper_runs.complete(folder, paper_runs.wanted_runs(given.finest))
    for table in (
        *(tables.outcomes, tables.iterations, tables.noise, tables.eta_sweep, tables.layers),
        *(tables.roads, tables.cities, tables.agents, tables.growth),
    ):
        publish(table.__name__, table(folder))
    publish("manufactured", paper_orders.manufactured())
    if REFERENCE.exists():
        publish("reference", paper_orders.reference(REFERENCE))
    else:
        print(f"{REFERENCE} is not there, so the table of its problems stays as it is.")
    for name, figure in paper_pictures.all_pictures(folder).items():
        paper_pictures.save_small(figure, PAGE.with_name("pictures") / f"{name}.png")
    print(PAGE)


if __name__ == "__main__":
    main()
