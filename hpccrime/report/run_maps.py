"""What the pages of runs share: the map grid, real units, and the case's regions and roads."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpccrime.analysis.canvas import longest_side, picture_grid
from hpccrime.analysis.units import burglaries_per_crime, when
from hpccrime.arrays import Floats
from hpccrime.case.schema import Case
from hpccrime.geometry.domain import Place
from hpccrime.geometry.grid import Grid
from hpccrime.geometry.lattice import Lattice
from hpccrime.report.atlas import A_YEAR
from hpccrime.report.places import NamedShapes, Places
from hpccrime.settings import quantities
from hpccrime.storage.results import Results

#: The unit of a map in model units, for a reader who need only compare its places.
OWN_SCALE = "on the model's own scale"
_FEWEST_PIXELS, MOST_PIXELS = 300, 600


def page_grid(place: Place) -> Grid:
    """Return a page's map grid: one pixel per lattice site or two per mesh edge, within limits."""
    across = longest_side(place) / place.spacing
    if isinstance(place, Lattice) and max(place.grid.shape) <= MOST_PIXELS:
        return place.grid
    return picture_grid(place, int(np.clip(2 * across, _FEWEST_PIXELS, MOST_PIXELS)))


def spread_over(times: list[float], most: int) -> list[float]:
    """Pick at most `most` of the times: every k-th from the first, and always the last."""
    return sorted({*times[:: max(1, math.ceil((len(times) - 1) / (most - 1)))], times[-1]})


def yearly_rate(run: Results) -> float | None:
    """Return the burglaries per km² per year at a crime rate of 1, or None without real units."""
    metres, time = run.place.frame.metres_per_unit, run.case.units.time
    if not (metres and time and (burglaries := burglaries_per_crime(run))):
        return None
    return burglaries / (metres / 1000) ** 2 * quantities.YEAR / quantities.seconds(time)


def on_one_scale(runs: Sequence[Results], factors: Sequence[float]) -> list[float]:
    """Return each run's factor from model units to burglaries. Runs with the first run's map, units
    and `burglaries_per_year` get its factor, because scaling each to that yearly total would hide a
    change in total crime."""
    first = runs[0]
    return [
        factors[0]
        if (run.case.units, run.place.frame) == (first.case.units, first.place.frame)
        and run.case.units.burglaries_per_year
        else factor
        for run, factor in zip(runs, factors, strict=True)
    ]


def plain_time(case: Case, time: float) -> str:
    """Give a time as a date or a day, or as "time 12" if the case has no real units."""
    return when(case, time).replace("t = ", "time ")


def from_to(case: Case, start: float, end: float) -> str:
    if start == end:
        return f"At {plain_time(case, end)}"
    return f"From {plain_time(case, start)} to {plain_time(case, end)}"


def title_of(run: Results) -> str:
    return run.case.title or run.path.resolve().name


def describe_intervention(case: Case, index: int, amount: str | None = None) -> str:
    """Say what an intervention does. `amount` replaces the percentage that its strength gives."""
    each = case.intervention[index]
    share = 1 - np.exp(-each.strength) if each.kind == "deterrence" else each.strength
    what = {
        "generation": "the number of people who take up burglary",
        "static_attractiveness": "the homes' lasting appeal to burglars",
    }.get(each.parameter, "burglars' readiness to strike there")
    amount = amount or f"{100 * abs(share):.3g}%"
    until = f" to {plain_time(case, each.end)}" if each.end else ""
    return (
        f"{each.name or f'Intervention {index}'}: {each.kind} that "
        f"{'raises' if share < 0 else 'lowers'} {what} by {amount}, "
        f"from {plain_time(case, each.start)}{until}."
    )


def concentration_sentence(rates: Floats) -> str:
    values = np.sort(rates[np.isfinite(rates)])[::-1]
    if not values.sum() > 0:
        return ""
    share = np.interp(len(values) / 10, np.arange(len(values) + 1), np.cumsum(np.r_[0, values]))
    return f"The worst tenth of the area has {share / values.sum():.0%} of the burglaries."


def intervention_regions(run: Results) -> NamedShapes | None:
    names = {
        f"intervention.{k}.region": each.name or f"Intervention {k}"
        for k, each in enumerate(run.case.intervention)
        if each.strength
    }
    return _stored_shapes(run, names, dimensions=2)


def with_own_roads(places: Places, run: Results) -> Places:
    """Return `places`; if it has no roads, add the lines that the case measures distances from."""
    lines = {key: "" for key, term in run.case.terms().items() if term.kind == "distance"}
    return replace(places, roads=places.roads or _stored_shapes(run, lines, dimensions=1))


def _stored_shapes(run: Results, names: dict[str, str], dimensions: int) -> NamedShapes | None:
    stored = {key: getattr(run.inputs.data.get(key), "shapes", None) for key in names}
    if not (found := {key: shapes for key, shapes in stored.items() if shapes is not None}):
        return None
    import shapely

    shapes = np.concatenate(list(found.values()))
    labels = np.repeat([names[key] for key in found], [len(each) for each in found.values()])
    is_drawn = shapely.get_dimensions(shapes) == dimensions
    return (
        NamedShapes(labels[is_drawn], run.path, shapes=shapes[is_drawn]) if is_drawn.any() else None
    )


def rate_scale(runs: Sequence[Results]) -> tuple[str, list[float]]:
    """Return a common unit for the runs' crime rates, and each run's factor to convert to it."""
    yearly = on_one_scale(runs, [yearly_rate(run) or 0.0 for run in runs])
    return (A_YEAR, yearly) if all(yearly) else (OWN_SCALE, [1.0] * len(runs))
