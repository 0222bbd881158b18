"""A checkpoint's arrays, all in one ADIOS2 file.

Each array is the ranks' blocks laid end to end, and the array `node_ids` says which node each
value belongs to. So writing sorts nothing, and any number of ranks can read the file.
"""

from collections.abc import Callable, Iterator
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
#: Each array is made on demand, with a value for each of a layout's `ids`.
Arrays = dict[str, Callable[[], Array]]


def load_adios2(comm: Comm) -> bool:
    """Load it, or fail on every rank. Says whether the ranks can open a file together."""
    with together(comm):
        is_parallel = stack.has_parallel_adios2()
    # Ranks that chose differently would wait for each other.
    return bool(comm.allreduce(is_parallel, op=min))


def write_arrays(folder: Path, arrays: Arrays, layout: Layout) -> dict[str, Any]:
    """Gives their description for the manifest."""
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
    """The same file from a serial ADIOS2. Rank 0 holds only one other rank's block at a time."""
    comm = layout.comm
    blocks = _blocks_on_rank_0(arrays, layout)
    with together(comm):
        try:
            if comm.rank == 0:
                with adios.opened(path, "Write") as file:
                    for name, first, values in blocks:
                        file.put(name, values, first, layout.total)
        finally:
            # The other ranks send here. After a failure, rank 0 must still take what they send.
            for _ in blocks:
                pass


def _blocks_on_rank_0(arrays: Arrays, layout: Layout) -> Iterator[tuple[str, int, Array]]:
    """Each block's array, its place in that, and its values. The other ranks yield nothing."""
    comm = layout.comm.Dup()  # A user's program may have messages of its own under way.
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
    """This rank's `share` of an array, in the order in which it was stored."""
    if load_adios2(comm):  # Then rank 0 alone reads the file's index, and passes it on.
        with adios.opened(folder / FILE, "Read", comm) as file:
            return file.get(name, share(total, comm))
    with together(comm), adios.opened(folder / FILE, "Read") as file:
        return file.get(name, share(total, comm))
