"""Opens ADIOS2 files, each of which is a folder NAME.bp, and turns ADIOS2's errors into OSError."""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hpccrime import stack
from hpccrime.arrays import Array
from hpccrime.errors import one_line
from hpccrime.parallel.collective import Comm

#: Matches the names of the files that ADIOS2 puts in a NAME.bp folder.
PART = re.compile(r"(data|md|mmd)\.\d+|md\.idx|profiling\.json")
_DTYPES = {"double": np.float64, "int64_t": np.int64, "int32_t": np.int32}
_WRITING = {
    # Every rank writes directly into one shared data file. ADIOS2's default is one file per host,
    # filled through shared memory, which takes twice as long.
    "AggregationType": "EveryoneWrites",
    "NumAggregators": "1",
    "MinDeferredSize": "0",  # Write even small arrays without copying them into a buffer.
    "StatsLevel": "0",
    "Profile": "Off",
}


def needed_files(path: Path) -> list[str]:
    """List ADIOS2's files in a .bp folder, except its profiling data, which nothing reads."""
    return sorted(set(filter(PART.fullmatch, os.listdir(path))) - {"profiling.json"})


@contextmanager
def as_os_error(path: Path) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, ValueError) as error:
        reason = one_line(str(error).rpartition(" : ")[2].replace("\x1b[0m", ""))
        raise OSError(errno.EIO, f"ADIOS2: {reason}", str(path)) from None


class File:
    """An open ADIOS2 file that holds one output step of one-dimensional arrays."""

    def __init__(self, io: Any, engine: Any) -> None:
        self._io, self._engine = io, engine
        self._variables: dict[str, Any] = {}

    def put(self, name: str, values: Array, first: int, total: int) -> None:
        """Write `values` into an array of length `total`, from index `first` on. No copy is kept.

        The call is collective if several ranks have opened the file together.
        """
        place = ([first], [values.size])
        if name not in self._variables:
            self._variables[name] = self._io.DefineVariable(name, values, [total], *place, False)
        self._variables[name].SetSelection(place)
        self._engine.Put(self._variables[name], values, stack.adios2().Mode.Deferred)
        self._engine.PerformDataWrite()

    def get(self, name: str, part: slice, block: int | None = None) -> Array:
        """Read a slice of the array `name`, or of the `block` of it that one rank wrote."""
        variable = self._io.InquireVariable(name)
        values: Array = np.empty(part.stop - part.start, _DTYPES[variable.Type()])
        if values.size:
            if block is not None:
                variable.SetBlockSelection(block)
            variable.SetSelection(([part.start], [values.size]))
            self._engine.Get(variable, values, stack.adios2().Mode.Sync)
        return values


@contextmanager
def opened(path: Path, mode: str, comm: "Comm | None" = None) -> Iterator[File]:
    """Open an ADIOS2 file to "Read" or "Write"; with `comm`, collectively (needs an MPI build)."""
    adios2 = stack.adios2()
    adios = adios2.ADIOS() if comm is None else adios2.ADIOS(comm)
    io = adios.DeclareIO("checkpoint")
    if mode == "Write":
        io.SetEngine("BP5")
        io.SetParameters(_WRITING)
    with as_os_error(path):
        engine = io.Open(str(path), getattr(adios2.Mode, mode))
        engine.BeginStep()
        yield File(io, engine)
        engine.EndStep()
        engine.Close()


def shapes_in(path: Path) -> dict[str, tuple[int, ...]]:
    adios2 = stack.adios2()
    adios = adios2.ADIOS()
    io = adios.DeclareIO("contents")
    with as_os_error(path):
        engine = io.Open(str(path), adios2.Mode.ReadRandomAccess)
        shapes = {name: tuple(io.InquireVariable(name).Shape()) for name in io.AvailableVariables()}
        engine.Close()
    return shapes
