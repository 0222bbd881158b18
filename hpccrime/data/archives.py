"""Read zip and gzip files, and refuse those that would unpack to more than a size limit."""

import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from zlib_ng import gzip_ng, zlib_ng

from hpccrime.data.staging import head
from hpccrime.errors import InputError, one_line

#: The limit on a table's size. Ten million rows from a city's data portal take about 2.5 GB.
MOST_TABLE_BYTES = 4 * 2**30
#: The limit on a GIS archive's unpacked size. No file of a Shapefile can be larger than this.
MOST_GIS_BYTES = 2 * 2**30
MOST_ROWS = 50_000_000
_MOST_MEMBERS = 10_000
GZIP, ZIP = b"\x1f\x8b", b"PK"
_DAMAGE = (zipfile.BadZipFile, gzip_ng.BadGzipFile, zlib.error, zlib_ng.error, EOFError)
_DAMAGED = ("it is a damaged archive", *_DAMAGE)


@contextmanager
def refusing_damage(problem: str, *errors: Any) -> Iterator[None]:
    try:
        yield
    except errors as error:
        raise InputError(f"{problem} ({one_line(error)}). Save it again.") from None


def require_within(size: int = 0, limit: int = 0, rows: int = 0) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"it has more than {MOST_ROWS:,} rows, the limit. Save those you need.")
    if size > limit:
        raise InputError(
            f"it unpacks to more than {limit / 2**30:g} GB, the limit for such a file. "
            "Save only the part that you need."
        )


@dataclass(frozen=True)
class ByteSource:
    """A readable file, on disk or in an archive. `name` is its name once unpacked."""

    name: str
    open: Callable[[], Any]

    @property
    def suffix(self) -> str:
        return Path(self.name).suffix.lower()

    def blocks(self, size: int = 2**22) -> Iterator[bytes]:
        # zipfile raises RuntimeError for a password or an unknown compression.
        with refusing_damage(*_DAMAGED, RuntimeError), self.open() as file:
            yield from iter(partial(file.read, size), b"")


def contents(path: Path, limit: int = MOST_TABLE_BYTES) -> list[ByteSource]:
    """Return the files in a zip or gzip, or else the file itself, without unpacking anything."""
    if head(path, 2) == GZIP:
        # zlib-ng unpacks a decompression bomb twenty times faster than Python's own zlib.
        name = path.stem if path.suffix.lower() == ".gz" else path.name
        return [ByteSource(name, partial(gzip_ng.GzipNGFile, path))]
    if head(path, 4) not in (ZIP + b"\3\4", ZIP + b"\5\6"):
        require_within(path.stat().st_size, limit)
        return [ByteSource(path.name, partial(path.open, "rb"))]
    with refusing_damage("it is no readable zip", *_DAMAGE, UnicodeError, NotImplementedError):
        archive = zipfile.ZipFile(path)
    # The sizes that a zip declares can be trusted, because `zipfile` never reads beyond them.
    members = {each.filename: each for each in archive.infolist() if not each.is_dir()}
    require_within(sum(each.file_size for each in members.values()), limit)
    if len(members) > _MOST_MEMBERS:
        raise InputError(f"it holds more than {_MOST_MEMBERS:,} files. Zip only those you need.")
    names = [name for name in sorted(members) if "__MACOSX" not in name and "/._" not in f"/{name}"]
    return [ByteSource(name, partial(archive.open, name)) for name in names]


def require_unpacked_size(sources: list[ByteSource], limit: int) -> None:
    """Refuse sources that are damaged or too large. A gzip declares no reliable size, so the data
    is unpacked and discarded, which is fast."""
    size = lines = 0
    for block in (block for source in sources for block in source.blocks()):
        size += len(block)
        lines += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
        require_within(size, limit, lines)


def unzip(path: Path, members: list[str], folder: Path) -> list[Path]:
    """Extract the files named in `members`. `zipfile` writes nothing outside `folder`."""
    # bzip2 and LZMA are refused, because Python unpacks them without a memory limit.
    usual = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    with refusing_damage(*_DAMAGED), zipfile.ZipFile(path) as archive:
        entries = map(archive.getinfo, members)
        if any(each.flag_bits & 0x61 or each.compress_type not in usual for each in entries):
            raise InputError("it has a password or an unusual compression. Unpack it first.")
        return [Path(archive.extract(member, folder)) for member in members]
