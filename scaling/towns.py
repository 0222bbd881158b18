"""Invent towns whose burglaries come from the agent model, to test fits on known parameters."""

import datetime
from pathlib import Path

import numpy as np
import shapely

import hpccrime
from hpccrime import stack
from hpccrime.fitting.cell_mesh import CellMesh
from hpccrime.fitting.cells import Cells
from hpccrime.fitting.fitted_case import CASE, write_case
from hpccrime.fitting.parameters import Values, completed, has_outings
from hpccrime.geometry.frame import Frame
from hpccrime.storage.gis_outputs import write_boundary

FIRST_DAY = datetime.date(2020, 1, 1)
FRAME = Frame("+proj=laea +lat_0=50 +lon_0=10 +datum=WGS84 +units=m", (0.0, 0.0), 1.0)
#: A town of the paper's model, whose burglars neither give up nor come back.
TRUTH = {"strength": 0.15, "fading": 20.0, "reach": 450.0, "eta": 0.1, "lifetime": 60.0}
_NAMES = ("strength", "fading", "reach", "journey", "returning_share", "rest", "giving_up_share")
#: Towns whose burglars give up and come back. A fit assumes that half of all outings are given up.
OUTINGS = {
    name: completed(dict(zip(_NAMES, values, strict=True)))
    for name, values in {
        "short journeys": (0.05, 40.0, 300.0, 500.0, 0.5, 10.0, 0.5),
        "many returns": (0.04, 10.0, 250.0, 900.0, 0.7, 20.0, 0.3),
        "long journeys": (0.12, 50.0, 400.0, 1500.0, 0.4, 7.0, 0.7),
        "calm": (0.0, 20.0, 300.0, 700.0, 0.0, 20.0, 0.5),
    }.items()
}


def make_town(
    folder: Path,
    seed: int,
    truth: Values,
    *,
    radius: float = 3500.0,
    days: int = 730,
    yearly: float = 5000.0,
) -> float:
    """Write `town.geojson` and `run/strikes.csv`, and return the true share of near repeats."""
    folder.mkdir(parents=True, exist_ok=True)
    area = shapely.Point(0, 0).buffer(radius)
    write_boundary(folder / "town.geojson", area, FRAME)
    # The houses' spacing divides the fit's cells. Short outings need many steps on a fine lattice.
    spacing = 125.0 if has_outings(truth) else 62.5
    cells, random = Cells(area, FRAME, spacing), np.random.default_rng(seed)
    waves, phases = random.normal(0, 1 / 700, (2, 30)), random.uniform(0, 2 * np.pi, 30)
    rate = np.exp(0.15 * np.cos(cells.centres @ waves + phases).sum(axis=1))
    rate /= np.average(rate, weights=cells.areas)
    about = {"boundary": "town.geojson", "title": "A town"}
    write_case(folder, cells, truth, rate, **about, start=FIRST_DAY, yearly=yearly, refine=0)
    changes = {"model": "agents", "seed": seed, "time.end": f"{days} days", "output.strikes": True}
    case = hpccrime.load_case(folder / CASE, changes | {"output.every": f"{days} days"})
    hpccrime.run(case, folder / "run", comm=stack.mpi().COMM_SELF, report=False)
    if not truth["strength"]:
        return 0.0
    return CellMesh(cells).steady_state(truth, rate).near_repeat_share(cells.areas)
