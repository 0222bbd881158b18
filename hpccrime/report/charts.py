"""A page's charts: a run's history, the growth rates of linear theory, and hit rates."""

from typing import Any

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.report.parts import Chart, Curve
from hpccrime.storage.results import Results

_MOST_POINTS = 1000
_AREA = "% of the area, highest risk first"


def _thinned(name: str, times: Floats, values: Floats) -> Curve:
    """Reduce a long series to the minimum and maximum of each interval, so spikes stay visible."""
    if len(times) > _MOST_POINTS:
        starts = np.linspace(0, len(times), _MOST_POINTS // 2, endpoint=False).astype(int)
        extremes = [pick.reduceat(values, starts) for pick in (np.minimum, np.maximum)]
        times, values = times[starts].repeat(2), np.column_stack(extremes).ravel()
    return Curve(name, times.tolist(), values.tolist())


def history_charts(run: Results) -> list[Chart]:
    history, times = run.history, run.history["time"]
    parts = {"max": "largest", "mean": "mean", "min": "smallest"}
    charts = []
    for field in run.table.state:
        curves = [_thinned(word, times, history[f"{field.name}_{k}"]) for k, word in parts.items()]
        charts.append(Chart("Model time", field.label, curves))
    events = {"halving": times[history["halvings"] > 0], "restart": run.summary["restarts"]}
    marks = [
        Curve(name, np.asarray(each)[:: 1 + len(each) // _MOST_POINTS].tolist(), [], "mark")
        for name, each in events.items()
        if len(each)
    ]
    for title, column in (("Iterations a step", "iterations"), ("Δt", "dt")):
        curves = [_thinned("", times, history[column]), *marks]
        top = 1.15 * float(history[column].max(initial=1e-9))
        charts.append(Chart("Model time", title, curves, (0, top)))
    return charts


def stability_chart(theory: dict[str, Any]) -> Chart:
    k, rates = theory["wavenumbers"], theory["rates"]
    curves = [Curve("", k, rates), Curve("", [k[0], k[-1]], [0, 0], "guide")]
    limits = (max(min(rates), -2) - 0.1, max(*rates, 0) + 0.2)
    return Chart("Wavenumber k", "Growth rate", curves, limits)


def hit_rate_chart(curves: dict[str, list[float]]) -> Chart:
    """Chart the share of burglaries in each map's highest-rated 0%, 1%, … 100% of the area."""
    drawn = [Curve(name, range(101), [100 * s for s in shares]) for name, shares in curves.items()]
    chance = Curve("A blind guess", range(101), range(101), "guide")
    return Chart(_AREA, "% of the burglaries", [*drawn, chance])


def lead_charts(own: list[float], rivals: dict[str, list[float]]) -> list[Chart]:
    """Chart how far a hit-rate curve lies above each rival's, on one scale. The curves themselves
    are so close that they would hide one another."""
    leads = {name: 100 * (np.array(own) - each) for name, each in rivals.items()}
    limit = 1.15 * max(0.1, *(float(np.abs(each).max()) for each in leads.values()))
    level = Curve("", [0, 100], [0, 0], "guide")
    return [
        Chart(
            _AREA,
            "Lead, per 100 burglaries",
            [Curve(f"Lead over the {name.lower()}", range(len(own)), lead.tolist()), level],
            (-limit, limit),
        )
        for name, lead in leads.items()
    ]
