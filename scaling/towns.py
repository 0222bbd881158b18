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
from hpccrime.geometry.frame import Frame
from hpccrime.storage.gis_outputs import write_boundary

FIRST_DAY = datetime.date(2020, 1, 1)
FRAME = Frame("+proj=laea +lat_0=50 +lon_0=10 +datum=WGS84 +units=m", (0.0, 0.0), 1.0)
TRUTH = {"strength": 0.15, "fading": 20.0, "reach": 450.0, "eta": 0.1, "lifetime": 60.0}
#: The spacing of the houses. It divides the fit's cell size of 250 m exactly.
_HOUSES_METRES = 62.5


def make_town(
    folder: Path,
    seed: int,
    truth: dict[str, float],
    *,
    radius: float = 3500.0,
    days: int = 730,
    yearly: float = 5000.0,
) -> float:
    """Write `town.geojson` and `run/strikes.csv`, and return the true share of near repeats."""
    folder.mkdir(parents=True, exist_ok=True)
    area = shapely.Point(0, 0).buffer(radius)
    write_boundary(folder / "town.geojson", area, FRAME)
    cells, random = Cells(area, FRAME, _HOUSES_METRES), np.random.default_rng(seed)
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
