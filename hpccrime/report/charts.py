"""Curves over time, and the growth rates of the linear theory."""

from typing import Any

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.report.parts import Chart, Curve
from hpccrime.storage.results import Results

_MOST_POINTS = 1000


def _thinned(name: str, times: Floats, values: Floats) -> Curve:
    """Keeps the extremes of each stretch, so that a single halving still shows."""
    if len(times) > _MOST_POINTS:
        starts = np.linspace(0, len(times), _MOST_POINTS // 2, endpoint=False).astype(int)
        extremes = [pick.reduceat(values, starts) for pick in (np.minimum, np.maximum)]
        times, values = times[starts].repeat(2), np.column_stack(extremes).ravel()
    return Curve(name, times.tolist(), values.tolist())


def history_charts(run: Results) -> list[Chart]:
    history, times = run.history, run.history["time"]
    parts = {"max": "largest", "mean": "mean", "min": "smallest"}
    charts = [
        Chart(
            "Model time",
            each.label,
            [_thinned(word, times, history[f"{each.name}_{key}"]) for key, word in parts.items()],
        )
        for each in run.table.state
    ]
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


def hit_rate_charts(curves: dict[str, list[float]]) -> list[Chart]:
    """For the whole area and its top fifth. A curve has a share for every percent of the area."""

    def up_to(last: int) -> Chart:
        drawn = [
            Curve(name.replace("_", " "), range(last + 1), [100 * s for s in shares[: last + 1]])
            for name, shares in curves.items()
        ]
        chance = Curve("chance", range(last + 1), range(last + 1), "guide")
        return Chart("% of the area, highest first", "% of the burglaries", [*drawn, chance])

    return [up_to(100), up_to(20)]
