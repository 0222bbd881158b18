"""Read HDF5 files without locking them, so that other programs may have them open too."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import h5py

from hpccrime.arrays import Array


@contextmanager
def read_hdf5(path: Path) -> Iterator[h5py.File]:
    """Open an HDF5 file for reading through a Python stream, which takes no HDF5 file lock.

    Locks fail on many cluster disks, and `locking=False` clashes with a user's own `h5py.File`.
    """
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        yield file


@dataclass(frozen=True)
class StoredRows:
    """The first `shape[1]` columns of an HDF5 dataset, whose rows are read only when sliced."""

    path: Path
    name: str
    shape: tuple[int, ...]

    def __getitem__(self, rows: slice) -> Array:
        with read_hdf5(self.path) as file:
            return file[self.name][rows, : self.shape[1]]


def own_dataset(file: h5py.File, name: str) -> h5py.Dataset:
    """Return the dataset `name`. Raise ValueError if HDF5 would read it from another file."""
    parts = name.strip("/").split("/")
    for depth in range(len(parts)):
        if isinstance(file.get("/".join(parts[: depth + 1]), getlink=True), h5py.ExternalLink):
            raise ValueError(f"{name} is a link to another file")
    try:
        dataset = file[name]
    except RuntimeError:  # In a file opened as a stream, an external link loops back to the file.
        raise ValueError(f"{name} is a link to itself or to another file") from None
    if not isinstance(dataset, h5py.Dataset):
        raise ValueError(f"{name} is no dataset")
    if dataset.is_virtual or dataset.external or dataset.id.fileno != file.id.fileno:
        raise ValueError(f"{name} keeps its values in another file")
    return dataset
