"""Detect rows that are not exactly one incident: duplicates, and rows that count several."""

import re

import numpy as np

from hpccrime.arrays import Array, Flags, Ints
from hpccrime.data.dates import are_months
from hpccrime.data.incident_files import IncidentRows, mismatch_error
from hpccrime.data.text import spaced
from hpccrime.errors import InputError, caution, one_line

_EVENTS = r"(incident|offen[sc]e|crime|burglar|fait|delit|ocorrencia|fall|straftat)\w*"
_COUNT = re.compile(
    rf"({_EVENTS} )?(count|anzahl|cantidad|quantidade)( (of |de |der )?{_EVENTS})?"
    rf"|(number of|nombre de?) {_EVENTS}"
)
#: Warn if over this fraction of rows (plus 10) have the location and day of another. A few do so
#: by chance, as published locations are rounded.
_MANY_REPEATS = 0.15


def _place_and_date_hashes(rows: IncidentRows, numbers: Ints) -> Array:
    keys = rows.points[numbers].view(np.uint64) @ np.array([1, 0x9E3779B97F4A7C15], np.uint64)
    if rows.days:
        keys += rows.days.codes[numbers].astype(np.uint64) * np.uint64(0xC2B2AE3D27D4EB4F)
    return keys


def warn_of_counts(rows: IncidentRows) -> None:
    for part in rows.parts:
        for name in part.table.header:
            if _COUNT.fullmatch(spaced(name)) and any(
                re.fullmatch(r"(?!1\b)\d+([.,]0+)?", cell) for cell in part.table.values(name)
            ):
                caution(
                    f'{part}: each row counts as one incident, whatever its "{name}". If a row '
                    "stands for several, give a file with a row for each."
                )
                return


def warn_of_repeats(rows: IncidentRows, used: Flags, file: str) -> None:
    if rows.days is None or are_months(rows.days.texts):
        return
    keys = _place_and_date_hashes(rows, np.flatnonzero(used))
    keys.sort()
    if (repeats := np.count_nonzero(keys[1:] == keys[:-1])) > _MANY_REPEATS * len(keys) + 10:
        caution(
            f"{file}: {repeats:,} of {len(keys):,} incidents have the place and day of another, "
            "and all are counted. If it has a row for each victim or suspect, keep one a report."
        )


def check_tables_combine(rows: IncidentRows, offence: str | None, located: Flags) -> None:
    """Require the offence column in all the tables, and warn of or refuse tables that overlap."""
    if len(rows.parts) == 1:
        return
    for part in rows.parts if offence else ():
        if part.table.find(offence or "") is None:
            holder = next(each for each in rows.parts if each.table.find(offence or ""))
            raise mismatch_error(part, holder, f'has no column "{offence}"')
    numbers = np.flatnonzero(located)
    owners = np.searchsorted(rows.starts, numbers, "right") - 1
    _, first, kinds = np.unique(
        _place_and_date_hashes(rows, numbers), return_index=True, return_inverse=True
    )
    earlier = owners[first[kinds]]
    for index in np.unique(owners[earlier < owners]).tolist():
        repeats, part = earlier[(owners == index) & (earlier < index)], rows.parts[index]
        other = rows.parts[repeats[0]]
        text = f"{len(repeats):,} incidents of {part} have the place and date of one in {other}"
        sizes = [(owners == each).sum() for each in (index, repeats[0])]
        if part.path == other.path and len(repeats) > min(sizes) / 2:
            names = ", ".join(each.table.name for each in rows.parts if each.path == part.path)
            raise InputError(f"{text}. Set layer to one of: {one_line(names, 300)}.")
        caution(f"{text}, and count twice. Check that the two do not overlap.")
