"""The sentences and tables on a scenario's members, shared by the terminal, the page and JSON."""

from collections.abc import Mapping
from typing import Any

from hpccrime.report.facts import ZONES
from hpccrime.report.parts import formatted
from hpccrime.storage.ensemble import FAILED, GREW_HOTSPOTS, LEFT_THE_MAP, OUT_OF_REACH, RAN_AWAY

_REASONS = {
    LEFT_THE_MAP: "the baseline left the fitted map",
    FAILED: "the baseline's run failed",
    OUT_OF_REACH: "no strength gave the plan's fall",
    RAN_AWAY: "crime grew without bound under the plan, or that run failed",
    GREW_HOTSPOTS: "the plan grew hotspots that the city does not have",
}
NONE_DROPPED = "No member was dropped: every baseline keeps to the fitted map."
NOBODY_GIVES_UP = (
    "The fit is of the paper's model, which makes the assumption that nobody gives up. So "
    "hardening and deterrence displace nearly all of their gain, and the city's benefit from them "
    "is understated. In a new fit, made without --classic, burglars do give up."
)
NO_CONTAGION = (
    "The fit found no contagion, so no member has any. If the records were only too few to show "
    "it, the effect of hardening is understated."
)
NO_SEASONS = (
    "The counts are at the year's mean rate, without seasons. For part of a year, use the "
    "percentages."
)
RETURNS = (
    "Anything else that raises an area's risk for some weeks looks like returning burglars to the "
    "fit. They multiply the effect of hardening, which may therefore be overstated."
)
#: The assumptions that need specialists' terms, as a lay reader is told of them.
_PLAINLY = {
    NOBODY_GIVES_UP: "In this model no burglar ever gives up, so it understates what the city "
    "gains from better locks or more patrols.",
    NO_CONTAGION: "The records showed no near repeats. If there are some, the gain from better "
    "locks is understated.",
    RETURNS: "If the plan protects homes, as better locks do, its gain may be overstated.",
    NO_SEASONS: "The counts ignore the seasons, so for part of a year use the percentages.",
}


def plain_assumptions(assumptions: list[str]) -> str:
    """Put a scenario's `assumptions` in plain words."""
    guess = "They depend on a guess at how often burglars give up, which no record can tell."
    return " ".join(_PLAINLY.get(text, guess) for text in assumptions)


def plainly_dropped(found: Mapping[str, Any]) -> str:
    """Say in plain words what `dropped` says, given what `compare --json` prints."""
    told = f"The simulations went astray for {found['dropped']} of the versions of the model that "
    told += "were tried, and those were set aside."
    if RAN_AWAY in found["dropped_by_reason"]:
        told += " The plan may do more harm than the ranges show."
    if found["shown_member"]:
        told += (
            " One was the version that fits the records best, so treat the figures with caution."
        )
    return told


def with_range(spread: Mapping[str, float] | None, form: str) -> str | None:
    """Format the members' median, with their range in brackets."""
    if not spread:
        return None
    return "{} ({} to {})".format(*(formatted(spread[k], form) for k in ("median", "low", "high")))


def dropped(reasons: Mapping[str, int], kept: int, asked: int, *, has_own: bool) -> list[str]:
    """Say how many sets of values were dropped and why, and whether too few members remain."""
    if not (count := sum(reasons.values())):
        return [NONE_DROPPED]
    why = "; ".join(
        f"{reasons[key]} because {text}" for key, text in _REASONS.items() if key in reasons
    )
    told = [f"{count} {'member was' if count == 1 else 'members were'} dropped ({why})."]
    if RAN_AWAY in reasons:
        told.append("So the plan may do more harm than the ranges show.")
    if not has_own:
        told.append("The fit's own parameters were dropped too, so treat this fit with caution.")
    if kept < asked:
        told.append(f"Only {kept} of the {asked} drawn members that were asked for remain.")
    elif count > (not has_own):
        told.append("Others were drawn in their place.")
    return told


def too_few(reasons: Mapping[str, int]) -> str:
    if 2 * reasons.get(OUT_OF_REACH, 0) > sum(reasons.values()):
        return "That is too few for a range. Give a smaller fall, and another directory."
    if 2 * (reasons.get(RAN_AWAY, 0) + reasons.get(GREW_HOTSPOTS, 0)) > sum(reasons.values()):
        return "That is too few for a range. Give a weaker plan, and another directory."
    return (
        "That is too few for a range: this fit's city does not stay at rest. Fit again without "
        "--classic, or with a smaller --size, or give the plan an earlier time.end."
    )


def displacement(ranges: Mapping[str, Any]) -> str:
    """Say how much of the region's change is offset outside it, or else adds to it."""
    if not ranges["region"]["baseline"]["high"]:
        return (
            "The region holds no node of the mesh, so the plan has no effect in the model. Enlarge "
            "it, or fit with a smaller --size."
        )
    if not ranges["ring"]["baseline"]["high"] + ranges["rest"]["baseline"]["high"]:
        return "The region is the whole city, so nothing can be displaced."
    if not (share := ranges["displaced_share"]):
        return "No displaced share is given, as the change in the region may be too near 0."
    if ranges["region"]["change"]["median"] > 0:
        return f"Of the rise in the region, {with_range(share, '.0%')} is offset outside it."
    if share["median"] >= 0:
        told = (
            f"Of the fall in the region, {with_range(share, '.0%')} is displaced to other places."
        )
        return told + " A share below 0 is a spread of the benefit." * (share["low"] < 0)
    gain = {"median": -share["median"], "low": -share["high"], "high": -share["low"]}
    return (
        "There is a spread of the benefit: for each burglary prevented in the region, "
        f"{with_range(gain, '.2f')} more are prevented outside it."
    ) + " A figure below 0 is displacement." * (gain["low"] < 0)


def strength_found(fall: Mapping[str, Any], dates: list[str]) -> str:
    """Say which strength gave a fall. `dates` are the ends of the time that is compared."""
    return (
        f"{fall['intervention']}: a strength of {with_range(fall['strength'], '.3g')} gives the "
        f"fall of {100 * fall['fall']:g}% in its region, from {fall['dates'][0]} until "
        f"{fall['dates'][1]}{', when it acts alone' * fall['has_company']}."
    ) + " The figures here are for other dates." * (fall["dates"] != dates)


def giving_up_assumption(shares: list[float], *, is_stated: bool) -> str:
    """Say that the share who give up is assumed, given the drawn members' shares."""
    if is_stated:
        assumed = f"Every member has the {shares[0]:.0%} that was stated with `fit --giving-up`."
    else:
        assumed = f"The members assume {min(shares):.0%} to {max(shares):.0%}."
    return (
        "The share of outings that burglars give up is an assumption, which the records cannot "
        f"tell. {assumed}"
    )


def giving_up_table(runs: list[dict[str, Any]]) -> dict[str, list[str]]:
    """Return the change in burglaries at each assumed share who give up, by column."""

    def change(zone: Mapping[str, Any]) -> str:
        percent = "" if zone["percent"] is None else f" ({formatted(zone['percent'], '+.1f')}%)"
        return formatted(zone["change"], "+,.1f") + percent

    def outside(run: Mapping[str, Any]) -> str:
        if (share := run["displaced_share"]) is None:
            return "-"
        if share < 0 and run["region"]["change"] < 0:
            return f"{-share:.0%} spread of the benefit"
        return f"{round(100 * share)}% displaced"

    table = {"assumed to give up": [f"{run['share']:.0%}" for run in runs]}
    for zone in ("region", "ring", "city"):
        table[ZONES[zone]] = ["-" if run["dropped"] else change(run[zone]) for run in runs]
    if any(run["strengths"] for run in runs):
        table["strength"] = [", ".join(f"{s:.3g}" for s in run["strengths"]) or "-" for run in runs]
    table["outside the region"] = [
        f"dropped: {_REASONS[run['dropped']]}" if run["dropped"] else outside(run) for run in runs
    ]
    return table
