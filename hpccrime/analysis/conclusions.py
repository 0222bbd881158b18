"""The entries of a summary that need a whole field."""

from typing import Any

from hpccrime.analysis.canvas import Canvas, analysis_grid
from hpccrime.analysis.hotspots import find_hotspots, typical_diameter
from hpccrime.analysis.patterns import dominant_wavelength
from hpccrime.analysis.units import burglaries_per_crime, calendar
from hpccrime.arrays import Floats
from hpccrime.geometry.grid import Grid
from hpccrime.storage.results import Results


def pattern_figures(A: Floats, grid: Grid) -> dict[str, Any]:
    hotspots = find_hotspots(A, grid)
    return {
        "hotspots": len(hotspots),
        "hotspots_on_wall": sum(spot.on_wall for spot in hotspots),
        "hotspot_diameter": typical_diameter(hotspots),
        "wavelength": dominant_wavelength(A, grid.spacing),
    }


def conclusions(run: Results) -> dict[str, Any]:
    canvas, time = Canvas(run, analysis_grid(run.place)), run.saved_time(None)
    found = pattern_figures(canvas.pattern("A", time), canvas.grid) | calendar(run.case, time)
    if (factor := burglaries_per_crime(run)) is not None:
        found["burglaries"] = factor * run.summary["crime_integral"]
    if metres := run.place.frame.metres_per_unit:
        found["metres_per_unit"] = metres
    return found
