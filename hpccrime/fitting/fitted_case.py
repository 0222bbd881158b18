"""Writes a fitted city as an ordinary case: a case file, and a raster of its fields."""

import datetime
import json
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from scipy import ndimage

from hpccrime.arrays import Floats
from hpccrime.case.schema import FitNote
from hpccrime.fitting.cell_mesh import spreader_to_outline
from hpccrime.fitting.cells import MOST_CELLS, Cells
from hpccrime.fitting.parameters import (
    Values,
    has_outings,
    mean_crime,
    metres_per_unit,
    steady_state,
)
from hpccrime.fitting.wording import fit_sureness, fit_warnings
from hpccrime.geometry.grid import Grid, Image
from hpccrime.models.burglary.steady_state import SteadyState
from hpccrime.settings.quantities import DAY, YEAR
from hpccrime.storage import files
from hpccrime.storage.gis_outputs import write_bands

CASE, FIELDS = "case.toml", "fields.tif"
#: A floor on the strength of contagion. Crime in model units is proportional to it, so 0 fails.
_LEAST_STRENGTH = 1e-4
_MARGIN_CELLS = 3
#: The time scheme of new fits. The scenarios of an earlier fit keep the scheme that it had.
SCHEME = "chebyshev"
_STEPPING = {
    "euler": '\n[solver]\ndiscretization = "fitted"\ntolerance = 1e-7',
    SCHEME: 'scheme = "chebyshev"\naccuracy = 1e-5\n\n[solver]\ndiscretization = "fitted"',
}


def _finer_image(cells: Cells, values: Floats, fine: Grid) -> Floats:
    """Interpolate cell values to a finer grid, also outside the city, where mesh nodes may lie."""
    image = cells.image(values)
    nearest = ndimage.distance_transform_edt(
        np.isnan(image), return_distances=False, return_indices=True
    )
    return Image(cells.grid, image[tuple(nearest)]).at(*fine.all_centres().T).reshape(fine.shape)


def _with_outings(state: SteadyState, values: Values) -> tuple[dict[str, Floats], str]:
    """Return the raster's bands and the table `[burglars]` that keep the paper's `state` steady
    when a share e of outings is given up, and a share q are returns."""
    e, q = values["giving_up_share"], values["returning_share"]
    A = state.static_attractiveness + state.dynamic_attractiveness
    added = {"generation": state.generation * (1 - q) / (1 - e), "giving_up": A * e / (1 - e)}
    table = f"""
[burglars]
# It is an assumption that {e:.0%} of outings are given up: records cannot tell.
giving_up.terms = [{{ kind = "raster", file = "{FIELDS}", band = 5 }}]
"""
    if q:
        table += f'returning = {q / (1 - e):.9g}\nrest = "{values["rest"]:.9g} days"\n'
    return vars(state) | added, table


def fit_note(summary: dict[str, Any]) -> FitNote:
    return FitNote(warnings=tuple(fit_warnings(summary)), sureness=fit_sureness(summary))


def write_case(
    folder: Path,
    cells: Cells,
    values: Values,
    rate: Floats,
    *,
    boundary: str,
    title: str,
    start: datetime.date,
    yearly: float,
    refine: int = 1,
    scheme: str = SCHEME,
    note: FitNote | None = None,
) -> None:
    """Write a case whose steady initial state has `yearly` burglaries a year, spread as `rate`."""
    values = {**values, "strength": max(values["strength"], _LEAST_STRENGTH)}
    fine = Grid.covering(cells.grid.bounds, cells.size / 2, _MARGIN_CELLS * cells.size)
    image = _finer_image(cells, rate, fine)
    # Refine unless that gives too many cells. Solve for steady B at the spacing of the case's
    # mesh, or the crime map would drift when the case is run.
    refine *= cells.grid.size * 4**refine < MOST_CELLS / 2
    nodes = Cells(cells.area, cells.frame, cells.size / 2**refine)
    spread = spreader_to_outline(nodes, values["reach"])(Image(fine, image).at(*nodes.centres.T))
    state = steady_state(values, image, _finer_image(nodes, spread, fine))
    bands, burglars = _with_outings(state, values) if has_outings(values) else (vars(state), "")
    write_bands(folder / FIELDS, bands, fine, cells.frame, {})
    per_time_unit = yearly * values["fading"] * DAY / YEAR
    per_site_and_time_unit = per_time_unit * cells.size**2 / 4**refine / 1e6 / cells.areas.sum()
    boost = mean_crime(values) / per_site_and_time_unit
    length = metres_per_unit(values)
    about = tomli_w.dumps({"fit": (note or FitNote()).model_dump()})
    text = f"""\
# Written by `hpccrime fit`. It starts at rest, on the map of risk that the records ended with.
# To ask what an intervention would change, see `hpccrime scenario`.
format_version = 1
title = {json.dumps(title, ensure_ascii=False)}

{about}
[domain]
boundary = {json.dumps(boundary, ensure_ascii=False)}
size = "{cells.size:g} m"
refine = {refine}  # nodes as far apart as the fit's cells would blur its map

[units]
length = "{length:.9g} m"  # how far a burglar wanders while a burglary's effect fades
time = "{values["fading"]:.9g} days"  # how long that takes
start = {start}
burglaries_per_year = {yearly:.6g}

[parameters]
eta = {values["eta"]:.9g}
static_attractiveness.terms = [{{ kind = "raster", file = "{FIELDS}", band = 1 }}]
generation.terms = [{{ kind = "raster", file = "{FIELDS}", band = 2 }}]
{burglars}
[initial]
dynamic_attractiveness.terms = [{{ kind = "raster", file = "{FIELDS}", band = 3 }}]
density.terms = [{{ kind = "raster", file = "{FIELDS}", band = 4 }}]

[time]
end = "365 days"
step = "1 day"
{_STEPPING[scheme]}

[agents]
boost = {boost:.6g}  # one strike is one burglary; it goes with the number of nodes

[output]
every = "73 days"
"""
    files.write_text(folder / CASE, text)
