"""Zip and gzip files, within a limit on what they unpack to."""

import gzip
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, cast

import numpy as np
from zlib_ng import gzip_ng, zlib_ng

from hpccrime.errors import InputError, one_line

#: Ten million rows of a city's portal take about 2.5 GB.
MOST_UNPACKED_BYTES = 4 * 2**30
MOST_ROWS = 50_000_000
_MOST_MEMBERS = 10_000
_BYTES_AT_ONCE = 2**22
#: What a damaged, encrypted or strangely packed archive raises.
_DAMAGE: tuple[type[Exception], ...] = (
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    zlib.error,
    cast(type[Exception], zlib_ng.error),
    EOFError,
    RuntimeError,
)


@dataclass(frozen=True)
class Source:
    """A file, or one inside an archive. `name` ends as the unpacked file's name does."""

    name: str
    opener: Callable[[], IO[bytes] | gzip.GzipFile]

    @property
    def suffix(self) -> str:
        return Path(self.name).suffix.lower()

    @contextmanager
    def open(self) -> Iterator[IO[bytes] | gzip.GzipFile]:
        try:
            with self.opener() as stream:
                yield stream
        except _DAMAGE as error:
            raise InputError(f"it cannot be unpacked ({one_line(error)}). Save it again.") from None

    def blocks(self, size: int = _BYTES_AT_ONCE) -> Iterator[bytes]:
        with self.open() as stream:
            while block := stream.read(size):
                yield block


def too_long() -> InputError:
    return InputError(f"it has more than {MOST_ROWS:,} rows, the limit. Save only those you need.")


def too_large(limit: int) -> InputError:
    return InputError(
        f"it unpacks to more than {limit / 2**30:g} GB, the limit for such a file. "
        "Save only the part that you need."
    )


def zip_members(path: Path, limit: int = MOST_UNPACKED_BYTES) -> list[str]:
    """The files in a zip, without those that macOS adds. Raises InputError past the limit.

    The sizes are those that the zip declares. Python's reader never gives more than that.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            members = [each for each in archive.infolist() if not each.is_dir()]
    except (zipfile.BadZipFile, UnicodeDecodeError, NotImplementedError) as error:
        raise InputError(f"it is no readable zip ({one_line(error)}). Save it again.") from None
    if sum(each.file_size for each in members) > limit:
        raise too_large(limit)
    if len(members) > _MOST_MEMBERS:
        raise InputError(f"it holds more than {_MOST_MEMBERS:,} files. Zip only those you need.")
    return [
        each.filename
        for each in members
        if "__MACOSX" not in each.filename and not Path(each.filename).name.startswith("._")
    ]


def zipped(path: Path, limit: int = MOST_UNPACKED_BYTES) -> list[Source]:
    def source(name: str) -> Source:
        def opener() -> IO[bytes]:
            with zipfile.ZipFile(path) as archive:  # An open member keeps the file open.
                return archive.open(name)

        return Source(name, opener)

    return [source(name) for name in sorted(zip_members(path, limit))]


def gzipped(path: Path) -> Source:
    # On the long repeats of a bomb, zlib-ng is twenty times quicker than Python's own zlib.
    name = path.stem if path.suffix.lower() == ".gz" else path.name
    return Source(name, lambda: gzip_ng.GzipNGFile(path))


def require_within(sources: list[Source], limit: int = MOST_UNPACKED_BYTES) -> None:
    """Unpack once and keep nothing, which is far quicker than reading: a gzip declares no size."""
    size = lines = 0
    for source in sources:
        for block in source.blocks():
            size += len(block)
            lines += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
            if size > limit:
                raise too_large(limit)
            if lines > MOST_ROWS:
                raise too_long()
