"""The data that a fit or a forecast works on: a city's mesh, incident records and covariates."""

from functools import cache

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.fitting.cell_mesh import CellMesh
from hpccrime.fitting.parameters import WIDTHS
from hpccrime.fitting.records import WEEK, Records, first_scored


class City:
    """A city's data. `use_cache` keeps the weekly kernel densities, which a fit reuses often."""

    def __init__(
        self, mesh: CellMesh, records: Records, covariates: Floats, *, use_cache: bool = False
    ) -> None:
        self.mesh, self.cells, self.records, self.covariates = mesh, mesh.cells, records, covariates
        #: The slice of the incidents that enter the likelihood.
        self.scored = records.during(first_scored(records.length), records.length)
        self.week_densities = cache(self._week_densities) if use_cache else self._week_densities

    def _week_densities(self, week: int) -> Floats:
        """Return the kernel densities of a week's incidents, per km², with a row for each width."""
        points = self.records.points_during(WEEK * week, WEEK * (week + 1))
        return np.array([self.cells.density(points, width) for width in WIDTHS], np.float32)
