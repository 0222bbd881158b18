"""The brief: one page to hand on, which answers six questions and then shows their tables."""

from typing import Any

import numpy as np

from hpccrime.analysis.trends import YEAR_DAYS
from hpccrime.arrays import Floats
from hpccrime.fitting.knox_wording import knox_finding
from hpccrime.fitting.records import WEEK
from hpccrime.fitting.wording import fit_sureness
from hpccrime.report import brief_wording as wording
from hpccrime.report import plain_words
from hpccrime.report.atlas import A_YEAR, Atlas, crime_layers, moment
from hpccrime.report.brief import FEWEST_FOR_PERCENT, Brief
from hpccrime.report.cell_maps import Squares
from hpccrime.report.districts import district_section
from hpccrime.report.households import FEWEST_HOUSEHOLDS
from hpccrime.report.parts import (
    Chart,
    Columns,
    Curve,
    Page,
    PageSection,
    Sortable,
    interval,
    numbers,
)
from hpccrime.report.scenario_wording import plain_assumptions
from hpccrime.report.withholding import WITHHELD

_CHART_DAYS, _MOST_CHART_POINTS = 4 * WEEK, 40
_STANDINGS = {
    "worse": Sortable("worse", 1),
    "in line": Sortable("no clear difference", 0),
    "better": Sortable("better", -1),
}
_PLAN_ZONES = {
    "region": "The plan's area",
    "ring": "Around it",
    "rest": "Further away",
    "city": "The whole city",
}


def _atlas(brief: Brief) -> Atlas | None:
    cells, records, squares = brief.fit.cells, brief.records, Squares.of(brief.fit.cells)
    counts = records.counts(brief.year[0], records.length, len(cells))
    if not (images := squares.recorded(cells.image(counts), YEAR_DAYS / len(brief.year))):
        return None
    shown = [moment(f"Burglaries in {wording.last_year(brief)}", list(images.values()))]
    layers = crime_layers(images, A_YEAR)
    return Atlas(squares.grid, cells.frame, layers, shown, brief.places, note=squares.note)


def _by_district(
    brief: Brief, name: str, title: str, told: str, columns: Columns, rank: Floats
) -> PageSection:
    rank = np.where(np.isnan(brief.by_district["area_km2"]), np.nan, rank)
    frame = brief.fit.cells.frame
    return district_section(brief.districts, frame, columns, rank, told, name=name, title=title)


def _rate_column(brief: Brief, heading: str, counts: Floats) -> Columns:
    if brief.households is None:
        return {}
    return {heading: numbers(brief.per_1000_households(counts), ",.1f")}


def _high_section(brief: Brief) -> PageSection:
    table, yearly = brief.by_district, YEAR_DAYS / len(brief.year)
    columns: Columns = {
        "Burglaries": numbers(table["recorded"], ",.0f"),
        **_rate_column(brief, "Per 1,000 households per year", yearly * table["recorded"]),
        "Per km² per year": numbers(table["per_km2"], ",.1f"),
        "Change": numbers(table["percent"], "+,.0f", "%"),
        "Against the city": [_STANDINGS[each] for each in table["against_city"]],
    }
    told = (
        f"The burglaries recorded in {wording.last_year(brief)}. “Against the city” says whether "
        "a district's change differs from the city's by more than chance. Chance can do most where "
        "burglaries are few or come in bursts, so two districts with the same change may be judged "
        f"differently. No change is given from under {FEWEST_FOR_PERCENT} earlier burglaries."
    )
    if brief.households is not None:
        told += (
            " Burglaries of shops and offices make a rate per household overstate the risk to "
            f"homes. No rate is given for under {FEWEST_HOUSEHOLDS} households."
        )
    if (np.isnan(table["recorded"] + table["earlier"]) & np.isfinite(table["area_km2"])).any():
        told += f" {WITHHELD}"
    return _by_district(
        brief, "districts", "Every district", told, columns, np.fmax(table["recorded"], -1)
    )


def _course_section(brief: Brief) -> PageSection:
    records = brief.records
    starts = np.arange(records.length % _CHART_DAYS, records.length, _CHART_DAYS)
    days = starts[-_MOST_CHART_POINTS:, None] + np.arange(_CHART_DAYS)
    totals = np.where(records.is_in_gap[days].any(axis=1), np.nan, records.totals[days].sum(axis=1))
    curve = Curve("", [str(records.date(day)) for day in days[:, -1]], totals.tolist(), "both")
    chart = Chart("Four weeks, by their last day", "Burglaries", [curve], x_type="date")
    return PageSection("course", "The city's burglaries over time", charts=[chart])


def _trend_sections(brief: Brief) -> list[PageSection]:
    table, trend = brief.by_district, brief.city_trend
    if not (stands_out := table["against_city"] != "in line").any():
        return []
    columns: Columns = {
        "Against the city": [_STANDINGS[each] for each in table["against_city"]],
        "Change": numbers(table["percent"], "+,.0f", "%"),
        "Earlier": numbers(table["earlier"], ",.0f"),
        "Later": numbers(table["later"], ",.0f"),
        **_rate_column(brief, "Later, per 1,000 households", table["later"]),
    }
    told = (
        "These did better or worse than the rest of the city by more than chance. That does "
        "not say why: districts also change without any programme. The earlier "
        "burglaries are from {earlier[start]} to {earlier[end]}, and the later ones from "
        "{later[start]} to {later[end]}.".format(**trend)
    )
    rank = np.where(stands_out, (table["later"] + 1) / (table["earlier"] + 1), np.nan)
    rank[stands_out & np.isnan(rank)] = 1
    return [
        _by_district(brief, "trends", "Districts that are rising or falling", told, columns, rank)
    ]


def _outlook_section(brief: Brief) -> PageSection:
    columns: Columns = {}
    for period, forecast in (("week", brief.week), ("quarter", brief.quarter)):
        table = forecast.by_district
        assert table
        expected, ends = table["expected"], zip(table["low"], table["high"], strict=True)
        columns[f"Next {period}"] = numbers(expected, ",.1f" if period == "week" else ",.0f")
        columns[f"Likely range, {period}"] = [interval(low, high, ",") for low, high in ends]
    columns |= _rate_column(brief, "Next quarter, per 1,000 households", expected)
    told = (
        "The burglaries that each district is expected to record. A count should fall within its "
        f"likely range nine times in ten. {brief.quarter.seasons} The forecasts remember "
        "earlier years too, so they follow a district's recent rise or fall only in part."
    )
    return _by_district(brief, "outlook", "Next week and next quarter", told, columns, expected)


def _plan_section(number: int, plan: dict[str, Any]) -> PageSection:
    def medians(key: str, form: str, unit: str = "") -> list[Sortable]:
        spreads = (plan["ranges"][zone][key] for zone in _PLAN_ZONES)
        return numbers((each and each["median"] for each in spreads), form, unit)

    changes = [plan["ranges"][zone]["change"] for zone in _PLAN_ZONES]
    table: Columns = {
        "Where": list(_PLAN_ZONES.values()),
        "Change in burglaries": medians("change", "+,.0f"),
        "Likely range": [interval(each["low"], each["high"], "+,.0f") for each in changes],
        "Percent": medians("percent", "+.1f", "%"),
        "Without the plan": medians("baseline", ",.0f"),
    }
    told = [plain_words.plan_described(plan), plain_words.plan_changes(plan)]
    told.append(
        "These figures are simulated, even those without the plan, and need not add up exactly. "
        + plain_assumptions(plan["assumptions"])
    )
    return PageSection(f"plan-{number}", f"Plan “{plan['name']}”", told, table=table)


def _method_section(brief: Brief) -> PageSection:
    summary = brief.fit.summary
    facts = {"Rising and falling": wording.trend_method(brief)}
    if "near_repeats" in summary:
        facts["Near repeats"] = knox_finding(summary["near_repeats"])
    facts["Forecasts"] = (
        "The model was fitted to {incidents:,} burglaries from {first_day} to {last_day}. A likely "
        "range is a 90% interval, from the errors of earlier forecasts. ".format(**summary)
        + fit_sureness(summary)
    )
    if brief.scores:
        facts["Past forecasts"] = (
            "The weeks from {start} to {end} were forecast, and the methods compared by the 95% "
            "interval of their log scores.".format(**brief.scores)
        )
    for plan in brief.plans:
        facts[f"Plan “{plan['name']}”"] = " ".join(
            [
                f"The figures are the median and the {plan['coverage']:.0%} range of "
                f"{plan['members'] - 1} members.",
                *plan["assumptions"],
                *plan["notes"],
            ]
        )
    return PageSection("method", "The methods", facts=facts, for_specialists=True)


def brief_page(brief: Brief) -> Page:
    sections = [_course_section(brief), *_trend_sections(brief)]
    sections += [_plan_section(number, plan) for number, plan in enumerate(brief.plans, 1)]
    sections += [_high_section(brief), _outlook_section(brief), _method_section(brief)]
    return Page(
        brief.title,
        wording.headline(brief),
        wording.answers(brief),
        _atlas(brief),
        sections,
        [*brief.week.warnings, *brief.quarter.warnings],
        is_from_records=True,
    )
