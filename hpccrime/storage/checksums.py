"""Checksums of files, written as "SIZE:CRC32". The ranks can share the work of reading them."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from zlib_ng import zlib_ng

from hpccrime.parallel.collective import Comm, on_root, together
from hpccrime.parallel.layout import share


def _size(path: Path) -> int:
    # Open the file first: otherwise NFS may report its size from before other hosts wrote to it.
    with path.open("rb") as stream:
        return os.fstat(stream.fileno()).st_size


def _crc(path: Path, start: int, end: int) -> int:
    crc = 0
    with path.open("rb") as stream:
        stream.seek(start)
        while chunk := stream.read(min(2**20, end - stream.tell())):
            crc = zlib_ng.crc32(chunk, crc)
    return crc


def checksum(path: Path) -> str:
    size = _size(path)
    return f"{size}:{_crc(path, 0, size):08x}"


def shared_checksums(comm: Comm, folder: Path, names: Iterable[str]) -> dict[str, str]:
    """Return the `checksum` of each named file on every rank. Only rank 0's `names` are used.

    The files count as one string of bytes, of which each rank reads an equal share. If any rank
    cannot read its share, all raise OSError.
    """
    sizes = on_root(comm, lambda: {name: _size(folder / name) for name in names})
    mine, start, pieces = share(sum(sizes.values()), comm), 0, []
    with together(comm):
        for name, size in sizes.items():
            first, last = max(mine.start - start, 0), min(mine.stop - start, size)
            if first < last:
                pieces.append((name, _crc(folder / name, first, last), last - first))
            start += size
    crcs = dict.fromkeys(sizes, 0)
    for name, crc, length in (piece for each in comm.allgather(pieces) for piece in each):
        crcs[name] = zlib_ng.crc32_combine(crcs[name], crc, length)
    return {name: f"{sizes[name]}:{crc:08x}" for name, crc in crcs.items()}


def damaged_file(comm: Comm, folder: Path, expected: dict[str, str]) -> str | None:
    """Return a missing or altered file's name, or None. A read error makes all count as altered."""
    # Read only regular files: opening a named pipe would block for ever.
    present = on_root(comm, lambda: [name for name in expected if os.path.isfile(folder / name)])
    found = {}
    with suppress(OSError):
        found = shared_checksums(comm, folder, present)
    return min((name for name in expected if found.get(name) != expected[name]), default=None)
