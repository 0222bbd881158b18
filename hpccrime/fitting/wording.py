"""Describes the results of a fit or a backtest in sentences and table rows."""

from functools import partial
from typing import Any, NamedTuple

from hpccrime.fitting.estimate import EVIDENCE, Estimate
from hpccrime.fitting.knox_wording import knox_verdict

#: Studies of convicted burglars find that most of their journeys are shorter than this.
_LONGEST_JOURNEY = 3000.0


class Findings(NamedTuple):
    records: str
    contagion: str
    assumptions: str
    hotspots: str
    residuals: str


def _amount(name: str, value: float) -> str:
    if name.endswith("_share"):
        return f"{100 * value:.{int(name == 'near_repeat_share')}f}%"
    return f"{float(f'{value:.3g}'):,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _value(name: str, row: dict[str, Any]) -> str:
    text = f"{_amount(name, row['estimate'])} {row['unit']}".strip()
    return "1 day" if text == "1 days" else text


def _ends(name: str, row: dict[str, Any]) -> str:
    return " to ".join(_amount(name, end) for end in row["interval"] or row["prior"])


def _sureness(name: str, row: dict[str, Any]) -> str:
    if row.get("stated"):
        return "an assumption, as you stated it"
    if name == "giving_up_share":
        return f"an assumption; scenarios try {_ends(name, row)}"
    if row["determined"]:
        return f"90% interval {_ends(name, row)}"
    if row["interval"]:
        return f"not determined; with the priors {_ends(name, row)}"
    if row["prior"]:
        return f"not determined; prior {_ends(name, row)}"
    return "an assumption" if name == "lifetime" else "follows from the others"


def parameter_rows(summary: dict[str, Any]) -> list[tuple[str, str, str]]:
    return [
        (row["label"], _value(name, row), _sureness(name, row))
        for name, row in summary["parameters"].items()
        if name != "strength"  # It is shown as the share of near repeats.
    ]


def _with_interval(name: str, summary: dict[str, Any]) -> str:
    row = summary["parameters"][name]
    return _value(name, row) + (f" ({_ends(name, row)})" if row["interval"] else "")


def _contagion(summary: dict[str, Any]) -> str:
    contagion, said = summary["contagion"], partial(_with_interval, summary=summary)
    tested = "This fit had no test of near repeats, and may take local trends for them: fit again."
    if "near_repeats" in summary:
        tested = knox_verdict(summary["near_repeats"])
    if not contagion["found"] and contagion["gain_nats"] > EVIDENCE:
        return (
            f"{tested} So no contagion is claimed, and the fitted case and its scenarios have "
            "none. Forecasts still follow local trends."
        )
    if not contagion["found"]:
        return (
            f"{tested} No contagion was found in the fit, so its case and its scenarios have none. "
            "That does not rule it out: it takes thousands of burglaries to show."
        )
    drawn = f"Earlier burglaries draw {said('near_repeat_share')} of later ones to their place."
    if "journey" not in summary["parameters"]:
        return f"{tested} {drawn}"
    return (
        f"{tested} In the fitted model, {said('returning_share')} of burglars' outings are returns "
        f"to where they struck, after {said('rest')}. Their journeys have a scale of "
        f"{said('journey')}. Apart from returns, {drawn.lower()}"
    )


def _assumptions(summary: dict[str, Any]) -> str:
    rows, is_found = summary["parameters"], summary["contagion"]["found"]
    unrecorded = " Unrecorded burglaries hide some contagion." * is_found
    if "journey" not in rows:
        return (
            "This is the paper's model, whose burglars never give up or come back, so a scenario "
            f"displaces more crime, and further, than studies find.{unrecorded}"
        )
    said = (
        f"That {_with_interval('giving_up_share', summary)} of outings are given up is an "
        "assumption, which records cannot test and on which scenarios depend."
    )
    if rows["journey"]["stated"]:
        said += " The journeys' scale is as you stated it."
    elif not rows["journey"]["determined"]:
        said += " The records do not determine the journeys' scale; --journey can state it."
    returns = " Anything else that raises an area's risk for some weeks counts as returns too."
    return said + returns * is_found + unrecorded


def doubts(found: Estimate) -> list[str]:
    """Return the warnings about a fit's own result."""
    told = []
    if not found.has_converged:
        told.append("the search ended before it had converged: a better fit may lie near.")
    journey = 0.0 if "journey" in found.space.stated else found.central().get("journey", 0.0)
    if journey > _LONGEST_JOURNEY:
        told.append(
            f"the fitted journeys of {journey / 1000:.1f} km are longer than most burglars make, "
            "so a plan's effect will spread too far. Bursts in the records can do that: check "
            "them, or state the scale with --journey."
        )
    return told


def stability_warnings(summary: dict[str, Any]) -> list[str]:
    unstable = (
        "the fitted city forms hotspots by itself, so a forecast or a simulation drifts from the "
        "records' map the further it looks ahead. Look only a short way ahead, or fit again."
    )
    return [unstable] if summary["stability"]["forms_hotspots"] else []


def fit_warnings(summary: dict[str, Any]) -> list[str]:
    """Return all that the reader of any page which rests on a fit should be warned of."""
    return [*summary["warnings"], *stability_warnings(summary)]


def fit_sureness(summary: dict[str, Any]) -> str:
    """Give the result of the residual test in plain words."""
    test = summary["residuals"]
    if test["passes"]:
        return "From week to week, the records vary about as much as the model expects."
    if (excess := test["variance_ratio"] - 1) < 0:
        return "From week to week, the records vary less than the model expects."
    return (
        f"From week to week, the records vary {'a little ' * (excess < 0.25)}more than the model "
        "expects, so its ranges are probably too narrow."
    )


def findings(summary: dict[str, Any]) -> Findings:
    test = summary["residuals"]
    hotspots = (
        "The fitted city would form hotspots by itself, so a free run drifts from the records' map."
        if summary["stability"]["forms_hotspots"]
        else "The fitted city would not form hotspots by itself: they are those of its lasting map."
    )
    verdict = (
        "passes the residual test"
        if test["passes"]
        else "fails the residual test, so its intervals are likely too narrow"
    )
    return Findings(
        f"Fitted to {summary['incidents']:,} burglaries, from {summary['first_day']} to "
        f"{summary['last_day']}, on cells of {summary['size_m']:g} m.",
        _contagion(summary),
        _assumptions(summary),
        hotspots,
        f"The fit {verdict}: weekly counts in squares of {test['square_m']:,.0f} m vary "
        f"{test['variance_ratio']:.2f} ± {test['standard_error']:.2f} times as much as it expects.",
    )
