"""Describes the result of `knox_test` in sentences and table rows."""

from itertools import groupby
from typing import Any

from hpccrime.fitting.near_repeats import SIGNIFICANCE

#: An entry of the table is marked if its p-value is below this.
MARKED = 0.01
KEY = (
    "Each entry is the Knox ratio: the pairs of burglaries observed, over those expected from the "
    f"city's seasons and each area's slow trend. A * marks p < {MARKED:g}. The same day does not "
    "count as evidence, since a row for each victim looks like that."
)


def chance_in_words(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"


def knox_verdict(test: dict[str, Any]) -> str:
    chance = chance_in_words(test["p_value"])
    if test["found"]:
        return f"The Knox test finds near repeats ({chance})."
    return f"The Knox test finds no near repeats ({chance}, where it takes p < {SIGNIFICANCE:g})."


def knox_finding(test: dict[str, Any]) -> str:
    """Say whether the test found near repeats, and on what evidence."""
    if test["ratio"] is None:
        return "The Knox test finds no near repeats: too few burglaries lie close together to tell."
    band = test["band"]
    return (
        f"{knox_verdict(test)} Pairs of burglaries within "
        f"{band['metres'][1]:,.0f} m and {band['days'][0]} to {band['days'][1]} days, with closer "
        f"pairs weighted more, are {test['ratio']:.3f} times as common as the seasons and each "
        f"area's slow trend explain{'' if test['found'] else ', which may be chance'}."
    )


def distance_in_words(entry: dict[str, Any]) -> str:
    low, high = entry["metres"]
    return f"{low:,.0f} to {high:,.0f} m" if low else "Same place"


def days_in_words(entry: dict[str, Any]) -> str:
    low, high = entry["days"]
    return f"{low} to {high} days" if high else "Same day"


def ratio_in_words(entry: dict[str, Any]) -> str:
    if entry["ratio"] is None:
        return "–"
    return f"{entry['ratio']:.2f}" + "*" * (entry["p_value"] < MARKED)


def knox_rows(test: dict[str, Any]) -> list[list[str]]:
    """Return the table of ratios, with a row of headings and then a row for each distance."""
    rows = [(name, list(each)) for name, each in groupby(test["table"], distance_in_words)]
    headings = ["Distance", *map(days_in_words, rows[0][1])]
    return [headings, *([name, *map(ratio_in_words, entries)] for name, entries in rows)]
