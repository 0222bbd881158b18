"""Describes the results of a fit or a backtest in sentences and table rows."""

from typing import Any


def _amount(name: str, value: float) -> str:
    if name == "near_repeat_share":
        return f"{100 * value:.1f}%"
    return f"{float(f'{value:.3g}'):,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def parameter_rows(summary: dict[str, Any]) -> list[tuple[str, str, str]]:
    rows = []
    for name, each in summary["parameters"].items():
        if name == "strength":  # Contagion's strength is shown as the share of near repeats.
            continue
        ends = " to ".join(_amount(name, end) for end in each["interval"] or each["prior"])
        value = f"{_amount(name, each['estimate'])} {each['unit']}".strip()
        sureness = "90% interval" if each["determined"] else "not determined; prior"
        if not each["determined"] and not each["prior"]:
            sureness = "not determined; with the priors"
        rows.append((each["label"], value, f"{sureness} {ends}"))
    return rows


def findings(summary: dict[str, Any]) -> list[str]:
    share, test = summary["parameters"]["near_repeat_share"], summary["residuals"]
    low, high = (f"{100 * each:.0f}%" for each in share["interval"])
    if summary["contagion"]["found"]:
        repeats = (
            f"About {100 * share['estimate']:.0f}% of the burglaries ({low} to {high}) are near "
            "repeats: they owe their place to earlier ones. Unrecorded burglaries make the true "
            "share higher." + " The data alone do not determine it." * (not share["determined"])
        )
    else:
        repeats = (
            "No contagion was found: earlier burglaries tell no more than the lasting map of risk "
            f"does. The share of near repeats is below {high}."
        )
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
    return [
        f"Fitted to {summary['incidents']:,} burglaries, from {summary['first_day']} to "
        f"{summary['last_day']}, on cells of {summary['size_m']:g} m.",
        repeats,
        hotspots,
        f"The fit {verdict}: weekly counts in squares of {test['square_m']:,.0f} m vary "
        f"{test['variance_ratio']:.2f} ± {test['standard_error']:.2f} times as much as it expects.",
    ]


def gain_in_words(difference: dict[str, Any] | None, form: str) -> str:
    if difference is None:
        return "not scored"
    ends = " to ".join(format(end, form) for end in difference["interval"] or ())
    return f"{difference['estimate']:{form}} ({ends or 'too few periods'})"
