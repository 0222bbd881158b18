"""Select the incidents that a user asks for, and count what was used and what was left out."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpccrime.arrays import Array, Flags, Floats
from hpccrime.data import plausibility, repeats
from hpccrime.data.coordinates import FLAWS
from hpccrime.data.incident_days import days_of, gives_months
from hpccrime.data.incident_files import Series, read_series
from hpccrime.data.offence_columns import OffenceSelection, select_offences
from hpccrime.data.text import Labels
from hpccrime.errors import InputError, caution, naming, one_line
from hpccrime.settings.data_fields import IncidentChoice
from hpccrime.settings.quantities import metres

_MOST_NAMED = 12
#: The words for each count of rows that were left out.
_LEFT_OUT = {
    "without_date": "without a date",
    "withdrawn": "of withdrawn reports",
    "repeated": "that repeat another",
    "merged": "merged with a neighbour",
    "chosen_without_coordinates": "without coordinates",
    "at_zero": "at (0, 0)",
    "misplaced": "at a placeholder or off the globe",
    "outside": "outside the city",
}


@dataclass(frozen=True)
class Incidents:
    """The selected incidents that have a location: `points` in degrees, and `days` or NaT.

    `offences`, `first_date` and `last_date` also cover the selected incidents without a location,
    whose days are `unplaced_days`.
    """

    points: Floats
    days: Array
    unplaced_days: Array
    counts: dict[str, int]
    files: list[str]
    columns: dict[str, str | None]
    number_column: str | None
    offences: dict[str, int]
    offences_left_out: dict[str, int]
    first_date: str | None
    last_date: str | None

    @property
    def name(self) -> str:
        return one_line(", ".join(self.files), 400)

    def facts(self) -> dict[str, Any]:
        hidden = ("points", "days", "unplaced_days", "counts")
        return self.counts | {key: value for key, value in vars(self).items() if key not in hidden}

    def sources(self) -> dict[str, str]:
        columns = self.columns | {"number": self.number_column}
        found = {
            "files": one_line(", ".join(self.files), 300) if len(self.files) > 1 else "",
            "columns": ", ".join(f'{key} "{name}"' for key, name in columns.items() if name),
            "offences": _format_counts(self.offences) if self.columns["offence"] else "every row",
            "offences left out": _format_counts(self.offences_left_out),
            "dates": f"{self.first_date} to {self.last_date}" if self.first_date else "not known",
        }
        return {name: text for name, text in found.items() if text}

    def account(self) -> str:
        counts = self.counts
        reasons = [f"{counts[key]:,} {why}" for key, why in _LEFT_OUT.items() if counts.get(key)]
        left_out = f" (left out: {', '.join(reasons)})" if reasons else ""
        return (
            f"{counts['rows']:,} rows, {counts['chosen']:,} incidents of the chosen offences and "
            f"dates, {counts['used']:,} used{left_out}. "
        ) + " ".join(f"{name.capitalize()}: {text}." for name, text in self.sources().items())


def _format_counts(counts: Mapping[str, int]) -> str:
    named = [f"{one_line(label, 60) or 'blank'} ({count:,})" for label, count in counts.items()]
    more = [f"{len(named) - _MOST_NAMED:,} more"] * (len(named) > _MOST_NAMED)
    return "; ".join(named[:_MOST_NAMED] + more)


def read_incidents(paths: Path | Sequence[Path], choice: IncidentChoice) -> Incidents:
    found = read_series([paths] if isinstance(paths, Path) else paths, choice)
    files = {index: str(part) for each in found for index, part in each.parts.items()}
    name = one_line(", ".join(files.values()), 400)
    blank = sum((~np.isfinite(each.rows["point"]).all(axis=1)).sum() for each in found)
    counts: dict[str, Any] = {"rows": sum(len(each.rows) for each in found)}
    if blank and blank == counts["rows"]:
        raise InputError(
            f"{name}: no row has coordinates. Geocode the addresses, or set x_column and y_column."
        )
    offences = _select_offences(found, choice)
    kept = [_keep_chosen(*each, choice, found) for each in zip(found, offences, strict=True)]
    undated, labels, near_misses = zip(*kept, strict=True)
    rows = np.concatenate([each.rows for each in found]) if found[1:] else found[0].rows
    is_dated = ~np.isnat(rows["day"])
    surplus = _surplus_rows(rows, choice.merge, files)
    chosen = ~np.any(list(surplus.values()), axis=0)
    counts |= {"without_coordinates": blank, "without_date": sum(undated)}
    counts |= {key: each.sum() for key, each in surplus.items()} | {"chosen": chosen.sum()}
    counts |= {key: (rows["flaw"][chosen] == flaw).sum() for key, flaw in FLAWS.items()}
    used, known = chosen & (rows["flaw"] == 0), rows["day"][chosen & is_dated]
    points, days = rows["point"][used], rows["day"][used]
    plausibility.warn_of_piles(points, name)
    plausibility.warn_of_changes(rows, used & is_dated, name)
    if not choice.merge:
        plausibility.warn_of_same_day_neighbours(rows, used & rows["has_day"], name)
    columns = {
        "x": _names(each.places.x for each in found),
        "y": _names(each.places.y for each in found),
        "date": _names(each.date_column for each in found),
        "offence": _names(each.column for each in offences),
    }
    return Incidents(
        points,
        days,
        rows["day"][chosen & is_dated & ~used],
        {key: int(count) for key, count in counts.items()},
        list(files.values()),
        columns,
        number_column=_names(each.number_column for each in found),
        offences=Labels.joined(labels).counts(chosen) if columns["offence"] else {},
        offences_left_out=Labels.joined(near_misses).counts(),
        first_date=str(known.min()) if len(known) else None,
        last_date=str(known.max()) if len(known) else None,
    )


def _names(columns: Iterable[str | None]) -> str | None:
    return ", ".join(dict.fromkeys(filter(None, columns))) or None


def _select_offences(found: list[Series], choice: IncidentChoice) -> list[OffenceSelection]:
    """Select the offences of each series alone. One that has none of them is refused if all are
    so, and otherwise contributes no incident, with a warning."""
    selections, refusals = [], []
    for each in found:
        try:
            with naming(each):
                columns = list(each.labels.values())
                selections.append(select_offences(columns, len(each.rows), choice, str(each)))
        except InputError as error:
            refusals.append(error)
            selections.append(OffenceSelection(none := np.zeros(len(each.rows), bool), none, None))
    if refusals and len(refusals) >= sum(len(each.rows) > 0 for each in found):
        raise refusals[0]
    for refusal in refusals:
        caution(f"no incident is taken from {refusal}")
    return selections


def _keep_chosen(
    series: Series, offences: OffenceSelection, choice: IncidentChoice, others: list[Series]
) -> tuple[int, Labels, Labels]:
    """Reduce `series.rows` to the chosen offences and dates, with their days and degrees.

    Return how many were dropped for having no date, the labels of the kept rows, and the labels
    of the period's near misses.
    """
    series.rows["day"] = days = days_of(series, offences.rows, choice, others)
    series.rows["has_day"] = ~np.isnat(days) & (not gives_months(series))
    in_period, undated = np.ones(len(days), bool), 0
    if choice.start or choice.end:
        first, last = np.array([choice.start or "0001-01-01", choice.end or "9999-12-31"], "M8[D]")
        in_period = (days >= first) & (days <= last)
        undated = int((offences.rows & np.isnat(days)).sum())
    if undated > offences.rows.sum() / 10:
        caution(
            f"{series}: {undated:,} of {offences.rows.sum():,} incidents have no date in "
            f'"{series.date_column}", and are left out. If another column has it, set date_column.'
        )
    chosen = offences.rows & in_period
    series.rows = rows = series.rows if chosen.all() else series.rows[chosen]
    with naming(series):
        rows["flaw"] = series.places.convert_to_degrees(rows["point"], str(series))
    labels = series.labels.get(offences.column or "") or Labels("", [""], np.zeros(len(days), "u1"))
    near_misses = offences.near_misses & in_period & bool(offences.column)
    return undated, labels.take(chosen), labels.take(near_misses)


def _surplus_rows(rows: Array, merge: str | None, files: dict[int, str]) -> dict[str, Flags]:
    """Mark the rows that are no incident of their own, for each reason."""
    copies, doubtful = repeats.copies_of_other_tables(rows)
    withdrawn, repeated = repeats.withdrawn_and_repeated(rows, copies)
    verdicts = {
        "count once": copies,
        "are counted, as that may be chance. Check the files": doubtful & ~withdrawn & ~repeated,
    }
    for verdict, marked in verdicts.items():
        if names := [files[table] for table in np.unique(rows["table"][marked])]:
            caution(
                f"{marked.sum():,} row(s) of {one_line(', '.join(names), 300)} overlap with "
                f"another table in place and date, and {verdict}."
            )
    rest = ~(withdrawn | repeated) & (rows["flaw"] == 0) & bool(merge)
    if (without := rest & ~rows["has_day"]).any():
        caution(f"merge (--merge) has no effect on {without.sum():,} row(s) that have no day.")
    merged = repeats.same_day_neighbours(rows, rest & ~without, metres(merge) if merge else 0)
    return {"withdrawn": withdrawn, "repeated": repeated, "merged": merged}
