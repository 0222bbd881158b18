"""A checkpoint's arrays in ADIOS2: one block from each rank, and the node ids of each block.

With adios4dolfinx and a parallel ADIOS2, all ranks write `NAME.bp` together. Otherwise each writes
all its arrays to a `rank-N.bp` of its own. Either installation reads both.
"""

import errno
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from hpccrime import stack
from hpccrime.arrays import Array
from hpccrime.errors import one_line
from hpccrime.model import State
from hpccrime.parallel.collective import Comm, together
from hpccrime.parallel.layout import Layout, share

IDS = "node_ids"
_DTYPES = {"double": np.float64, "int64_t": np.int64, "int32_t": np.int32}


@contextmanager
def _as_os_error(path: Path) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, ValueError) as error:
        reason = one_line(str(error).rpartition(" : ")[2].replace("\x1b[0m", ""))
        raise OSError(errno.EIO, f"ADIOS2: {reason}", str(path)) from None


@contextmanager
def _engine(path: Path, mode: str, *comm: Comm) -> Iterator[tuple[Any, Any]]:
    adios2 = stack.adios2()
    adios = adios2.ADIOS(*comm)
    io = adios.DeclareIO("checkpoint")
    if mode == "Write":
        io.SetEngine("BP5")
        io.SetParameter("Profile", "Off")
        io.SetParameter("StatsLevel", "0")
    with _as_os_error(path):
        engine = io.Open(str(path), getattr(adios2.Mode, mode))
        yield io, engine
        engine.Close()


def _put(io: Any, engine: Any, arrays: dict[str, Callable[[], Array]]) -> None:
    engine.BeginStep()
    for name, make in arrays.items():
        values = np.ascontiguousarray(make())
        variable = io.DefineVariable(name, values, [], [], [values.size])
        engine.Put(variable, values, stack.adios2().Mode.Deferred)
        engine.PerformDataWrite()
    engine.EndStep()


def load_writer(state: State, comm: Comm) -> Any | None:
    """Load what writes this state, or fail on every rank. Gives adios4dolfinx, if it is used."""
    with together(comm):
        stack.adios2()
        library = stack.adios4dolfinx() if state.on_mesh else None
    # Ranks that chose differently would wait for each other.
    return library if comm.allreduce(library is not None, op=min) else None


def write_blocks(folder: Path, state: State, layout: Layout) -> dict[str, Any]:
    """Gives what `BlockReader` must know."""
    comm, arrays = layout.comm, {IDS: lambda: layout.ids, **state.arrays}
    library = load_writer(state, comm)
    if library is not None and state.function_space is None:
        for name, make in arrays.items():  # As adios4dolfinx would, had it a space for them.
            with _engine(folder / f"{name}.bp", "Write", comm) as (io, engine):
                _put(io, engine, {"dofs": make})
    elif library is not None:
        function = stack.dolfinx().fem.Function(state.function_space)
        for name, make in arrays.items():
            function.x.array[: len(layout.ids)] = make()
            with _as_os_error(path := folder / f"{name}.bp"):
                library.snapshot_checkpoint(function, path, stack.adios2().Mode.Write)
    else:
        with together(comm), _engine(folder / f"rank-{comm.rank}.bp", "Write") as (io, engine):
            _put(io, engine, arrays)
    return {
        "writer": "adios4dolfinx" if library else "adios2",
        "names": list(state.arrays),
        "sizes": comm.allgather(len(layout.ids)),
    }


class BlockReader:
    """Each rank reads an equal share of the blocks laid end to end, however many ranks wrote."""

    def __init__(self, folder: Path, about: dict[str, Any], comm: Comm) -> None:
        self._folder, self._about, self._comm = folder, about, comm

    def arrays(self, layout: Layout) -> dict[str, Callable[[], Array]]:
        """The stored arrays at `layout.ids`, each read on demand."""
        stored = Layout(self._comm, self._read(IDS), layout.total)

        def reader(name: str) -> Callable[[], Array]:
            return lambda: layout.from_slab(stored.to_slab(self._read(name)))

        return {name: reader(name) for name in self._about["names"]}

    def first_ids(self, count: int) -> Array:
        """The start of the block that this rank wrote. It does not communicate."""
        return self._read_part(IDS, self._comm.rank, 0, count)

    def _read(self, name: str) -> Array:
        starts = np.cumsum([0, *self._about["sizes"]]).tolist()
        mine, parts = share(starts[-1], self._comm), []
        with together(self._comm):
            for writer, (start, end) in enumerate(pairwise(starts)):
                first, last = max(mine.start, start), min(mine.stop, end)
                if first < last:
                    parts.append(self._read_part(name, writer, first - start, last - first))
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _read_part(self, name: str, writer: int, first: int, count: int) -> Array:
        if self._about["writer"] == "adios4dolfinx":
            file, name, block = f"{name}.bp", "dofs", writer
        else:
            file, block = f"rank-{writer}.bp", 0
        with _engine(self._folder / file, "Read") as (io, engine):
            engine.BeginStep()
            variable = io.InquireVariable(name)
            variable.SetBlockSelection(block)
            variable.SetSelection(([first], [count]))
            values = np.empty(count, _DTYPES[variable.Type()])
            engine.Get(variable, values, stack.adios2().Mode.Sync)
            engine.EndStep()
        return values
