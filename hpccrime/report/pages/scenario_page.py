"""The page of a scenario: the median and the range of its plan's effect, and what they assume."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpccrime.analysis.ranges import LEAST_DENOMINATOR, value_range
from hpccrime.report import scenario_wording as wording
from hpccrime.report.districts import district_section
from hpccrime.report.facts import ZONES, subject_of
from hpccrime.report.pages import comparison_page as pair_page
from hpccrime.report.pages.comparison_page import Pair
from hpccrime.report.parts import Columns, Page, PageSection, interval, number, numbers, overview
from hpccrime.report.places import NamedShapes, Places
from hpccrime.report.plain_words import plan_described

#: The ranges of a place's `change`, `percent`, `baseline` and `scenario`.
Figures = Mapping[str, Mapping[str, float] | None]


def _columns(places: Sequence[Figures]) -> Columns:
    def medians(key: str, form: str, unit: str = "") -> list[Any]:
        return numbers(((each[key] or {}).get("median") for each in places), form, unit)

    # The change is the first column, so that it is visible on a narrow screen.
    return {
        "Change": medians("change", "+,.1f"),
        "Range of the change": [
            interval(spread["low"], spread["high"], "+,.1f") if spread else number(None, "")
            for spread in (each["change"] for each in places)
        ],
        "Percent": medians("percent", "+.1f", "%"),
        "Baseline": medians("baseline", ",.1f"),
        "Scenario": medians("scenario", ",.1f"),
    }


def _district_section(districts: NamedShapes, pairs: Sequence[Pair]) -> PageSection:
    totals = np.array([pair_page.by_district(districts, each)[0] for each in pairs])
    before, after = totals[:, 0].T, totals[:, 1].T
    figures = {"baseline": before, "scenario": after, "change": after - before}
    figures["percent"] = 100 * (after / np.where(before >= LEAST_DENOMINATOR, before, np.nan) - 1)
    ranges = [
        {key: value_range(values[k, 0], values[k, 1:].tolist()) for key, values in figures.items()}
        for k in range(len(before))
    ]
    rank = np.abs(np.median(figures["change"][:, 1:], axis=1))
    told = f"{pair_page.span(pairs[0][1])}, in burglaries: the members' medians. The largest "
    told += "change comes first."
    return district_section(districts, pairs[0][0].run.place.frame, _columns(ranges), rank, told)


def _zone_section(found: dict[str, Any], pair: Pair) -> PageSection:
    effect, ranges = found["intervention"], found["ranges"]
    width = effect["ring_width"] * (pair[1].run.place.frame.metres_per_unit or 0)
    told = [
        "In burglaries. Each figure is the members' median, so they need not add up exactly. The "
        f"ring reaches {width:,.0f} m around the region.",
        *([] if found["dropped"] else [wording.NONE_DROPPED]),
        *(wording.strength_found(each, found["dates"]) for each in found["falls"]),
    ]
    table = {"Where": list(ZONES.values()), **_columns([ranges[zone] for zone in ZONES])}
    return PageSection("zones", "In and around the region", told, table=table)


def _assumptions_section(found: dict[str, Any]) -> PageSection:
    told, table = [*found["assumptions"], found["intervention"]["implication"]], {}
    if found["giving_up"]:
        table = wording.giving_up_table(found["giving_up"])
        told.append(
            "The table has the change in burglaries for the fit's own parameters, at other shares "
            "who give up. These runs are not among the members, and do not enter the ranges."
        )
    columns: Columns = {heading.capitalize(): cells for heading, cells in table.items()}
    return PageSection("assumptions", "What is assumed", [*filter(None, told)], table=columns)


def scenario_page(found: dict[str, Any], pairs: Sequence[Pair], places: Places) -> Page:
    """Build the page. The first of `pairs` is mapped, and the others are the drawn members."""
    effect, ranges, run = found["intervention"], found["ranges"], pairs[0][1].run
    medians = {
        zone: {key: spread and spread["median"] for key, spread in ranges[zone].items()}
        for zone in ZONES
    }
    result = f"{pair_page.changes_sentence(effect | medians)} {wording.displacement(ranges)}"
    region, city = (
        "{low:+,.1f} to {high:+,.1f}".format(**ranges[zone]["change"])
        for zone in ("region", "city")
    )
    sureness = (
        f"These are the medians over {found['members'] - 1} members, which are sets of parameters "
        f"that the data allow. The change is {region} in the region, and "
        f"{city} in the city ({found['coverage']:.0%} ranges). They assume "
        f"that the model is right, and that the plan works as it says. {found['assumptions'][0]}"
    )
    atlas = pair_page.pair_atlas(pairs[0], ("Baseline", "Scenario"), places)
    shown = f"member {found['shown_member']}" if found["shown_member"] else "the fit's own values"
    sections = [_zone_section(found, pairs[0]), _assumptions_section(found)]
    if places.districts:
        sections.append(_district_section(places.districts, pairs))
    return Page(
        f"{run.case.title or run.path.resolve().name}: a comparison",
        "",
        overview(
            f"What would this plan change? {plan_described(found)}",
            result if effect["attributable"] else f"{subject_of(effect)}. {result}",
            sureness,
        ),
        replace(atlas, note=f"{atlas.note} The maps are for {shown}."),
        sections + pair_page.runs_sections(found),
        found["notes"],
    )
