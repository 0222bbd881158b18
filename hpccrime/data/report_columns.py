"""Find the columns that number a report or withdraw it, in a file with several rows for one."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hpccrime.arrays import Ints
from hpccrime.data.table import Batch, Table, length
from hpccrime.data.text import as_text, matching, plain, spaced
from hpccrime.errors import caution

_REPORT = (
    r"(incide?nt|inc|case|report|rpt|complaint|cmplnt|crime|event|occurrence|control|go|dr|rd|dc"
    r"|dossier|evenement|expediente|denuncia|ocorrencia|bo|boletim|vorgangs?|fall)"
)
_NUMBER = r"(number|nummer|numero|num|nbr|no|nr|id|key|ref|reference|n)"
#: Matches the name of a column of incident numbers. A bare "ID" only counts an export's rows.
_NUMBER_NAME = re.compile(
    rf"(offen[sc]e|police|rms)?{_REPORT}(report|unique|file|reference)?{_NUMBER}(wyear)?"
    rf"|{_NUMBER}(d[aeou]?)?{_REPORT}|(police)?(complaint|case|incident|report)|offen[sc]enumber"
    r"|ccn|aktenzeichen|folio"
)
#: Matches a real number: not "0" or "REDACTED", and not one that a spreadsheet cut to 2.01E+11.
_IS_NUMBER = r"^(\w{1,3} |\d+ )?[^\s+]*[1-9][^\s+]*$"
_EVENTS = r"(incident|offen[sc]e|crime|burglar|fait|delit|ocorrencia|fall|straftat)\w*"
_COUNT = re.compile(
    rf"({_EVENTS} )?(count|anzahl|cantidad|quantidade)( (of |de |der )?{_EVENTS})?"
    rf"|(number of|nombre de?) {_EVENTS}"
)
_NEGATIVE = r"^[-−(]\d"
#: For a pattern in a column's name, the pattern of the cells that withdraw a report.
_WITHDRAWALS = {
    "unfounded|^(flag |is |case |report )?withdrawn( flag)?$": r"(?i)^([ytxu1]|yes|true|unf.*)$",
    "status|dispos|clear|clsd|resolution": r"(?i)^(\w\W+|cl\w+\W+|case )?(unfounded|no crime$)",
    f"^({_COUNT.pattern})$": _NEGATIVE,
}


def numbers_in(cells: pa.Array) -> Ints:
    """Return a hash of each row's incident number, or 0, which takes less memory than text."""
    cells = pc.utf8_upper(as_text(cells))
    return np.fromiter(map(hash, cells.to_pylist()), np.int64) * matching(cells, _IS_NUMBER)


def withdrawing_cells(name: str) -> str | None:
    """Return the pattern of the cells that withdraw a report, if the column `name` can do so."""
    found = (cells for kind, cells in _WITHDRAWALS.items() if re.search(kind, spaced(name)))
    return next(found, None)


def signs_in(batch: Batch) -> Ints:
    """Return −1 for a row that cancels a report, 0 for an unfounded one, and 1 for the rest."""
    signs = np.ones(length(batch), np.int8)
    for name, cells in batch.items():
        if pattern := withdrawing_cells(name):
            is_hit = matching(as_text(cells), pattern)
            signs[is_hit] = np.minimum(signs[is_hit], -1 if pattern == _NEGATIVE else 0)
    return signs


def _repeats(cells: pa.Array) -> int:
    """Count the incident numbers that repeat another. Return −1 if these are no such numbers."""
    numbers = cells.filter(matching(cells, _IS_NUMBER))
    distinct = len(numbers.unique())
    return len(numbers) - distinct if distinct > len(cells) / 10 else -1


def find_number_column(table: Table, given: str | None) -> str | None:
    if given:
        return None if plain(given) == "none" else table.require(given, "number_column")
    named = [name for name in table.header if _NUMBER_NAME.fullmatch(plain(name))]
    repeats = {name: _repeats(table.sample[name]) for name in named}
    return max((n for n in named if repeats[n] >= 0), key=repeats.__getitem__, default=None)


def warn_of_counts(table: Table, label: object) -> None:
    for name in filter(lambda name: _COUNT.fullmatch(spaced(name)), table.header):
        if matching(table.sample[name], r"^(0|[2-9]|\d\d+)([.,]0+)?$").any():
            caution(
                f'{label}: each row counts as one incident, whatever its "{name}". If a row stands '
                "for several, give a file with a row for each."
            )
