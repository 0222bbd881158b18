"""The page of a scenario: the median and the range of its plan's effect, and what they assume."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hpccrime.analysis.ranges import LEAST_DENOMINATOR, value_range
from hpccrime.report import scenario_wording as wording
from hpccrime.report.district_changes import change_section
from hpccrime.report.facts import ZONES, subject_of
from hpccrime.report.pages import comparison_page as pair_page
from hpccrime.report.pages.comparison_page import Pair
from hpccrime.report.parts import Columns, Page, PageSection, interval, number, numbers, overview
from hpccrime.report.places import NamedShapes, Places
from hpccrime.report.plain_words import fewer_or_more, plan_changes, plan_described, plan_verdict
from hpccrime.report.provenance import grounds, warnings_of_fits
from hpccrime.report.run_maps import title_of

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
    changes, baselines = (np.median(figures[key][:, 1:], axis=1) for key in ("change", "baseline"))
    spreads = [each["change"] for each in ranges]
    return change_section(
        districts,
        pairs[0][0].run.place.frame,
        _columns(ranges),
        f"{pair_page.span(pairs[0][1])}, in burglaries.",
        changes=changes,
        before=baselines,
        amount=lambda k: fewer_or_more(changes[k]),
        is_clear=np.array([bool(each and each["low"] * each["high"] > 0) for each in spreads]),
    )


def _zone_section(found: dict[str, Any]) -> PageSection:
    told = [
        wording.displacement(found["ranges"]),
        f"In burglaries. {pair_page.zones_meaning(found['ring_m'])} {pair_page.SIDES_MEANING} Each "
        "figure is the middle one of several simulations, so they need not add up exactly.",
    ]
    table = {"Where": list(ZONES.values()), **_columns([found["ranges"][zone] for zone in ZONES])}
    return PageSection("zones", "In and around the plan's area", told, table=table)


def _members_section(found: dict[str, Any], dropped: Sequence[str]) -> PageSection:
    shown = f"member {found['shown_member']}" if found["shown_member"] else "the fit's own values"
    told = [
        f"The figures are medians over {found['members'] - 1} members, which are sets of "
        f"parameters that the data allow. The ranges are {found['coverage']:.0%} intervals. The "
        f"maps are for {shown}.",
        " ".join(dropped),
        *(wording.strength_found(each, found["dates"]) for each in found["falls"]),
    ]
    return PageSection("members", "The members", told, for_specialists=True)


def _assumptions_section(found: dict[str, Any]) -> PageSection:
    told, table = [*found["assumptions"], found["intervention"]["implication"]], {}
    if found["giving_up"]:
        table = wording.giving_up_table(found["giving_up"])
        told.append(
            "The table has the change in burglaries for the fit's own parameters, at other shares "
            "who give up. These runs are not among the members, and do not enter the ranges."
        )
    columns: Columns = {heading.capitalize(): cells for heading, cells in table.items()}
    told = [*filter(None, told)]
    return PageSection("assumptions", "What is assumed", told, table=columns, for_specialists=True)


def scenario_page(
    found: dict[str, Any], pairs: Sequence[Pair], dropped: Sequence[str], places: Places
) -> Page:
    """Build the page. The first of `pairs` is mapped, and the others are the drawn members.
    `dropped` are the sentences on the members that were dropped."""
    effect, run = found["intervention"], pairs[0][1].run
    result, sections = plan_changes(found), [_zone_section(found)]
    if not effect["attributable"]:
        result = f"{subject_of(effect)}. {result}"
    if places.districts:
        sections.append(_district_section(places.districts, pairs))
    sections += [_members_section(found, dropped), _assumptions_section(found)]
    warnings = [wording.plainly_dropped(found)] if found["dropped"] else []
    warnings += [note for note in found["notes"] if note not in dropped]
    return Page(
        f"{title_of(run)}: a scenario",
        plan_verdict(found),
        overview(
            f"What would this plan change? {plan_described(found)}",
            result,
            f"The likely ranges come from {found['members'] - 1} versions of the model that all "
            f"suit the records. They should hold {found['coverage']:.0%} of the time, if the model "
            "is right and the plan works as it says. "
            f"{wording.plain_assumptions(found['assumptions'])} {grounds([run])}",
        ),
        pair_page.pair_atlas(pairs[0], pair_page.SIDES, places),
        sections + pair_page.runs_sections(found),
        warnings + warnings_of_fits([run]),
    )
