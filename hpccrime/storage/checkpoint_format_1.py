"""Reads the arrays of a checkpoint of format 1, which has one of two layouts.

Either each rank wrote all its arrays into a `rank-N.bp` of its own, or all ranks wrote each array
into a `NAME.bp`. The manifest calls the writer of the second layout "adios4dolfinx".
"""

from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from hpccrime.arrays import Array
from hpccrime.parallel.collective import Comm, together
from hpccrime.parallel.layout import share
from hpccrime.storage import adios


def read_share(folder: Path, name: str, blocks: dict[str, Any], comm: Comm) -> Array:
    """This rank's `share` of an array's blocks laid end to end. `blocks` is from the manifest."""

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
