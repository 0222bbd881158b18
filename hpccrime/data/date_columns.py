"""Find the column that gives an incident's date, or the columns of its year, month and day."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hpccrime.data.dates import (
    ORDERS,
    are_months,
    as_stamps,
    is_date,
    month_number,
    parse_date,
    without_time_of_day,
)
from hpccrime.data.table import Batch, Table, is_blank
from hpccrime.data.text import any_of, as_text, plain, spaced
from hpccrime.errors import caution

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
    r"(?<!ocorrencia~)\bbo\b creat"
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
#: Matches the dummy dates that databases put before a bare time of day.
_EPOCH = r"^\D*(0?1\D+)*19[07]0(\D+0?1)*\D*$"
#: The priorities of the date when a crime was reported, and of an unusable date. The lowest wins.
_REPORTED, _UNFIT = 6, 8
#: A date column gets the priority of the first of these patterns that its name matches.
_PRIORITIES = {_CLERICAL: _UNFIT, _REPORT: _REPORTED, _END: 4, _OFFENCE: 0, _START: 1, _EVENT: 2}


@dataclass(frozen=True)
class DateColumns:
    """The name of one date column, or the names of the year, month and optional day columns."""

    names: tuple[str, ...]

    def __str__(self) -> str:
        return "+".join(self.names)

    @property
    def is_of_report(self) -> bool:
        return _priority(self.names[0]) == _REPORTED

    def stamps(self, batch: Batch) -> pa.Array:
        if len(self.names) == 1:
            stamps = as_stamps(batch[self.names[0]])
            if re.search(r"\b(utc|gmt)\b", spaced(self.names[0])):
                return pc.replace_substring_regex(stamps, r"(?i)(:[\d.]+( ?[ap]m)?)$", r"\1 UTC")
            return stamps
        year, month, *day = (
            pc.replace_substring_regex(as_text(batch[name]), r"[.,]0+$", "") for name in self.names
        )
        # A blank part makes the whole date null, or the other parts would be read as another date.
        parts = [pc.if_else(pc.equal(part, ""), None, part) for part in (year, month, *day)]
        parts[0] = pc.replace_substring_regex(parts[0], r"^(\d\d)$", r"20\1")
        return as_text(pc.binary_join_element_wise(*parts, "-"))


def is_date_name(name: str) -> bool:
    return bool(_WHEN.search(spaced(name)))


def _priority(name: str) -> int:
    """Rate a column's name from 0 (the date of the offence) to `_UNFIT` (a clerical date)."""
    words = spaced(name)
    for kind, priority in _PRIORITIES.items():
        if kind.search(words):
            return priority
    return 5 if _CALL.search(words) else 3


def _date_part_columns(table: Table) -> list[DateColumns]:
    """Group year, month and day columns by the rest of their names: OCC_YEAR with OCC_MONTH."""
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


def _sampled_dates(table: Table, columns: DateColumns) -> list[str]:
    """Return the dates among the first 200 filled sample cells, or [] unless most are dates."""
    name = columns.names[0]
    rows = np.flatnonzero(np.array(pc.not_equal(table.sample[name], "")))[:200]
    stamps = columns.stamps({each: table.sample[each].take(rows) for each in columns.names})
    written = [text.strip() for text in without_time_of_day(stamps).to_pylist()]
    texts = [text for text in written if not is_blank(text)]
    if len(columns.names) == 1 and not is_date_name(name):
        # The column is not named as a date, so its cells must look like dates: postcodes parse too.
        shape = r"\D{0,12}(\d\d?\W{1,2}\w+\W{1,2}\d\d(\d\d)?|\d{4}\W\d\d?\W\d\d?)"
        values = table.values(name)[:200]
        are_milliseconds = all(re.fullmatch(r"1\d{12}", cell) for cell in values)
        is_timestamp = are_milliseconds and _priority(name) in (0, 1, _REPORTED)
        fits = sum(bool(re.fullmatch(shape, text)) for text in written)
        if not is_timestamp and (all(map(str.isdigit, values)) or fits <= len(texts) / 2):
            return []
    dates = list(filter(is_date, texts))
    is_dummy = all(re.search(_EPOCH, text) for text in dates)
    return dates if len(dates) > len(texts) / 2 and not is_dummy else []


def _differ(table: Table, *both: DateColumns) -> bool:
    """Return whether two date columns give different days in a sampled row where both give one."""
    texts = (without_time_of_day(each.stamps(table.sample)).to_pylist() for each in both)
    return any(
        not {parse_date(one, order) for order in ORDERS} & {parse_date(other, o) for o in ORDERS}
        for one, other in set(zip(*texts, strict=True))
        if is_date(one) and is_date(other)
    )


def find_dates(table: Table, given: str | None) -> DateColumns | None:
    """Return the date columns named in `given`, or else the likeliest ones, or None. Full dates are
    preferred to bare months, and then the date of the offence to that of its report."""
    if given is not None:
        parts = [given] if table.find(given) or given.count("+") > 2 else given.split("+")
        return DateColumns(tuple(table.require(part, "date_column") for part in parts))
    found = []
    for columns in (*(DateColumns((name,)) for name in table.header), *_date_part_columns(table)):
        name = columns.names[0]
        if (priority := _priority(name)) < _UNFIT and (dates := _sampled_dates(table, columns)):
            is_coarse = are_months(dates)
            # In a tie, prefer a column named just "date": a longer name may mean a clerical date.
            is_qualified = plain(name) not in ("date", "datum", "fecha", "data")
            merit = (is_coarse, priority, not _START.search(spaced(name)), is_qualified)
            found.append((merit, columns))
    if found:
        best = min(merit for merit, _ in found)
        first, *others = (columns for merit, columns in found if merit == best)
        for other in others:
            if _differ(table, first, other):
                caution(
                    f'"{first}" is taken for the date of the offence, but "{other}" may be, and '
                    "differs. To choose, set date_column."
                )
        return first
    # Fall back on a column named as a date, even if its sampled cells are blank or unreadable.
    named = [name for name in table.header if re.search("date|fecha|datum", plain(name))]
    name = min(named, key=_priority, default="")
    return DateColumns((name,)) if name and _priority(name) < _UNFIT else None
