"""Find the column that gives an incident's date, or the columns of its year, month and day."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hpccrime.data import dates
from hpccrime.data.table import Batch, Table, is_blank, length
from hpccrime.data.text import any_of, as_text, plain, spaced
from hpccrime.errors import caution

#: One date column, or the columns of year, month and perhaps day. It is empty if there are none.
DateColumns = tuple[str, ...]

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


def stamps_in(batch: Batch, names: DateColumns) -> pa.Array:
    """Return each row's date as one text, with its time of day if it has one."""
    if not names:
        return pa.repeat("", length(batch))
    if len(names) == 1:
        stamps = dates.as_stamps(batch[names[0]])
        if re.search(r"\b(utc|gmt)\b", spaced(names[0])):
            return pc.replace_substring_regex(stamps, r"(?i)(:[\d.]+( ?[ap]m)?)$", r"\1 UTC")
        return stamps
    parts = [pc.replace_substring_regex(as_text(batch[name]), r"[.,]0+$", "") for name in names]
    # A blank part makes the whole date null, or the other parts would be read as another date.
    parts = [pc.if_else(pc.equal(part, ""), None, part) for part in parts]
    parts[0] = pc.replace_substring_regex(parts[0], r"^(\d\d)$", r"20\1")
    return as_text(pc.binary_join_element_wise(*parts, "-"))


def is_of_report(name: str) -> bool:
    return _priority(name) == _REPORTED


def is_date_name(name: str) -> bool:
    return bool(_WHEN.search(spaced(name)))


def _priority(name: str) -> int:
    """Rate a column's name from 0 (the date of the offence) to `_UNFIT` (a clerical date)."""
    found = (priority for kind, priority in _PRIORITIES.items() if kind.search(spaced(name)))
    return next(found, 5 if _CALL.search(spaced(name)) else 3)


def _date_part_columns(table: Table) -> list[DateColumns]:
    """Group year, month and day columns by the rest of their names: OCC_YEAR with OCC_MONTH."""
    groups: dict[str, dict[str, str]] = {}
    for name in table.header:
        words = spaced(name).replace("day of month", "day")
        part = next((part for part, pattern in _PARTS.items() if pattern.search(words)), None)
        values = table.values(name)[:200] if part else []
        fit = [
            re.fullmatch(r"\d{1,4}([.,]0+)?", cell)
            or (part == "month" and dates.month_number(cell))
            for cell in values
        ]
        if part and sum(map(bool, fit)) > len(values) / 2 and "week" not in words:
            groups.setdefault(plain(_PARTS[part].sub("", words)), {}).setdefault(part, name)
    complete = (group for group in groups.values() if {"year", "month"} <= group.keys())
    return [tuple(group[part] for part in _PARTS if part in group) for group in complete]


def _sampled_dates(table: Table, names: DateColumns) -> list[str]:
    """Return the dates among the first 200 filled sample cells, or [] unless most are dates."""
    name = names[0]
    rows = np.flatnonzero(np.array(pc.not_equal(table.sample[name], "")))[:200]
    stamps = stamps_in({each: table.sample[each].take(rows) for each in names}, names)
    written = [text.strip() for text in dates.without_time_of_day(stamps).to_pylist()]
    texts = [text for text in written if not is_blank(text)]
    if len(names) == 1 and not is_date_name(name):
        # The column is not named as a date, so its cells must look like dates: postcodes parse too.
        shape = r"\D{0,12}(\d\d?\W{1,2}\w+\W{1,2}\d\d(\d\d)?|\d{4}\W\d\d?\W\d\d?)"
        values = table.values(name)[:200]
        are_milliseconds = all(re.fullmatch(r"1\d{12}", cell) for cell in values)
        is_timestamp = are_milliseconds and _priority(name) in (0, 1, _REPORTED)
        fits = sum(bool(re.fullmatch(shape, text)) for text in texts)
        if not is_timestamp and (all(map(str.isdigit, values)) or fits <= len(texts) / 2):
            return []
    found = list(filter(dates.is_date, texts))
    is_dummy = all(re.search(_EPOCH, text) for text in found)
    return found if len(found) > len(texts) / 2 and not is_dummy else []


def _differ(table: Table, *both: DateColumns) -> bool:
    """Return whether two date columns give different days in a sampled row where both give one."""
    texts = (dates.without_time_of_day(stamps_in(table.sample, each)).to_pylist() for each in both)
    for pair in set(zip(*texts, strict=True)):
        one, other = ({dates.parse_date(text, order) for order in dates.ORDERS} for text in pair)
        if all(map(dates.is_date, pair)) and one.isdisjoint(other):
            return True
    return False


def find_dates(table: Table, given: str | None) -> DateColumns:
    """Return the date columns named in `given`, or else the likeliest ones. Full dates are
    preferred to bare months, and then the date of the offence to that of its report."""
    if given is not None:
        parts = [given] if table.find(given) or given.count("+") > 2 else given.split("+")
        return tuple(table.require(part, "date_column") for part in parts)
    merits = {}
    for names in [(name,) for name in table.header] + _date_part_columns(table):
        if (priority := _priority(names[0])) < _UNFIT and (texts := _sampled_dates(table, names)):
            is_start = _START.search(spaced(names[0]))
            # In a tie, prefer a column named just "date": a longer name may mean a clerical date.
            is_qualified = plain(names[0]) not in ("date", "datum", "fecha", "data")
            merits[names] = (dates.are_months(texts), priority, not is_start, is_qualified)
    if best := [names for names, merit in merits.items() if merit == min(merits.values())]:
        for other in (each for each in best[1:] if _differ(table, best[0], each)):
            caution(
                f'"{"+".join(best[0])}" is taken for the date of the offence, but '
                f'"{"+".join(other)}" may be, and differs. To choose, set date_column.'
            )
        return best[0]
    # Fall back on a column named as a date, even if its sampled cells are blank or unreadable.
    named = [name for name in table.header if re.search("date|fecha|datum", plain(name))]
    name = min(named, key=_priority, default="")
    return (name,) if name and _priority(name) < _UNFIT else ()
