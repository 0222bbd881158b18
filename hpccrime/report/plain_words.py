"""Results in sentences that need no mathematics. The pages open with them."""

from collections.abc import Mapping, Sequence
from typing import Any

#: The rival forecasts of a backtest: what a page calls each, and what it is.
RIVALS = {
    "self_exciting": ("Map with repeats", "an updated map that adds risk near the latest ones"),
    "rolling_density": ("Updated map", "a map of past burglaries that is kept up to date"),
    "frozen_density": ("Fixed map", "a map of past burglaries that is never updated"),
}
#: The part of the Knox table from which a figure for near repeats is quoted.
_NEAR_METRES, _NEAR_DAYS = 200, [1, 7]


def listed(items: Sequence[str]) -> str:
    """Join items as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def roughly(count: float) -> str:
    """Format the size of an expected count: to a tenth under 10, and else to three digits."""
    size = float(f"{abs(count):.3g}")
    return f"{size:,.0f}" if size >= 9.95 else f"{size:.1f}".removesuffix(".0")


def fewer_or_more(change: float) -> str:
    size = roughly(change)
    return "no change" if size == "0" else f"{size} {'fewer' if change < 0 else 'more'}"


def backtest_standings(found: Mapping[str, Any]) -> dict[str, str]:
    """Say for each rival whether the model did "better than", "worse than" or "about as well as"
    it, by the 95% interval of the log score. The result is empty if there are too few periods."""
    intervals = {name: each["log_score"]["interval"] for name, each in found["differences"].items()}
    return {
        name: "better than" if ends[0] > 0 else "worse than" if ends[1] < 0 else "about as well as"
        for name, ends in intervals.items()
        if ends
    }


def backtest_verdict(found: Mapping[str, Any]) -> str:
    """Say how the model did against its three rivals. `found` is what `backtest --json` prints."""
    if not (standings := list(backtest_standings(found).values())):
        return (
            "Too few forecasts were tested to tell whether the model does better than simpler "
            "methods."
        )
    sides = sorted(dict.fromkeys(standings), key=standings.count, reverse=True)
    rivals = {
        1: ["three simpler methods"],
        2: ["two simpler methods", "one other"],
        3: ["one simpler method", "another", "the last"],
    }[len(sides)]
    *first, last = (f"{side} {whom}" for side, whom in zip(sides, rivals, strict=True))
    told = ", ".join([*first, f"and {last}"]) if first else last
    return f"At saying where burglaries would happen, the model did {told}."


def backtest_hits(found: Mapping[str, Any]) -> str:
    """Say how many of the burglaries fell where the model and its rivals had expected most."""
    shares = {name: each["top_10"] for name, each in found["scores"].items()}
    own = shares.pop("model")
    rivals = " to ".join(dict.fromkeys(f"{pick(shares.values()):.0%}" for pick in (min, max)))
    return (
        f"The tenth of the area that the model marked as most at risk had {own:.0%} of the "
        f"burglaries. The simpler methods, which map past burglaries, reached {rivals}. A blind "
        "guess would reach 10%."
    )


def near_repeats_verdict(summary: Mapping[str, Any]) -> str:
    """Say whether a burglary is followed by others nearby, given a fit's summary."""
    if not (test := summary.get("near_repeats")):
        return (
            "It is not known whether a burglary makes another nearby more likely: this older fit "
            "did not test that. Fit again to find out."
        )
    if test["ratio"] is None:
        return "Too few burglaries lie close together to tell whether one makes another likelier."
    if not test["found"]:
        return (
            "The records do not show near repeats: burglaries follow one another nearby no more "
            "often than chance could explain. A small effect may have been missed."
        )
    near = [e for e in test["table"] if e["days"] == _NEAR_DAYS and e["metres"][1] <= _NEAR_METRES]
    observed, expected = (sum(each[key] for each in near) for key in ("observed", "expected"))
    # A figure is quoted only if it stands three standard deviations clear of chance by itself.
    if expected < 1 or observed < expected + 3 * expected**0.5:
        return (
            "Near repeats are real: in the weeks after a burglary, others follow in the "
            "neighbourhood more often than chance could explain."
        )
    ratio = observed / expected
    likelier = (
        f"{ratio - 1:.0%} more likely than" if ratio < 2 else f"{ratio:.1f} times as likely as"
    )
    return (
        f"Near repeats are real: in the week after a burglary, another within {_NEAR_METRES} "
        f"metres is about {likelier} usual for the area and the season."
    )


def _burglaries(change: float) -> str:
    amount = fewer_or_more(change)
    noun = "burglary" if roughly(change) == "1" else "burglaries"
    return "next to no change" if amount == "no change" else f"about {amount} {noun}"


def _expected_change(spread: Mapping[str, float]) -> str:
    is_unclear = spread["low"] < 0 < spread["high"]
    return "no clear change" if is_unclear else _burglaries(spread["median"])


def change_range(spread: Mapping[str, float]) -> str:
    """Word the range of a change, such as "20 to 35 fewer" or "4 fewer to 2 more"."""
    near, far = sorted((spread["low"], spread["high"]), key=abs)
    if near * far < 0 or roughly(far) == "0":
        return " to ".join(dict.fromkeys(fewer_or_more(spread[end]) for end in ("low", "high")))
    return f"{roughly(near)} to " * (roughly(near) != roughly(far)) + fewer_or_more(far)


def plan_described(found: Mapping[str, Any]) -> str:
    """Say what a scenario's plan is. `found` is what `compare --json` prints for the scenario."""
    return " ".join(found["plans"])


def plan_verdict(found: Mapping[str, Any]) -> str:
    """Say in one sentence what a scenario's plan would change, in its area and in the city."""
    region, city = (_expected_change(found["ranges"][k]["change"]) for k in ("region", "city"))
    cause = "the plan" if found["intervention"]["attributable"] else "the plan and other changes"
    return (
        f"From {' to '.join(found['dates'])}, {cause} would mean {region} in the plan's area, and "
        f"{city} in the city as a whole."
    )


def plan_changes(found: Mapping[str, Any]) -> str:
    """Give a scenario's change, with its range, in the plan's area, around it and in the city."""
    places = {
        "region": "In the plan's area",
        "ring": f"Within {found['ring_m']:,.0f} metres around it",
        "city": "In the whole city",
    }
    sentences = []
    for zone, place in places.items():
        change, percent = (found["ranges"][zone][key] for key in ("change", "percent"))
        share = f", or {roughly(percent['median'])}%" if percent else ""
        share *= share != ", or 0%"
        sentences.append(
            f"{place}: {_burglaries(change['median'])}{share} (likely range: "
            f"{change_range(change)})."
        )
    return " ".join(sentences)
