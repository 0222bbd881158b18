"""Find the column that names each incident's offence, and select the rows of wanted offences."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from hpccrime.arrays import Flags
from hpccrime.data import offences
from hpccrime.data.table import Table, is_blank
from hpccrime.data.text import Labels, any_of, folded, plain, spaced
from hpccrime.errors import InputError, caution, one_line
from hpccrime.settings.data_fields import IncidentChoice

#: The usual names of the offence column, likeliest first.
_USUAL = (
    "primarytype crimetype offensetype offencetype offense offence ofnsdesc nibrsdescription "
    "crmcddesc offensedescription offencedescription offensecategory offensecategoryid "
    "incidentcategory incidenttype category crime type description"
).split()
_OFFENCE = any_of(
    r"""offen[sc]e ofns crime \bcrm\b nibrs ucr \bibr\b charge statute infra[cç] delit delik
    straftat tatbestand nature rubrica"""
)
_KIND = any_of(r"categor kategor typ tipo desc class \bart\b modalidad general~code kind")
#: Words in a column's name that refer to the law broken, or to a scheme of offence codes.
_LAW = any_of(
    r"""violation \bpenal\b statute ordinance \bfbi\b \blaw~(code|section) code~section
    \b(incident|event|call|crime|offen[sc]e)~(code|cd)\b \bincident~name\b \bi?ucr\b nibrs"""
)
#: Words ignored in a column's name: "reported offence" or "nombre del delito" is still an offence.
_ADJUNCTS = re.compile(r"\b(name|nom|nome|nombre|reported)\b")
#: Words ignored in the name of a column of laws or codes, as in "State Statute Number".
_FILLERS = re.compile(r"\b(name|state|number|num|no|nr|reported|municipal|city)\b")
_CODE = re.compile(r"\b(code|cd|codigo)\b")
_PREMISES = any_of(
    r"""premis \bprem\b tatort ortlichkeit
    (locat|\bloc\b|place|property|building|lugar|local|lieu).*(desc|typ|tipo|categ)
    (desc|typ|tipo|categ).*(locat|place|property|building|lugar|local|lieu)"""
)
#: Words in a column's name that show it to be about something other than the offence.
_OTHER = any_of(
    r"""addr adres direcc ender street \brue\b calle strasse \brua\b block locat place lugar
    lieu \bort\b city town ville ciudad cidade stadt count(y|ry) state district distrito
    bezirk ward beat precinct sector zone zona area region division borough \bboro neighbo
    hood quartier arrond barrio bairro colonia alcaldia municip commun lsoa tract zip post
    name \bnom nome victim suspect officer agency force within \bby\b source outcome status
    dispos clear arrest domestic weapon method entry shift day month year hour time dat[eau]
    fecha jour quart \bdia\b tag sex gender race \bage\b note comment remark narrat context
    standort ortsteil kiez
    url geom wkt attempt complet case report number \bn(o|r|um)\b count\b weight value"""
)
#: Names of free-text columns. A stray "burglary" in one does not make it a column of offences.
_PROSE = any_of(r"note comment remark narrat context")
_CALENDAR = re.compile(
    r"(mon|tue|wed|thu|fri|sat|sun)(\w*day|s|rs?)?|spring|summer|autumn|fall|winter|week(day|end)"
    r"|(lun|mar|mercre|jeu|vendre|same)di|dimanche|lunes|martes|miercoles|jueves|viernes|sabado"
    r"|domingo|\w+-feira|(mon|diens|donners|frei|sams|sonn)tag|mittwoch"
)
#: The values of `_priority` for names that are not in `_USUAL`, from likeliest to least likely.
_NAMED, _HINTED, _UNNAMED, _UNLIKELY = range(len(_USUAL), len(_USUAL) + 4)
_MOST_LABELS = 1000
_BURGLARY_WORDS = ("burglary", "burglaries", "burglar")


def is_offence_name(name: str) -> bool:
    return plain(name) in _USUAL or bool(_OFFENCE.search(spaced(name)))


def _priority(name: str) -> int:
    """Rate a column's name: the lower the number, the likelier that the column holds offences."""
    words, key = spaced(name), plain(name)
    is_cut = len(name) == 10 and len(key) > 7  # A Shapefile cuts names to ten characters.
    for priority, usual in enumerate(_USUAL):
        if key == usual or (is_cut and usual.startswith(key)):
            return priority
    if re.fullmatch(r"code|codigo|case(type|category|class)", key):
        return _HINTED
    if _is_premises(name):
        return _UNLIKELY
    if _OFFENCE.search(words) and not _OTHER.search(_ADJUNCTS.sub("", words)):
        return _NAMED
    if _LAW.search(words) and not _OTHER.search(_FILLERS.sub("", words)):
        return _HINTED
    if _OTHER.search(words):
        return _UNLIKELY
    return _HINTED if _KIND.search(words) else _UNNAMED


def label_columns(table: Table, choice: IncidentChoice, taken: Iterable[str]) -> list[str]:
    """List the columns that may hold offences or premises. The final choice is made later.

    That choice needs all the rows and not just a sample, because a file may be sorted by offence.
    """
    given = choice.offence_column and table.require(choice.offence_column, "offence_column")
    found = [given] if given else []
    for name in (name for name in table.header if name not in (given, *taken)):
        values, priority = table.values(name), _priority(name)
        kinds = set(values)
        is_text = any(re.search(r"[^\W\d_]{2}", cell) for cell in kinds)
        repeats = len(kinds) <= min(_MOST_LABELS, max(50, len(values) / 2))
        if priority <= _HINTED:
            is_wanted = priority < _NAMED or repeats or any(map(offences.is_crime, kinds))
        elif priority == _UNNAMED:
            is_wanted = is_text and (repeats or any(map(offences.is_crime, kinds)))
            is_wanted |= repeats and bool(_CODE.search(spaced(name)))
        else:
            is_wanted = is_text and repeats and (_is_premises(name) or _names_crimes(name, values))
        found += [name] * is_wanted
    return found


def _names_crimes(name: str, values: list[str]) -> bool:
    """Return whether over 25% of a column's `values` name a crime or premises. One label of up to
    four words that names burglary is also enough, unless the column's `name` suggests free text."""
    kinds = set(values)
    brief = (cell for cell in kinds if len(cell.split()) <= 4)
    if not _PROSE.search(spaced(name)) and any(map(offences.is_burglary, brief)):
        return True
    telling = {cell for cell in kinds if offences.is_crime(cell) or offences.home_verdict(cell)}
    return sum(cell in telling for cell in values) > len(values) / 4


@dataclass(frozen=True)
class OffenceSelection:
    """Masks of the selected `rows`, and of `near_misses`, dropped rows that mention the offence."""

    rows: Flags
    near_misses: Flags
    column: str | None


def select_offences(
    columns: list[Labels], count: int, choice: IncidentChoice, file: str
) -> OffenceSelection:
    words = [folded(word) for word in choice.offence or ["burglary"]]
    wants_burglary = any(word in _BURGLARY_WORDS for word in words)
    if choice.offence_column:
        ranked = possible = columns[:1]
    else:
        ranked = [each for each in columns if not _is_premises(each.name)]
        ranked.sort(key=lambda each: _priority(each.name))
        possible = list(filter(_may_be_offences, ranked))
    literal = _label_matcher([word for word in words if word not in _BURGLARY_WORDS], ranked)

    def fits(column: Labels, judge: Callable[[str], bool]) -> Callable[[str], bool]:
        codes = ("220", "220.0") if re.search(r"nibrs|\bibr", spaced(column.name)) else ()
        return lambda label: literal(label) or (wants_burglary and (judge(label) or label in codes))

    mentioning = [each for each in ranked if any(map(fits(each, _burglary_test(each)), each.texts))]
    main = next(iter(mentioning + possible), None)
    details = [each for each in columns if each is not main and _priority(each.name) <= _HINTED]
    rows = mentioned = np.ones(count, bool)
    if "all" in words or not count:
        pass
    elif main and mentioning:
        rows = main.apply(fits(main, offences.is_burglary))
        mentioned = main.apply(fits(main, offences.mentions_burglary))
        for detail in details if wants_burglary else ():
            rows &= ~detail.apply(offences.rules_out_burglary) | main.apply(literal)
            _warn_of_mixed_categories(rows, main, detail, file)
        for other in mentioning[1:]:
            more = other.apply(fits(other, offences.is_burglary)) & ~mentioned
            if more.any() and _priority(name := other.name) <= _HINTED:
                caution(
                    f'{file}: {more.sum():,} row(s) are left out by "{main.name}", but "{name}" '
                    f'names the offence in them. To choose by that, set offence_column = "{name}".'
                )
    elif possible:
        raise _no_such_offence(possible, choice)
    elif choice.offence and not wants_burglary:
        raise InputError("it has no column of offences to choose from. Set offence_column.")
    else:
        caution(
            f"{file} has no column of offences, so every row counts as a burglary."
            + _advice_on_codes(ranked)
        )
    premises = list(filter(_holds_premises, columns))
    named = [main] if main else []
    rows = _apply_exclude_and_homes(rows, named + details + premises, choice, file)
    if wants_burglary and "all" not in words:
        burglaries = rows & ~named[0].apply(literal) if named else rows
        _warn_of_vehicles(burglaries, [each for each in premises if each is not main], file)
    return OffenceSelection(rows, mentioned & ~rows, main.name if main else None)


def _burglary_test(labels: Labels) -> Callable[[str], bool]:
    """Return a function that tests whether a label of this column mentions burglary.

    That test is always false if the column's only crime is "home invasion", among labels such as
    "forcible entry": the column then lists kinds of burglary, and not kinds of offence.
    """
    others = [text for text in labels.texts if text and not offences.is_home_invasion(text)]
    is_a_kind = bool(others) and not any(map(offences.is_crime, others))
    return lambda label: not is_a_kind and offences.mentions_burglary(label)


def _warn_of_mixed_categories(rows: Flags, main: Labels, detail: Labels, file: str) -> None:
    """Warn of rows in a mixed category ("Theft/Burglary") whose detail names another crime."""
    rows = rows & main.apply(offences.is_other_crime) & detail.apply(offences.is_other_crime)
    rows &= ~detail.apply(offences.mentions_burglary)
    if found := detail.counts(rows):
        caution(
            f'{file}: {rows.sum():,} row(s) are burglaries by "{main.name}", and are counted, but '
            f'"{detail.name}" names another crime ({one_line("; ".join(found), 150)}). To choose '
            f'by that, set offence_column = "{detail.name}".'
        )


def _warn_of_vehicles(rows: Flags, premises: list[Labels], file: str) -> None:
    """Warn of burglaries whose premises are a vehicle. They are kept: either cell may be wrong."""
    for labels in premises:
        if found := labels.counts(rows & labels.apply(offences.is_vehicle)):
            caution(
                f"{file}: {sum(found.values()):,} of the burglaries have a vehicle as their "
                f'"{labels.name}" ({one_line("; ".join(found), 150)}), and are counted. To leave '
                "them out, set exclude to a word of these, or set homes."
            )


def _label_matcher(words: list[str], columns: list[Labels]) -> Callable[[str], bool]:
    """Return a test of whether a label contains one of `words`.

    A code such as "05" does not match "0560" or "105" if the columns have that exact code.
    """
    patterns = []
    for word in words:
        whole = re.compile(rf"(?<!\d)(?<!\d\.){re.escape(word)}(?!\d|\.\d*[1-9])")
        is_code = word[:1].isdigit() and any(
            whole.search(folded(text)) for labels in columns for text in labels.texts
        )
        patterns.append(whole if is_code else re.compile(re.escape(word)))
    return lambda label: any(pattern.search(folded(label)) for pattern in patterns)


def _advice_on_codes(columns: list[Labels]) -> str:
    coded = [
        f'"{each.name}" ({one_line(values, 60)})'
        for each in columns
        if (_priority(each.name) <= _HINTED or _CODE.search(spaced(each.name)))
        and not _is_id_column(each)
        and (values := ", ".join(filter(None, each.counts())))
    ]
    advice = f" If {' or '.join(coded[:3])} holds offences, set offence_column and offence."
    return advice if coded else ""


def _is_id_column(labels: Labels) -> bool:
    texts = [text for text in labels.texts if not is_blank(text)]
    return len(texts) == len(labels.codes) and (
        bool(re.search(r"\b(id|key|uid|guid|number|num|no|nr)$", spaced(labels.name)))
        or all(re.search(r"\d{6}", text) for text in texts)
    )


def _is_premises(name: str) -> bool:
    return bool(_PREMISES.search(spaced(name)))


def _holds_premises(labels: Labels) -> bool:
    if _is_premises(labels.name):
        return True
    if _priority(labels.name) < _UNNAMED:
        return False
    is_home = labels.apply(lambda label: offences.home_verdict(label) > 0)
    return bool(is_home.sum() > len(is_home) / 4)


def _may_be_offences(labels: Labels) -> bool:
    texts, priority = [text for text in labels.texts if not is_blank(text)], _priority(labels.name)
    if priority < _NAMED or any(map(offences.is_crime, texts)):
        return True
    if _is_id_column(labels):
        return False
    if priority <= _HINTED:
        return len(texts) > 1 or priority == _NAMED
    if len(texts) > 1 and sum(map(offences.is_citation, texts)) > len(texts) / 2:
        return True
    words = [text for text in texts if not re.search(r"\d|^(true|false|yes|no)$", text, re.I)]
    words = [text for text in words if not _CALENDAR.fullmatch(folded(text))]
    return priority == _UNNAMED and len(words) > 1 and not _holds_premises(labels)


def _no_such_offence(columns: list[Labels], choice: IncidentChoice) -> InputError:
    best = max(columns, key=lambda each: any(map(offences.is_crime, each.texts)))
    wanted = ", ".join(choice.offence or ["burglary"])
    labels = one_line(", ".join(filter(None, best.counts())), 300)
    others = one_line(", ".join(each.name for each in columns if each is not best), 100)
    is_empty = 'It is empty: if every row is a burglary, set offence to "all".'
    return InputError(
        f'no offence holds "{wanted}" in the column "{best.name}". '
        + (f'Set offence to "all", or to some of: {labels}.' if labels else is_empty)
        + (f" Or set offence_column to one of: {others}." if others else "")
    )


def _apply_exclude_and_homes(
    rows: Flags, describing: list[Labels], choice: IncidentChoice, file: str
) -> Flags:
    kept = rows.copy()
    for word in choice.exclude or ():
        has_word = _label_matcher([folded(word)] if word.strip() else [], [])
        holds = np.any([labels.apply(has_word) for labels in describing], axis=0)
        if not (holds & rows).any():
            caution(f'{file}: exclude = "{one_line(word, 40)}" leaves out no row.')
        kept &= ~holds
    if choice.homes and rows.any():
        verdict = np.zeros(len(rows), np.int8)
        # For each row, the first column that names a home or rules one out decides.
        for labels in describing:
            verdict = np.where(verdict, verdict, labels.apply(offences.home_verdict, np.int8))
        if not (verdict[rows] > 0).any():
            raise InputError(
                "neither its offences nor its premises name a home. Drop homes, and choose with "
                "offence and exclude."
            )
        unknown = kept & (verdict == 0)
        for labels in describing:
            unknown &= ~labels.apply(offences.names_other_premises)
        if unknown.sum() > kept.sum() / 5:
            examples = "; ".join(text or "blank" for text in describing[-1].counts(unknown))
            caution(
                f"{file}: homes cannot class {unknown.sum():,} of {kept.sum():,} rows, and leaves "
                f"them out: {one_line(examples, 200)}. If some are homes, choose with offence and "
                "exclude instead."
            )
        kept &= verdict > 0
    return kept
