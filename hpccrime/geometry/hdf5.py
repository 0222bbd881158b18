"""Reading HDF5 files that others may have open."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py


@contextmanager
def read_hdf5(path: Path) -> Iterator[h5py.File]:
    """Through a plain file: HDF5's locks fail on many cluster disks, and switching them off
    clashes with a user's own `h5py.File` of the same path."""
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        yield file
