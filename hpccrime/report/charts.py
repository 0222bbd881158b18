"""Curves over time, and the growth rates of the linear theory."""

import io

import numpy as np
from matplotlib.figure import Figure

from hpccrime.analysis.patterns import Prediction, growth_rates
from hpccrime.arrays import Floats
from hpccrime.storage.results import Results

_MOST_POINTS = 1500


def svg(figure: Figure) -> bytes:
    figure.savefig(stream := io.BytesIO(), format="svg", metadata={"Date": None, "Creator": None})
    return stream.getvalue()


def _thinned(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Keeps the extremes of each stretch, so that a single halving still shows."""
    if len(times) <= _MOST_POINTS:
        return times, values
    starts = np.linspace(0, len(times), _MOST_POINTS // 2, endpoint=False).astype(int)
    extremes = [pick.reduceat(values, starts) for pick in (np.minimum, np.maximum)]
    return times[starts].repeat(2), np.column_stack(extremes).ravel()


def history_chart(run: Results) -> Figure:
    history = run.history
    panels = {
        "A": {"A_max": "largest", "A_mean": "mean", "A_min": "smallest"},
        "ρ": {"rho_max": "largest", "rho_mean": "mean", "rho_min": "smallest"},
        "Iterations a step": {"iterations": ""},
        "Δt": {"dt": ""},
    }
    figure = Figure((11, 4.6), layout="constrained")
    times = history["time"]
    halved = times[history["halvings"] > 0]
    for axes, (title, columns) in zip(
        figure.subplots(2, 2, sharex=True).flat, panels.items(), strict=True
    ):
        for column, label in columns.items():
            axes.plot(*_thinned(times, history[column]), linewidth=1.2, label=label)
        axes.set_ylabel(title)
        if len(columns) == 1:
            axes.set_xlabel("Model time")
            axes.set_ylim(0, 1.15 * history[column].max(initial=1e-9))
            for marks, colour, label in (
                (halved, "C3", "halving"),
                (run.summary["restarts"], "C2", "restart"),
            ):
                if len(marks):
                    shown = np.asarray(marks)[:: 1 + len(marks) // _MOST_POINTS]
                    axes.vlines(shown, *axes.get_ylim(), colour, ":", label, linewidth=1)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize=8, loc="upper right")
    return figure


def stability_chart(prediction: Prediction) -> Figure:
    figure = Figure((5.5, 2.6), layout="constrained")
    axes = figure.subplots()
    k = np.linspace(0, 3.5 * 2 * np.pi / (prediction.wavelength or 6.0), 200)
    g = prediction.A * prediction.rho
    rates = growth_rates(k, prediction.eta, prediction.A - g, g)
    axes.plot(k, rates)
    axes.axhline(0, color="grey", linewidth=0.8)
    axes.set(
        xlabel="Wavenumber k",
        ylabel="Growth rate",
        ylim=(max(float(rates.min()), -2) - 0.1, max(float(rates.max()), 0) + 0.2),
    )
    return figure
