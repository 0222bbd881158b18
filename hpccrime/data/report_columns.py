"""Find the columns that number a report or withdraw it, in a file with several rows for one."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hpccrime.arrays import Ints
from hpccrime.data.table import Batch, Table, length
from hpccrime.data.text import as_text, matching, plain, spaced
from hpccrime.errors import caution
from hpccrime.settings.data_fields import IncidentChoice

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


@dataclass(frozen=True)
class ReportColumns:
    """The column of incident numbers, and for other columns the cells that withdraw a report."""

    number: str | None
    withdrawals: dict[str, str]

    def numbers(self, batch: Batch) -> Ints:
        """Return a hash of each row's incident number, or 0, which takes less memory than text."""
        if self.number is None:
            return np.zeros(length(batch), np.int64)
        cells = pc.utf8_upper(as_text(batch[self.number]))
        return np.fromiter(map(hash, cells.to_pylist()), np.int64) * matching(cells, _IS_NUMBER)

    def signs(self, batch: Batch) -> Ints:
        """Return −1 for a row that cancels a report, 0 for an unfounded one, and 1 for the rest."""
        found = np.ones(length(batch), np.int8)
        for name, pattern in self.withdrawals.items():
            is_hit = matching(as_text(batch[name]), pattern)
            found[is_hit] = np.minimum(found[is_hit], -(pattern == _NEGATIVE))
        return found


def _repeats(cells: pa.Array) -> int:
    """Count the incident numbers that repeat another. Return −1 if these are no such numbers."""
    numbers = cells.filter(matching(cells, _IS_NUMBER))
    distinct = len(numbers.unique())
    return len(numbers) - distinct if distinct > len(cells) / 10 else -1


def find_report_columns(table: Table, choice: IncidentChoice, label: object) -> ReportColumns:
    if given := choice.number_column:
        number = None if plain(given) == "none" else table.require(given, "number_column")
    else:
        named = [name for name in table.header if _NUMBER_NAME.fullmatch(plain(name))]
        repeats = {name: _repeats(table.sample[name]) for name in named}
        number = max((n for n in named if repeats[n] >= 0), key=repeats.__getitem__, default=None)
    for name in filter(lambda name: _COUNT.fullmatch(spaced(name)), table.header):
        if matching(table.sample[name], r"^(0|[2-9]|\d\d+)([.,]0+)?$").any():
            caution(
                f'{label}: each row counts as one incident, whatever its "{name}". If a row stands '
                "for several, give a file with a row for each."
            )
    rules = [(name, *rule) for name in table.header for rule in reversed(_WITHDRAWALS.items())]
    return ReportColumns(
        number, {n: cells for n, kind, cells in rules if re.search(kind, spaced(n))}
    )
