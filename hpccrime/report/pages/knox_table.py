"""The Knox table of near repeats, as a section of a fit's page."""

from typing import Any

from hpccrime.fitting import knox_wording as words
from hpccrime.report.parts import Columns, PageSection, Sortable


def _cell(entry: dict[str, Any]) -> Sortable:
    pairs = f"{entry['observed']:,} / {entry['expected']:,.{int(entry['expected'] < 100)}f}"
    return Sortable(f"{words.ratio_in_words(entry)} ({pairs})", entry["ratio"])


def knox_section(test: dict[str, Any]) -> PageSection:
    """Build the section that shows the result of `knox_test`."""
    distances: dict[str, Sortable] = {}
    columns: dict[str, list[Sortable]] = {}
    for entry in test["table"]:
        name = words.distance_in_words(entry)
        distances[name] = Sortable(name, entry["metres"][1])
        columns.setdefault(words.days_in_words(entry), []).append(_cell(entry))
    table: Columns = {"Distance": list(distances.values()), **columns}
    notes = [f"{words.KEY} The two numbers of pairs are in brackets."]
    if (share := test["share_of_pairs_counted"]) < 1:
        notes.append(
            f"The records are so dense that a sample of the pairs on different days was counted: "
            f"{100 * share:.2g}% of them in the busiest year."
        )
    told = [words.knox_finding(test)]
    return PageSection("knox", "Near repeats", told, table=table, notes=notes, for_specialists=True)
