"""Writes `strikes.csv`, an incident file with one row for each burglary by an agent."""

import datetime
import os
from pathlib import Path

import numpy as np

from hpccrime.arrays import Array, Floats, Ints
from hpccrime.case.schema import Units
from hpccrime.geometry.lattice import Lattice
from hpccrime.settings import quantities
from hpccrime.storage.history import cut_after

#: The first columns of the file. `model_time` is the middle of the burglary's time step.
_FIRST = ("step", "model_time", "offence")


class StrikeFile:
    """Appends rows to `strikes.csv`, after dropping any rows later than step `last`."""

    def __init__(self, path: Path, last: int, lattice: Lattice, units: Units) -> None:
        self._path, self._lattice, self._units = path, lattice, units
        places = ("longitude", "latitude") if lattice.frame.crs else ("x", "y")
        header = ",".join([*_FIRST, *places, *["date"] * bool(units.start)])
        if not cut_after(path, last)[0]:
            path.write_text(f"{header}\n")
        with path.open() as stream:
            #: Whether rows have a date column. The existing header decides, since `units.start` may
            #: have been set only when the run was resumed.
            self._has_dates = stream.readline().endswith(",date\n")

    def add(self, steps: Ints, sites: Ints) -> None:
        """Append burglaries, sorted by step and site so that the rank count does not matter."""
        order, lattice = np.lexsort((sites, steps)), self._lattice
        steps, sites = steps[order], sites[order]
        times = (steps - 0.5) * lattice.step
        points = lattice.grid.centres(*np.divmod(sites, lattice.grid.shape[1]))
        if lattice.frame.crs and len(points):
            points = lattice.frame.to_degrees(points)
        columns = [steps, times, *points.T, *([self._dates(times)] if self._has_dates else [])]
        form = "%d,%.9g,burglary,%.7f,%.7f" + ",%s" * self._has_dates
        with self._path.open("a") as stream:
            np.savetxt(stream, np.rec.fromarrays(columns), form)
            stream.flush()
            os.fsync(stream.fileno())

    def _dates(self, times: Floats) -> Array:
        days = times * quantities.seconds(self._units.time or "1 day") / quantities.DAY
        start = np.datetime64(self._units.start or datetime.date.min)
        return start + days.astype(int).astype("m8[D]")
