"""Writes and reads the arrays of a checkpoint, which are all in one ADIOS2 file.

Each array is the ranks' blocks laid end to end, and the array `node_ids` says which node each value
belongs to. So writing sorts nothing, and any number of ranks can read the file.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from hpccrime import stack
from hpccrime.arrays import Array
from hpccrime.parallel.collective import Comm, together
from hpccrime.parallel.layout import Layout, share
from hpccrime.storage import adios

FILE = "arrays.bp"
IDS = "node_ids"
#: Maps each array's name to a function that computes its values at this rank's nodes.
Arrays = dict[str, Callable[[], Array]]


def load_adios2(comm: Comm) -> bool:
    """Load ADIOS2, or raise on every rank. Return whether every rank's build supports MPI."""
    with together(comm):
        is_parallel = stack.has_parallel_adios2()
    # All ranks must agree, or those that open a file collectively would wait for ever.
    return bool(comm.allreduce(is_parallel, op=min))


def write_arrays(folder: Path, arrays: Arrays, layout: Layout) -> dict[str, Any]:
    """Write the arrays and node ids. Return the arrays' names and how they were written."""
    comm, everything = layout.comm, {IDS: lambda: layout.ids, **arrays}
    if is_parallel := load_adios2(comm):
        first = comm.exscan(len(layout.ids)) or 0
        with adios.opened(folder / FILE, "Write", comm) as file:
            for name, make in everything.items():
                file.put(name, np.ascontiguousarray(make()), first, layout.total)
    else:
        _write_through_rank_0(folder / FILE, everything, layout)
    return {"writer": "adios2", "parallel": is_parallel, "names": list(arrays)}


def _write_through_rank_0(path: Path, arrays: Arrays, layout: Layout) -> None:
    """Write the arrays with a serial ADIOS2: rank 0 receives and writes one block at a time."""
    comm = layout.comm
    blocks = _blocks_on_rank_0(arrays, layout)
    with together(comm):
        try:
            if comm.rank == 0:
                with adios.opened(path, "Write") as file:
                    for name, first, values in blocks:
                        file.put(name, values, first, layout.total)
        finally:
            # The other ranks send their blocks in this loop. If rank 0 failed to write, it must
            # still receive the remaining blocks, or the senders would hang.
            for _ in blocks:
                pass


def _blocks_on_rank_0(arrays: Arrays, layout: Layout) -> Iterator[tuple[str, int, Array]]:
    """Send each rank's blocks to rank 0, which alone yields (array name, offset, values)."""
    comm = layout.comm.Dup()  # A private communicator keeps a user's MPI messages apart from ours.
    sizes = comm.gather(len(layout.ids))
    for name, make in arrays.items():
        values, first = np.ascontiguousarray(make()), 0
        if sizes is None:
            comm.Ssend(values, 0)
            continue
        for rank, size in enumerate(sizes):
            if rank:
                comm.Recv(values := np.empty(size, values.dtype), rank)
            yield name, first, values
            first += size
    comm.Free()


def read_share(folder: Path, name: str, total: int, comm: Comm) -> Array:
    """Read this rank's part of the array `name`, which the ranks split equally in stored order."""
    # If ADIOS2 supports MPI, open the file collectively, so that only rank 0 reads its index.
    if load_adios2(comm):
        with adios.opened(folder / FILE, "Read", comm) as file:
            return file.get(name, share(total, comm))
    with together(comm), adios.opened(folder / FILE, "Read") as file:
        return file.get(name, share(total, comm))


def read_format_1_share(folder: Path, name: str, blocks: dict[str, Any], comm: Comm) -> Array:
    """Read this rank's equal part of an array from a checkpoint in the old format 1.

    `blocks` is the manifest's record of how it was written. If its writer is "adios4dolfinx", there
    is one `NAME.bp` per array, and otherwise one `rank-N.bp` per rank.
    """

    def read(writer: int, part: slice) -> Array:
        if blocks["writer"] == "adios4dolfinx":
            path, variable, block = f"{name}.bp", "dofs", writer
        else:
            path, variable, block = f"rank-{writer}.bp", name, 0
        with adios.opened(folder / path, "Read") as file:
            return file.get(variable, part, block)

    starts = np.cumsum([0, *blocks["sizes"]]).tolist()
    mine, parts = share(starts[-1], comm), []
    with together(comm):
        for writer, (start, end) in enumerate(pairwise(starts)):
            first, last = max(mine.start, start), min(mine.stop, end)
            if first < last:
                parts.append(read(writer, slice(first - start, last - start)))
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
