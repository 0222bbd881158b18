"""Two runs side by side, and what an intervention changed."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from hpccrime.analysis.canvas import Canvas, analysis_grid
from hpccrime.analysis.causes import own_interventions
from hpccrime.analysis.conclusions import pattern_figures
from hpccrime.analysis.units import burglaries_per_crime
from hpccrime.arrays import Flags, Floats
from hpccrime.case.supplied import is_at_hand, varying
from hpccrime.errors import InputError
from hpccrime.fields.coefficients import Sampler, acting
from hpccrime.storage.results import Results

#: About how far a burglar wanders before striking, in model units.
RING_WIDTH = 1.0
#: A generation that varies in time is summed over so many pieces of a span.
_PIECES = 500
IMPLICATION = (
    "In this model total crime equals total generation in the long run. So deterrence, and a lower "
    "attractiveness, move and delay crime but do not remove it; only a lower generation does."
)


def shared_times(first: Results, second: Results) -> list[tuple[float, float]]:
    """The times that both runs saved, as each of them has it."""
    slack = sum(getattr(run.place, "step", 0.0) / 2 for run in (first, second)) + 1e-6
    nearest = second.times[np.abs(first.times[:, None] - second.times).argmin(axis=1)]
    pairs = [
        (float(a), float(b))
        for a, b in zip(first.times, nearest, strict=True)
        if abs(a - b) <= slack
    ]
    if not pairs:
        raise InputError(
            f"{first.path} (t = {first.times[0]:g} to {first.times[-1]:g}) and {second.path} "
            f"(t = {second.times[0]:g} to {second.times[-1]:g}) saved no time in common. "
            "Resume one of them to the other's end."
        )
    return pairs


@dataclass(frozen=True)
class Window:
    """A run between two of its saved times."""

    run: Results
    start: float
    end: float

    def crime(self) -> Floats:
        """∫∫ρA over the area of each point."""
        run = self.run
        return run.weights * (
            run.field("crime_integral", self.end) - run.field("crime_integral", self.start)
        )

    def generation(self) -> float:
        case, sampler = self.run.case, Sampler(self.run.case, self.run.inputs, self.run.nodes())
        step = getattr(self.run.place, "step", 0.0)
        switches = [round(time / step) * step if step else time for time in case.switches()]
        times = [self.start, *(time for time in switches if self.start < time < self.end), self.end]
        if "generation" in varying(case):
            times = sorted({*times, *np.linspace(self.start, self.end, _PIECES + 1).tolist()})
        total = 0.0
        for early, late in pairwise(times):
            middle = (early + late) / 2
            rate = self.run.weights * sampler.generation(acting(case, middle), middle)
            total += (late - early) * float(rate.sum())
        return total

    def burglars_gained(self) -> float:
        return float(
            self.run.weights @ (self.run.field("rho", self.end) - self.run.field("rho", self.start))
        )


def windows(
    runs: tuple[Results, Results], start: float | None, end: float | None
) -> tuple[Window, Window]:
    """From the last shared time up to `start`, to the one up to `end`. Without a start, no span."""
    pairs = shared_times(*runs)

    def up_to(time: float) -> tuple[float, float]:
        slack = getattr(runs[0].place, "step", 0.0) + 1e-6
        return max((pair for pair in pairs if pair[0] <= time + slack), default=pairs[0])

    last = pairs[-1] if end is None else up_to(runs[0].saved_time(end))
    first = last if start is None else min(last, up_to(start))
    return Window(runs[0], first[0], last[0]), Window(runs[1], first[1], last[1])


def describe(window: Window) -> dict[str, Any]:
    run = window.run
    canvas = Canvas(run, analysis_grid(run.place))
    means = {
        f"{name}_mean": float(
            np.average(run.average(name, window.start, window.end), weights=run.weights)
        )
        for name in run.table.names
    }
    figures = pattern_figures(canvas.average("A", window.start, window.end), canvas.grid)
    return (
        {"run": str(run.path), "model": run.case.model, "start": window.start, "end": window.end}
        | means
        | figures
    )


def zones(
    scenario: Results, indices: list[int], run: Results, ring_width: float
) -> tuple[Flags, Flags]:
    """Which points of a run lie in the regions of a scenario's interventions, and which around."""
    sampler = Sampler(scenario.case, scenario.inputs, run.nodes())
    inside = np.zeros(len(run.points), bool)
    for index in indices:
        inside |= sampler.region(index) >= 0.5
    distances = KDTree(run.points[inside]).query(run.points, distance_upper_bound=ring_width)[0]
    return inside, ~inside & np.isfinite(distances)


def effect(scenario: Window, baseline: Window, ring_width: float) -> dict[str, Any]:
    """The change in crime by zone, and the balance that the city's change must obey."""
    indices = own_interventions(scenario.run, baseline.run)
    factor = burglaries_per_crime(scenario.run)
    unit, totals = factor or 1.0, []
    for window in (scenario, baseline):
        inside, ring = zones(scenario.run, indices, window.run, ring_width)
        crime = unit * window.crime()
        parts: dict[str, Any] = {
            "region": inside,
            "ring": ring,
            "rest": ~(inside | ring),
            "city": slice(None),
        }
        totals.append({name: float(crime[part].sum()) for name, part in parts.items()})
    changes: dict[str, dict[str, Any]] = {
        name: {
            "baseline": (before := totals[1][name]),
            "scenario": after,
            "change": after - before,
            "percent": 100 * (after / before - 1) if before else None,
        }
        for name, after in totals[0].items()
    }
    balance = None
    # Variants and police have balances of their own, and a function of Python's is not stored.
    if all(is_at_hand(w.run.case) and not w.run.case.police for w in (scenario, baseline)):
        generation = unit * (scenario.generation() - baseline.generation())
        at_large = unit * (scenario.burglars_gained() - baseline.burglars_gained())
        balance = {
            "generation_change": generation,
            "at_large_change": at_large,
            "residual": changes["city"]["change"] - generation + at_large,
        }
    return {
        "scenario": str(scenario.run.path),
        "baseline": str(baseline.run.path),
        "interventions": [
            scenario.run.case.intervention[k].name or f"intervention.{k}" for k in indices
        ],
        "start": scenario.start,
        "end": scenario.end,
        "unit": "burglaries" if factor else "crime integral",
        "ring_width": ring_width,
        **changes,
        "balance": balance,
        "implication": None
        if scenario.run.case.variant or scenario.run.case.police
        else IMPLICATION,
    }
