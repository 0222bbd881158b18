"""Which column, or which two or three, say when an incident happened."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hpccrime.cautions import caution
from hpccrime.data.dates import are_months, is_date, is_epoch, month_number, without_clock
from hpccrime.data.labels import as_text
from hpccrime.data.names import any_of, plain, spaced
from hpccrime.data.table import Batch, Table, is_blank

_WHEN = any_of(r"dat[eau] \bdat\b \bdt\b time fecha zeit month \bmois\b \bmes\b monat \bwhen\b")
_OFFENCE = any_of(
    r"occur \boccu?\b \boff~?date dateocc hecho fait ocorr ocurr fato \btat commit comm?ision "
    r"happen ereignis vorfall suceso"
)
_EVENT = any_of(r"offen[sc]e incident crime event evenement infraction delit \bvol\b cambriol")
_START = any_of(r"start begin first \bfrom\b \bfr\b frdt earliest debut anfang \bvon\b inicio")
_END = any_of(r"\bend \bto\b todt \btodate last latest \bfin\b \bbis\b ende\b hasta")
_CALL = any_of(r"dispatch call receiv")
_REPORT = any_of(
    r"report \brpt rptd \brept?\b \brepdate \bentered denunc registr record declar signal plainte "
    r"depot saisie anzeige melde erfass eingang aufnahme ingreso \bfiled comunica "
    r"(?<!ocorrencia~)\bbo\b"
)
_CLERICAL = any_of(
    r"updat edit modif load export birth \bdob\b arrest clear clos approv outcome dispos court "
    r"actualiz atualiz mise~a~jour naissance nacim nascim geburt"
)
_PARTS = {
    "year": re.compile(r"\b(yr|an|ano|anio|ao)\b|year|annee|jahr"),
    "month": re.compile(r"\b(mo|mon|mes)\b|month|mois|monat"),
    "day": re.compile(r"\b(dia|tag)\b|day( of month)?|jour"),
}
#: Ranks of a date: 0 is that of the offence itself.
_REPORTED, _UNFIT = 6, 8


@dataclass(frozen=True)
class DateColumns:
    """One column of dates, or those of the year, the month and perhaps the day."""

    names: tuple[str, ...]

    def __str__(self) -> str:
        return "+".join(self.names)

    @property
    def is_of_report(self) -> bool:
        return _rank(self.names[0]) == _REPORTED

    def cells(self, batch: Batch) -> pa.Array:
        if len(self.names) == 1:
            return without_clock(batch[self.names[0]])
        year, month, *day = (
            pc.replace_substring_regex(as_text(batch[name]), r"[.,]0+$", "") for name in self.names
        )
        # With a part missing, the others would be read as another date.
        parts = [pc.if_else(pc.equal(part, ""), None, part) for part in (year, month, *day)]
        parts[0] = pc.replace_substring_regex(parts[0], r"^(\d\d)$", r"20\1")
        return as_text(pc.binary_join_element_wise(*parts, "-"))


def is_date_name(name: str) -> bool:
    return bool(_WHEN.search(spaced(name)))


def _rank(name: str) -> int:
    words = spaced(name)
    if _CLERICAL.search(words):
        return _UNFIT
    if _REPORT.search(words) or "creat" in words:
        return _REPORTED
    if _END.search(words):
        return 4
    for rank, kind in enumerate((_OFFENCE, _START, _EVENT)):
        if kind.search(words):
            return rank
    return 5 if _CALL.search(words) else 3


def _split_dates(table: Table) -> list[DateColumns]:
    """OCC_YEAR goes with OCC_MONTH, and not with REPORT_MONTH."""
    groups: dict[str, dict[str, str]] = {}
    for name in table.header:
        words = spaced(name).replace("day of month", "day")
        part = next((part for part, pattern in _PARTS.items() if pattern.search(words)), None)
        values = table.values(name)[:200] if part else []
        fit = [
            re.fullmatch(r"\d{1,4}([.,]0+)?", cell) or (part == "month" and month_number(cell))
            for cell in values
        ]
        if part and sum(map(bool, fit)) > len(values) / 2 and "week" not in words:
            groups.setdefault(plain(_PARTS[part].sub("", words)), {}).setdefault(part, name)
    return [
        DateColumns(tuple(group[part] for part in _PARTS if part in group))
        for group in groups.values()
        if {"year", "month"} <= group.keys()
    ]


def _dates_in(table: Table, columns: DateColumns) -> list[str]:
    """The different dates of the sample, if most of its cells are dates."""
    rows = np.flatnonzero(np.array(pc.not_equal(table.sample[columns.names[0]], "")))[:200]
    cells = columns.cells({name: table.sample[name].take(rows) for name in columns.names})
    texts = [text.strip() for text in cells.to_pylist() if not is_blank(text.strip())]
    name = columns.names[0]
    if len(columns.names) == 1 and not is_date_name(name):
        # A postcode, a coordinate or an address may pass for a date, so only a full one counts.
        shape = r"\D{0,12}(\d\d?\W{1,2}\w+\W{1,2}\d\d(\d\d)?|\d{4}\W\d\d?\W\d\d?)"
        written = without_clock(table.sample[name].take(rows)).to_pylist()
        is_stamp = _rank(name) in (0, 1, _REPORTED) and all(
            re.fullmatch(r"1\d{12}", cell) for cell in table.values(name)[:200]
        )
        is_number = all(cell.isdigit() for cell in table.values(name)[:200])
        fits = sum(bool(re.fullmatch(shape, text.strip())) for text in written)
        if not is_stamp and (is_number or fits <= len(texts) / 2):
            return []
    dates = list(filter(is_date, texts))
    return dates if len(dates) > len(texts) / 2 and not all(map(is_epoch, dates)) else []


def _days_in(table: Table, columns: DateColumns) -> list[set[int]]:
    """The numbers in each date, which are alike however it is spelt."""
    cells = columns.cells(table.sample).to_pylist()
    return [{*map(int, re.findall(r"\d+", cell)), month_number(cell) or 0} - {0} for cell in cells]


def find_dates(table: Table, given: str | None) -> DateColumns | None:
    """The date of the offence before that of the report, and a day before a month."""
    if given is not None:
        parts = [given] if table.find(given) or given.count("+") > 2 else given.split("+")
        return DateColumns(tuple(table.require(part, "date_column") for part in parts))
    found = []
    for columns in (*(DateColumns((name,)) for name in table.header), *_split_dates(table)):
        name = columns.names[0]
        if (rank := _rank(name)) < _UNFIT and (dates := _dates_in(table, columns)):
            is_coarse = are_months(dates)
            # A word that is not known may name any step of the paperwork.
            is_qualified = plain(name) not in ("date", "datum", "fecha", "data")
            merit = (is_coarse, rank, not _START.search(spaced(name)), is_qualified)
            found.append((merit, columns))
    if found:
        best = min(merit for merit, _ in found)
        first, *others = (columns for merit, columns in found if merit == best)
        for other in others:
            if _days_in(table, first) != _days_in(table, other):
                caution(
                    f'"{first}" is taken for the date of the offence, but "{other}" may be, and '
                    "differs. To choose, set date_column."
                )
        return first
    # One that is blank in the sample, or that cannot be read, is better named than passed over.
    named = [name for name in table.header if re.search("date|fecha|datum", plain(name))]
    name = min(named, key=_rank, default="")
    return DateColumns((name,)) if name and _rank(name) < _UNFIT else None
