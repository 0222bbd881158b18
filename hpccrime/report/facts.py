"""A summary in words, for the terminal and for the page."""

from typing import Any


def duration(seconds: float) -> str:
    for limit, size, unit in ((120, 1, "s"), (7200, 60, "min"), (172800, 3600, "h")):
        if seconds < limit:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 86400:.3g} days"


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
    for name, label in (("A", "A"), ("rho", "ρ")):
        figures[label] = "{min:.5g} to {max:.5g}, mean {mean:.5g}".format(**summary[name])
    figures["Crime integral"] = f"{summary['crime_integral']:.6g}"
    if "burglaries" in summary:
        figures["Expected burglaries"] = f"{summary['burglaries']:,.0f}"
    if summary["hotspots"] is not None:
        figures["Hotspots"] = f"{summary['hotspots']} ({summary['hotspots_on_wall']} on the wall)"
    return figures | {"Wall time": duration(summary["wall_seconds"])}
