"""Reading HDF5 files that others may have open."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import h5py

from hpccrime.arrays import Array


@contextmanager
def read_hdf5(path: Path) -> Iterator[h5py.File]:
    """Through a plain file: HDF5's locks fail on many cluster disks, and switching them off
    clashes with a user's own `h5py.File` of the same path."""
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        yield file


@dataclass(frozen=True)
class StoredRows:
    """The first columns of an HDF5 dataset, read when asked for."""

    path: Path
    name: str
    shape: tuple[int, ...]

    def __getitem__(self, rows: slice) -> Array:
        with read_hdf5(self.path) as file:
            values: Array = file[self.name][rows, : self.shape[1]]
        return values


def own_dataset(file: h5py.File, name: str) -> h5py.Dataset:
    """Raises ValueError for one whose values HDF5 would fetch from any other file."""
    parts = name.strip("/").split("/")
    for depth in range(len(parts)):
        if isinstance(file.get("/".join(parts[: depth + 1]), getlink=True), h5py.ExternalLink):
            raise ValueError(f"{name} is a link to another file")
    try:
        dataset = file[name]
    except RuntimeError:  # Read through a stream, every link to a file leads back to this one.
        raise ValueError(f"{name} is a link to itself or to another file") from None
    if not isinstance(dataset, h5py.Dataset):
        raise ValueError(f"{name} is no dataset")
    if dataset.is_virtual or dataset.external or dataset.id.fileno != file.id.fileno:
        raise ValueError(f"{name} keeps its values in another file")
    return dataset
