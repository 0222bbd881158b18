"""A run's results as NumPy arrays. Reading them needs neither MPI nor FEniCSx."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hpccrime.arrays import Floats, Ints
from hpccrime.case.loading import load_case
from hpccrime.case.schema import Case
from hpccrime.errors import InputError, one_line, suggestion
from hpccrime.geometry.coefficients import Nodes
from hpccrime.geometry.domain import Geometry, Place
from hpccrime.geometry.hdf5 import read_hdf5
from hpccrime.geometry.inputs import Inputs
from hpccrime.geometry.lattice import Lattice
from hpccrime.geometry.mesh import Mesh
from hpccrime.geometry.mesh_files import StoredRows
from hpccrime.storage.directory import RunDirectory
from hpccrime.storage.domain_file import DAMAGE, read_domain
from hpccrime.storage.history import read_history
from hpccrime.storage.series import FIELDS, saved_frames


class Run:
    """A run directory, finished or not. Each part is read when it is first used."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._directory = RunDirectory(self.path)
        #: The contents of `summary.json`.
        self.summary: dict[str, Any] = self._directory.read_summary()

    @cached_property
    def case(self) -> Case:
        return load_case(self._directory.case)

    @cached_property
    def history(self) -> dict[str, Floats]:
        """The columns of `history.csv`."""
        return read_history(self._directory.history)

    @cached_property
    def times(self) -> Floats:
        """The times at which fields were saved."""
        return np.array(list(self._frames))

    @cached_property
    def points(self) -> Floats:
        """The model coordinates of the nodes, or of a lattice's houses: one row each."""
        place = self._inputs.place
        if isinstance(place, Lattice):
            return place.grid.centres(*np.nonzero(place.whole_mask()))
        return place.nodes.points[:]

    @cached_property
    def cells(self) -> Ints | None:
        """For each cell of a mesh the rows of `points` around it. A lattice has none."""
        place = self._inputs.place
        return None if isinstance(place, Lattice) else place.nodes.cells[:]

    @cached_property
    def weights(self) -> Floats:
        """The area that each point stands for, so that `weights @ field` is an integral."""
        place = self._inputs.place
        if isinstance(place, Lattice):
            return np.full(place.size, place.spacing**2)
        return place.nodes.loaded().weights()

    def field(self, name: str, time: float | None = None) -> Floats:
        """`A`, `rho` or `crime_rate` at `points`, at a saved time; the last if none is given.

        `A_integral`, `rho_integral` and `crime_integral` are their integrals from time 0.
        """
        values = self._stored(name, time)
        return values[~np.isnan(values)] if values.ndim == 2 else values

    def average(self, name: str, start: float | None = None, end: float | None = None) -> Floats:
        """The mean of `A`, `rho` or `crime_rate` over all steps between two saved times."""
        first, last = self._saved(self.times[0] if start is None else start), self._saved(end)
        if first > last:
            raise InputError(
                f"the average starts at {first:g}, after its end at {last:g}. Swap them."
            )
        if first == last:
            return self.field(name, last)
        integral = f"{name.removesuffix('_rate')}_integral"
        return (self.field(integral, last) - self.field(integral, first)) / (last - first)

    @cached_property
    def _inputs(self) -> Inputs:
        return read_domain(self._directory.domain)

    @cached_property
    def _frames(self) -> dict[float, Path]:
        if frames := saved_frames(self._directory):
            return frames
        raise InputError(f"{self.path} has no saved fields yet. Let it run, or resume it.")

    def _saved(self, time: float | None) -> float:
        """The saved time that is meant. A lattice saves at the step nearest to each output time."""
        if time is None:
            return float(self.times[-1])
        nearest = float(self.times[np.argmin(np.abs(self.times - time))])
        slack = getattr(self._inputs.place, "step", 0.0) / 2 + 1e-6 * max(1.0, abs(nearest))
        if not abs(nearest - time) <= slack:
            raise InputError(
                f"{self.path} has no fields at time {time:g}. The nearest saved time is "
                f"{nearest:.10g}, of {len(self.times)} "
                f"from {self.times[0]:g} to {self.times[-1]:g}."
            )
        return nearest

    def _stored(self, name: str, time: float | None, rows: slice = slice(None)) -> Floats:
        """As in the file: a lattice's field is a rectangle, with NaN where there is no house."""
        if name not in FIELDS:
            raise InputError(f"{name} is not a field. {suggestion(name, FIELDS)}")
        path = self._frames[self._saved(time)]
        try:
            with read_hdf5(path) as file:
                values: Floats = file[name][rows]
        except DAMAGE as error:
            raise InputError(
                f"{path} is damaged ({one_line(error, 80)}). Use another time."
            ) from None
        return values


class Results(Run):
    """A run as the rest of the package sees it. These additions are not public."""

    saved_time, stored = Run._saved, Run._stored

    @property
    def inputs(self) -> Inputs:
        return self._inputs

    @property
    def place(self) -> Place:
        return self._inputs.place

    def mesh(self) -> Mesh:
        """The mesh of the nodes, read from its file as needed."""
        assert isinstance(self.place, Geometry)
        nodes, path = self.place.nodes, self._directory.domain
        return Mesh(
            StoredRows(path, "points", nodes.points.shape),
            StoredRows(path, "cells", nodes.cells.shape),
        )

    def nodes(self) -> Nodes:
        place = self.place
        ids = (
            np.flatnonzero(place.whole_mask())
            if isinstance(place, Lattice)
            else np.arange(place.size)
        )
        return Nodes(ids, *self.points.T)


def open_run(path: str | os.PathLike[str]) -> Run:
    """The results in a run directory. Raises InputError if there are none."""
    return Run(path)
