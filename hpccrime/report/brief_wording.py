"""The brief's six questions and their answers, in words that need no mathematics."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hpccrime.analysis.trends import YEAR_DAYS
from hpccrime.arrays import Floats
from hpccrime.fitting.records import WEEK
from hpccrime.report import plain_words
from hpccrime.report.brief import FEWEST_FOR_PERCENT, Brief
from hpccrime.report.exports.forecasts import Forecast
from hpccrime.report.parts import counted
from hpccrime.report.plain_words import listed, roughly

_LEADERS, _MOST_NAMED = 3, 6
#: Yearly totals that differ by less than this share are not worth a reader's attention.
_SAME_LEVEL = 0.1


def _leaders(brief: Brief, values: Floats, show: Callable[[float], str] = roughly) -> str:
    """Name the districts with the highest values, each with its value."""
    first = np.argsort(-values, kind="stable")[: min(_LEADERS, int((values > 0).sum()))]
    return listed([f"{brief.districts.names[k]} ({show(values[k])})" for k in first])


def last_year(brief: Brief) -> str:
    span = brief.span(brief.year)
    if span["days"] == YEAR_DAYS:
        return f"the year to {span['end']}"
    return "the {days} days on record from {start} to {end}".format(**span)


def _high(brief: Brief) -> str:
    table, year = brief.by_district, brief.span(brief.year)
    more = ", and {without_place:,} more whose place is not known".format(**year)
    told = f"The city recorded {year['recorded']:,} burglaries in {last_year(brief)}"
    told += more * bool(year["without_place"]) + "."
    if most := _leaders(brief, table["recorded"], "{:,.0f}".format):
        told += f" The most were in {most}."
    key, allowing = "per_km2", "For their area, the yearly rate per km²"
    if brief.households is not None:
        key, allowing = (
            "per_1000_households",
            "For their size, the yearly rate per 1,000 households",
        )
    if highest := _leaders(brief, np.where(table["recorded"] >= FEWEST_FOR_PERCENT, table[key], 0)):
        told += f" {allowing} was highest in {highest}."
    return told


def _city_change(trend: dict[str, Any]) -> str:
    if trend["direction"] == "steady":
        return "showed no clear change"
    return f"{'rose' if trend['direction'] == 'rising' else 'fell'} by {abs(trend['percent']):.0f}%"


def _earlier(trend: dict[str, Any]) -> str:
    if not trend["has_same_seasons"]:
        return f"the {trend['earlier']['days']} days before"
    is_whole = trend["later"]["days"] == YEAR_DAYS
    return "the year before" if is_whole else "the same days a year before"


def _standing_out(brief: Brief, side: str) -> str:
    table = brief.by_district
    changes = table["later"] - table["earlier"] * (1 + brief.city_trend["percent"] / 100)
    chosen = [k for k in np.argsort(-np.abs(changes)) if table["against_city"][k] == side]

    def with_change(k: int) -> str:
        name, percent = table["district"][k], table["percent"][k]
        if np.isnan(percent):
            return str(name)
        change = f"{'up' if percent > 0 else 'down'} {abs(percent):,.0f}%"
        return f"{name} ({change if round(percent) else 'unchanged'})"

    more = [f"{len(chosen) - _MOST_NAMED} more"] * (len(chosen) > _MOST_NAMED)
    return listed([*map(with_change, chosen[:_MOST_NAMED]), *more])


def _trend(brief: Brief) -> str:
    trend = brief.city_trend
    later = trend["later"]
    when = f", over the last {later['days']} days" * (later["days"] < YEAR_DAYS)
    spans = trend["earlier"], later
    before, after = (each["recorded"] + each["without_place"] for each in spans)
    included = ", counting those without a place" * any(each["without_place"] for each in spans)
    told = (
        f"In the city as a whole{when}, burglary {_city_change(trend)} against {_earlier(trend)}: "
        f"from {before:,} to {after:,}{included}."
    )
    if not trend["has_same_seasons"]:
        told += " That may be the seasons, as the records are too short to compare two years."
    worse, better = (_standing_out(brief, side) for side in ("worse", "better"))
    if not (worse or better):
        return f"{told} No district did better or worse than the city by more than chance."
    for side, names in (("worse", worse), ("better", better)):
        if names:
            told += f" Clearly {side} than the city, beyond chance: {names}."
        else:
            told += f" No district did clearly {side} than the city."
    return f"{told} In every other district, the difference from the city may be chance."


def _expected(forecast: Forecast) -> str:
    total, low, high = (forecast.city[key][0] for key in ("expected", "low", "high"))
    return (
        f"({forecast.start} to {forecast.end}), expect about {roughly(total)} burglaries, with a "
        f"likely range of {low:,} to {high:,}."
    )


def _outlook(brief: Brief) -> str:
    assert brief.quarter.by_district
    return (
        f"Next week {_expected(brief.week)} Next quarter {_expected(brief.quarter)} That quarter, "
        f"the most are expected in {_leaders(brief, brief.quarter.by_district['expected'])}. A "
        "count should fall within its likely range nine times in ten."
    )


def _track_record(brief: Brief) -> str:
    if not (scores := brief.scores):
        if (brief.week.start - brief.fit.last_day).days > WEEK:
            return (
                "That is not known. The weeks that the model has not learnt from have too few "
                "records, or too few before them, for a test. It takes a longer file of incidents."
            )
        advice = "The records are too short to leave some out for a test."
        if brief.better_end:
            advice = (
                f"To test them, fit again with --end {brief.better_end}, and make the brief from "
                "that fit."
            )
        return (
            "That is not known. A fair test needs weeks that the model has not learnt from, and "
            f"no such week is on record: it was fitted to the days up to {brief.fit.last_day}. "
            + advice
        )
    told = (
        f"The model forecast {counted(scores['periods'], 'past week')}, each from earlier records "
        f"alone. {plain_words.backtest_verdict(scores)} " + plain_words.backtest_hits(scores)
    )
    if held := scores["calibration"].get("city"):
        error = roughly(scores["scores"]["model"]["total_error"])
        told += (
            f" On average the model missed the city's weekly total by {error} burglaries, and the "
            f"total lay within the likely range in {held['central_90']:.0%} of the weeks."
        )
    return f"{told} Forecasts of a quarter were not tested here."


def _plan(plan: dict[str, Any]) -> str:
    city = plain_words.change_range(plan["ranges"]["city"]["change"])
    return (
        f"Plan “{plan['name']}”. {plain_words.plan_described(plan)} "
        f"{plain_words.plan_verdict(plan)} The likely range for the city is {city}."
    )


def _plans(brief: Brief) -> str:
    if not brief.plans:
        return "No plan was simulated for this brief."
    caveat = (
        "A plan is only simulated, and is assumed to work as it says. It has no part in the "
        "recorded figures or the forecasts."
    )
    return " ".join(filter(None, [*map(_plan, brief.plans), caveat, _simulated_level(brief)]))


def _simulated_level(brief: Brief) -> str:
    """Say how far the city in which plans are simulated is from the last year's records."""
    fitted = brief.fit.summary["burglaries_per_year"]
    ratio = fitted / max(1, brief.span(brief.year)["recorded"] * YEAR_DAYS / len(brief.year))
    if abs(ratio - 1) < _SAME_LEVEL:
        return ""
    return (
        f"The simulated city has about {roughly(fitted)} burglaries a year, as up to "
        f"{brief.fit.last_day}. That is {abs(ratio - 1):.0%} {'more' if ratio > 1 else 'fewer'} "
        f"than of late, so a plan's change would now be {'smaller' if ratio > 1 else 'larger'}."
    )


def _near_repeats(brief: Brief) -> str:
    told = plain_words.near_repeats_verdict(brief.fit.summary)
    is_found = brief.fit.summary.get("near_repeats", {}).get("found")
    return told + " Burglaries on the same day do not count for this." * bool(is_found)


def answers(brief: Brief) -> dict[str, str]:
    return {
        "Where is burglary high?": _high(brief),
        "Where is it rising or falling?": _trend(brief),
        "Does one burglary bring others nearby?": _near_repeats(brief),
        "What do next week and next quarter hold?": _outlook(brief),
        "How well did past forecasts do?": _track_record(brief),
        "What would each plan change?": _plans(brief),
    }


def headline(brief: Brief) -> str:
    trend, recorded = brief.city_trend, brief.by_district["recorded"]
    told = f"Burglary {_city_change(trend)} against {_earlier(trend)}"
    if not trend["has_same_seasons"]:
        told = "The records are too short to tell a trend from the seasons"
    if (recorded > 0).any():
        told += f". {brief.districts.names[np.nanargmax(recorded)]} had the most burglaries"
    return f"{told}. Expect about {roughly(brief.week.city['expected'][0])} in the city next week."


def trend_method(brief: Brief) -> str:
    trend = brief.city_trend
    return (
        f"Each district's burglaries from {trend['later']['start']} to {trend['later']['end']} are "
        f"set against those from {trend['earlier']['start']} to {trend['earlier']['end']}, and "
        "tested against the change in the rest of the city. The "
        "test is binomial, and allows for bursts by the scatter of four-week counts within each "
        "period. Districts are flagged at a false discovery rate of 10% (Benjamini and Hochberg, "
        "1995), so about one flag in ten may be chance, and a real change in a small district is "
        "often missed."
    )
