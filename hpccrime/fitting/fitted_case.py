"""A fitted city as an ordinary case: a case file, and a raster of its fields."""

import datetime
import json
from pathlib import Path

import numpy as np
from scipy import ndimage

from hpccrime.arrays import Floats
from hpccrime.fitting.cell_mesh import spreader_to_the_shore
from hpccrime.fitting.cells import MOST_CELLS, Cells
from hpccrime.fitting.parameters import Values, metres_per_unit
from hpccrime.fitting.steady import Steady, mean_crime
from hpccrime.geometry.grid import Grid, Image
from hpccrime.settings import quantities
from hpccrime.storage import files
from hpccrime.storage.gis_outputs import write_bands

CASE, FIELDS = "case.toml", "fields.tif"
#: Crime is measured in units of what it adds to A, so that cannot be 0.
_LEAST_STRENGTH = 1e-4
#: Cells beyond the city.
_MARGIN = 3

_TEXT = """\
# Written by `hpccrime fit`. It starts at rest, on the map of risk that the records ended with.
# To ask what an intervention would change, see `hpccrime scenario`.
format_version = 1
title = {title}

[domain]
boundary = {boundary}
size = "{size:g} m"
refine = {refine}  # nodes as far apart as the fit's cells would blur its map

[units]
length = "{length:.9g} m"  # how far a burglar wanders while a burglary's effect fades
time = "{fading:.9g} days"  # how long that takes
start = {start}
burglaries_per_year = {yearly:.6g}

[parameters]
eta = {eta:.9g}
static_attractiveness.terms = [{{ kind = "raster", file = "{fields}", band = 1 }}]
generation.terms = [{{ kind = "raster", file = "{fields}", band = 2 }}]

[initial]
dynamic_attractiveness.terms = [{{ kind = "raster", file = "{fields}", band = 3 }}]
density.terms = [{{ kind = "raster", file = "{fields}", band = 4 }}]

[time]
end = "365 days"
step = "1 day"

[solver]
discretization = "fitted"
tolerance = 1e-7

[agents]
boost = {boost:.6g}  # one strike is one burglary; it goes with the number of nodes

[output]
every = "73 days"
"""


def _finer_image(cells: Cells, values: Floats, fine: Grid) -> Floats:
    """Carried on beyond the shore, which a mesh may stray over."""
    image = cells.image(values)
    nearest = ndimage.distance_transform_edt(
        np.isnan(image), return_distances=False, return_indices=True
    )
    return Image(cells.grid, image[tuple(nearest)]).at(*fine.all_centres().T).reshape(fine.shape)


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
) -> None:
    """`rate` is crime over the city's mean, and `yearly` the city's burglaries a year."""
    values = {**values, "strength": max(values["strength"], _LEAST_STRENGTH)}
    fine = Grid.covering(cells.grid.bounds, cells.size / 2, _MARGIN * cells.size)
    image = _finer_image(cells, rate, fine)
    # B̄ must be the one that the case's own nodes give, or its crime would drift.
    refine *= cells.grid.size * 4**refine < MOST_CELLS / 2
    nodes = Cells(cells.area, cells.frame, cells.size / 2**refine)
    spread = spreader_to_the_shore(nodes, values["reach"])(Image(fine, image).at(*nodes.centres.T))
    state = Steady.of(values, image, _finer_image(nodes, spread, fine))
    write_bands(folder / FIELDS, vars(state), fine, cells.frame, {})
    a_site_and_unit_of_time = (
        yearly
        * values["fading"]
        * quantities.DAY
        / quantities.YEAR
        * cells.size**2
        / 4**refine
        / 1e6
    ) / cells.areas.sum()
    text = _TEXT.format(
        title=json.dumps(title, ensure_ascii=False),
        boundary=json.dumps(boundary, ensure_ascii=False),
        size=cells.size,
        refine=refine,
        length=metres_per_unit(values),
        fading=values["fading"],
        start=start,
        yearly=yearly,
        eta=values["eta"],
        fields=FIELDS,
        boost=mean_crime(values) / a_site_and_unit_of_time,
    )
    files.write_text(folder / CASE, text)
