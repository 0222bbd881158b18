"""A summary in words, for the terminal and for the page."""

from typing import Any

from hpccrime.equations.table import KNOWN_CRIME, PLAIN, POLICE
from hpccrime.errors import one_line

#: The parts of a city in which an intervention's effect is counted.
ZONES = {
    "region": "in the region",
    "ring": "in the ring",
    "rest": "elsewhere",
    "city": "whole city",
}


def duration(seconds: float) -> str:
    for limit, size, unit in ((120, 1, "s"), (7200, 60, "min"), (172800, 3600, "h")):
        if seconds < limit:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 86400:.3g} days"


def span_figures(spans: list[dict[str, Any]]) -> dict[str, str]:
    """For each span of time, the settings in which the spans differ. Nothing if there is one."""
    known = [span["settings"] for span in spans if span["settings"] is not None]
    keys = [
        key
        for key in {key: None for settings in known for key in settings}
        if any(settings.get(key) != known[0].get(key) for settings in known)
    ]
    figures = {}
    for span in spans if len(spans) > 1 else []:
        start, end, settings = span["start"], span["end"], span["settings"]
        label = f"t = {start:.10g} to {end:.10g}" if end > start else f"From t = {start:.10g}"
        figures[label] = (
            "settings not recorded"
            if settings is None
            else ", ".join(
                f"{key} = {one_line(settings[key], 60)}" if key in settings else f"no {key}"
                for key in keys
            )
            or "the settings of case.toml"
        )
    return figures


def _unrest(summary: dict[str, Any]) -> dict[str, str]:
    period, motion = summary["period"], summary["motion"]
    form = "{:.5g}" if summary["period_is_regular"] else "about {:.2g}, irregular"
    figures = {"Measured period": form.format(period) if period else "none seen"}
    if motion["mean_speed"] is not None or motion["appearances"]:
        figures["Hotspots, t = {start:g} to {end:g}".format(**motion)] = (
            "{splits} split, {merges} merged, {appearances} appeared, {disappearances} faded"
        ).format(**motion) + f"; mean speed {motion['mean_speed'] or 0:.2g}"
    return figures


def key_figures(summary: dict[str, Any]) -> dict[str, str]:
    status, reason = summary["status"], summary.get("reason")
    if reason == "killed":
        status = "killed without saving; `hpccrime resume` goes on from the last checkpoint"
    elif status == "stopped":
        status = f"stopped by {reason}; `hpccrime resume` goes on"
    elif reason:
        status = f"{status}: {reason}"
    when = summary.get("date") or ("days" in summary and f"day {summary['days']:.5g}")
    figures = {
        "Status": status,
        "Model": f"{summary['model']}, {summary['vertices']:,} nodes, {summary['ranks']} rank(s)",
        "Time": f"{summary['time']:.6g} of {summary['end']:.6g}" + (f" ({when})" if when else ""),
        "Steps": f"{summary['steps']:,}",
    }
    if summary["model"] == "pde":
        figures["Steps"] += (
            f", {summary['iterations_mean']:.2f} iterations each, {summary['halvings']} halvings"
        )
        figures["Preconditioner"] = summary["preconditioner"]
    symbols = {each.name: each.symbol for each in PLAIN.state}
    labels = {each.name: each.label for each in (POLICE, KNOWN_CRIME)} | symbols
    for name, spread in (
        summary.get("fields") or {each: summary[each] for each in symbols}
    ).items():
        label = labels.get(name, f"Field {name}")
        figures[label] = "{min:.5g} to {max:.5g}, mean {mean:.5g}".format(**spread)
    since = f" since t = {start:.6g}" if (start := summary.get("counted_from")) else ""
    figures["Crime integral"] = f"{summary['crime_integral']:.6g}{since}"
    if "burglaries" in summary:
        figures["Expected burglaries"] = f"{summary['burglaries']:,.0f}{since}"
    if summary["hotspots"] is not None:
        figures["Hotspots"] = f"{summary['hotspots']} ({summary['hotspots_on_wall']} on the wall)"
    if "motion" in summary:
        figures |= _unrest(summary)
    figures["Wall time"] = duration(summary["wall_seconds"])
    return figures | span_figures(summary.get("spans", []))


def subject_of(effect: dict[str, Any]) -> str:
    """What a comparison's change may be credited to."""
    names = ", ".join(effect["interventions"])
    if effect["attributable"]:
        return names
    return f"All differences together, NOT the effect of {names}"


def differing_key(difference: dict[str, Any]) -> str:
    """With its span of time, if it held for a part of the runs only."""
    span = ", t = {start:g} to {end:g}" if "end" in difference else ""
    return ("{key}" + span).format(**difference)
