"""The wording of a run's summary and of a comparison, shared by the terminal and the pages."""

from typing import Any

from hpccrime.errors import one_line
from hpccrime.models.burglary.fields import PLAIN

#: The parts of a city in which an intervention's effect is counted.
ZONES = {
    "region": "in the region",
    "ring": "in the ring",
    "rest": "elsewhere",
    "city": "whole city",
}


def cell_text(value: object, missing: str) -> str:
    return missing if value is None else f"{value:.5g}" if isinstance(value, float) else str(value)


def duration(seconds: float) -> str:
    for limit, size, unit in ((120, 1, "s"), (7200, 60, "min"), (172800, 3600, "h")):
        if seconds < limit:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 86400:.3g} days"


def span_figures(spans: list[dict[str, Any]]) -> dict[str, str]:
    """Return {period: the changed settings' values} for a run whose settings changed midway."""
    known = [span["settings"] for span in spans if span["settings"] is not None]
    every = dict.fromkeys(key for settings in known for key in settings)
    keys = [key for key in every if any(each.get(key) != known[0].get(key) for each in known)]
    figures = {}
    for span in spans if len(spans) > 1 else []:
        start, end, settings = span["start"], span["end"], span["settings"]
        label = f"t = {start:.10g} to {end:.10g}" if end > start else f"From t = {start:.10g}"
        if settings is None:
            figures[label] = "settings not recorded"
            continue
        told = (f"{k} = {one_line(settings[k], 60)}" if k in settings else f"no {k}" for k in keys)
        figures[label] = ", ".join(told) or "the settings of case.toml"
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
        work = "stages" if summary.get("is_explicit") else "iterations"
        figures["Steps"] += (
            f", {summary['iterations_mean']:.2f} {work} each, {summary['halvings']} halvings"
        )
        if summary["preconditioner"]:
            figures["Preconditioner"] = summary["preconditioner"]
    # Imported late, since it loads NumPy, which `--help` and `doctor` must do without.
    from hpccrime.models.outings.equations import RESTING
    from hpccrime.models.police.equations import KNOWN_CRIME, POLICE

    symbols = {each.name: each.symbol for each in PLAIN.state}
    labels = {each.name: each.label for each in (POLICE, KNOWN_CRIME, RESTING)} | symbols
    spreads = summary.get("fields") or {each: summary[each] for each in symbols}
    for name, spread in spreads.items():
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
    """Name the cause of a change: the interventions, or all differences if the runs have others."""
    names = ", ".join(effect["interventions"])
    if effect["attributable"]:
        return names
    return f"All differences together, NOT the effect of {names}"


def differing_key(difference: dict[str, Any]) -> str:
    span = ", t = {start:g} to {end:g}" if "end" in difference else ""
    return ("{key}" + span).format(**difference)
