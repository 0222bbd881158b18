"""Where the values of a whole field lie."""

from functools import cached_property

import numpy as np

from hpccrime.arrays import Floats, Ints
from hpccrime.geometry.domain import Place
from hpccrime.geometry.lattice import Lattice


class OnPoints:
    """For a saved run and a live one alike."""

    @property
    def _place(self) -> Place:
        raise NotImplementedError

    @cached_property
    def points(self) -> Floats:
        """The model coordinates of the nodes, or of a lattice's houses: one row each."""
        place = self._place
        if isinstance(place, Lattice):
            return place.grid.centres(*np.nonzero(place.whole_mask()))
        return place.nodes.points[:]

    @cached_property
    def cells(self) -> Ints | None:
        """For each cell of a mesh the rows of `points` around it. A lattice has none."""
        place = self._place
        return None if isinstance(place, Lattice) else place.nodes.cells[:]

    @cached_property
    def weights(self) -> Floats:
        """The area that each point stands for, so that `weights @ field` is an integral."""
        place = self._place
        if isinstance(place, Lattice):
            return np.full(place.size, place.spacing**2)
        return place.nodes.loaded().weights()
