"""The entries of a run's summary that are computed from the saved fields when it has ended."""

from typing import Any

from hpccrime.analysis.canvas import Canvas, analysis_grid
from hpccrime.analysis.hotspots import find_hotspots, typical_diameter
from hpccrime.analysis.patterns import dominant_wavelength
from hpccrime.analysis.periods import measure_period
from hpccrime.analysis.stability import theory_in_brief
from hpccrime.analysis.tracks import motion, tracks_on
from hpccrime.analysis.units import burglaries_per_crime, calendar
from hpccrime.arrays import Floats
from hpccrime.case.supplied import model_of, python_kinds
from hpccrime.equations.table import PROBE
from hpccrime.geometry.grid import Grid
from hpccrime.storage.results import Results

_MOST_TRACKED = 101


def pattern_figures(A: Floats, grid: Grid) -> dict[str, Any]:
    hotspots = find_hotspots(A, grid)
    return {
        "hotspots": len(hotspots),
        "hotspots_on_wall": sum(spot.on_wall for spot in hotspots),
        "hotspot_diameter": typical_diameter(hotspots),
        "wavelength": dominant_wavelength(A, grid.spacing),
    }


def tracked_times(run: Results) -> list[float]:
    """Return the saved times at which hotspots are tracked: those in the later half of the period
    in which the model lets them move, at most the last `_MOST_TRACKED`."""
    if (begin := model_of(run.case).moving_from) is None:
        return []
    later = run.times >= _halfway(run, begin)
    times: list[float] = run.times[later][-_MOST_TRACKED:].tolist()
    return times


def _halfway(run: Results, begin: float) -> float:
    first, last = run.times[[0, -1]].tolist()
    return float(min(max(begin, first), last) + last) / 2


def _oscillation_and_motion(run: Results, canvas: Canvas, begin: float) -> dict[str, Any]:
    history, times = run.history, tracked_times(run)
    later = history["time"] >= _halfway(run, begin)
    tolerance = max(dict(run.case.solver.tolerance).values()) if run.case.model == "pde" else 1e-12
    period = measure_period(history["time"][later], history[PROBE][later], 10 * tolerance)
    return {
        "period": period and period.length,
        "period_is_regular": period and period.is_regular,
        "motion": motion(tracks_on(canvas, times), times[0], times[-1]),
    }


def conclusions(run: Results) -> dict[str, Any]:
    canvas, time = Canvas(run, analysis_grid(run.place)), run.saved_time(None)
    found = pattern_figures(canvas.pattern("A", time), canvas.grid) | calendar(run.case, time)
    if (factor := burglaries_per_crime(run)) is not None:
        found["burglaries"] = factor * run.summary["crime_integral"]
    if (begin := model_of(run.case).moving_from) is not None:
        found |= _oscillation_and_motion(run, canvas, begin)
    # A user's Python equations or functions are not saved, so store the results that need them.
    if run.case.variant or python_kinds(run.case):
        found |= {
            "stability": theory_in_brief(run.case, run.inputs),
            "burglaries_per_crime": factor,
        }
    if metres := run.place.frame.metres_per_unit:
        found["metres_per_unit"] = metres
    return found
