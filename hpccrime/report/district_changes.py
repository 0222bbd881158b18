"""The table of what changes in each district, with a sentence on who gains and who loses."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpccrime.arrays import Flags, Floats
from hpccrime.geometry.frame import Frame
from hpccrime.report.districts import district_section
from hpccrime.report.parts import Columns, PageSection, counted
from hpccrime.report.places import NamedShapes
from hpccrime.report.plain_words import listed

_MOST_NAMED, _MOST_GATHERED = 3, 200
#: A smaller change would read "0.0".
LEAST_BURGLARIES = 0.05


def _is_slight(changes: Floats, before: Floats) -> Flags:
    """Mark the changes that are not worth a row: those under 0.05% of the district's own crime, or
    under 0.5% of it if they are also under a hundredth of the largest change."""
    sizes = np.abs(changes)
    is_dwarfed = sizes < 0.01 * np.nanmax(sizes, initial=0)
    return sizes <= np.where(is_dwarfed, 0.005, 0.0005) * before


def _gains_and_losses(names: list[str], changes: Floats, amount: Callable[[int], str]) -> str:
    sentences = []
    for sign, verb, amount_of in ((-1, "gain", "less"), (1, "lose", "more")):
        sizes = sign * changes
        ranked = np.argsort(-sizes, kind="stable")[: (sizes > 0).sum()]
        named = listed([f"{names[k]} ({amount(k)})" for k in ranked[:_MOST_NAMED]])
        if not len(ranked):
            sentences.append(f"No district clearly {verb}s by having {amount_of} burglary.")
            continue
        subject = f"{counted(len(ranked), 'district')} {verb}{'s' * (len(ranked) == 1)}"
        most = ", above all" if len(ranked) > _MOST_NAMED else ":"
        sentences.append(f"{subject} by having {amount_of} burglary{most} {named}.")
    return " ".join(sentences)


def change_section(
    districts: NamedShapes,
    frame: Frame,
    columns: Columns,
    explanation: str,
    *,
    changes: Floats,
    before: Floats,
    amount: Callable[[int], str],
    least: float = LEAST_BURGLARIES,
    is_clear: Flags | bool = True,
) -> PageSection:
    """List the districts by the size of their `changes`, and gather those with none to speak of.

    `amount` words the change of a district, given its index. A change under `least` is never
    listed, and only one that `is_clear` counts as a gain or a loss. The section's first paragraph
    says who gains and who loses.
    """
    names, slight = [*map(str, districts.names)], _is_slight(changes, before)
    slight |= np.abs(changes) < least
    rank = np.where(slight, np.nan, np.abs(changes))
    section = district_section(districts, frame, columns, rank, explanation)
    told = [_gains_and_losses(names, np.where(is_clear & ~slight, changes, 0), amount)]
    told += [f"{explanation} The largest change comes first."] * bool(section.rows())
    gathered = sorted(names[k] for k in np.flatnonzero(slight))
    named = f": {listed(gathered)}" * (len(gathered) <= _MOST_GATHERED)
    rest = [f"No change to speak of in {counted(len(gathered), 'district')}{named}."]
    return replace(section, paragraphs=told, notes=[*section.notes, *rest * bool(gathered)])
