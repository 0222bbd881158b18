"""Read zip and gzip files, and refuse those that would unpack to more than a size limit."""

import gzip
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, cast

import numpy as np
from zlib_ng import gzip_ng, zlib_ng

from hpccrime.errors import InputError, one_line

#: The limit on a table's size. Ten million rows from a city's data portal take about 2.5 GB.
MOST_UNPACKED_BYTES = 4 * 2**30
#: The limit on a GIS archive's unpacked size. No file of a Shapefile can be larger than this.
MOST_GIS_BYTES = 2 * 2**30
MOST_ROWS = 50_000_000
_MOST_MEMBERS = 10_000
_BYTES_AT_ONCE = 2**22
#: The exceptions raised by an archive that is damaged, encrypted or unusually compressed.
_UNPACKING_ERRORS: tuple[type[Exception], ...] = (
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    zlib.error,
    cast(type[Exception], zlib_ng.error),
    EOFError,
    RuntimeError,
)


@contextmanager
def refusing_damage(problem: str, *errors: type[Exception]) -> Iterator[None]:
    try:
        yield
    except errors as error:
        raise InputError(f"{problem} ({one_line(error)}). Save it again.") from None


@dataclass(frozen=True)
class ByteSource:
    """A readable file, on disk or in an archive. `name` is its name once unpacked."""

    name: str
    opener: Callable[[], IO[bytes] | gzip.GzipFile]

    @property
    def suffix(self) -> str:
        return Path(self.name).suffix.lower()

    def blocks(self, size: int = _BYTES_AT_ONCE) -> Iterator[bytes]:
        with refusing_damage("it cannot be unpacked", *_UNPACKING_ERRORS), self.opener() as stream:
            while block := stream.read(size):
                yield block


def too_many_rows() -> InputError:
    return InputError(f"it has more than {MOST_ROWS:,} rows, the limit. Save only those you need.")


def too_large(limit: int) -> InputError:
    return InputError(
        f"it unpacks to more than {limit / 2**30:g} GB, the limit for such a file. "
        "Save only the part that you need."
    )


def zip_members(path: Path, limit: int) -> list[str]:
    """List a zip's files, except macOS metadata. Refuse a zip that unpacks to over `limit` bytes.

    The sizes that the zip declares can be trusted, because `zipfile` never reads beyond them.
    """
    errors = (zipfile.BadZipFile, UnicodeDecodeError, NotImplementedError)
    with refusing_damage("it is no readable zip", *errors), zipfile.ZipFile(path) as archive:
        members = [each for each in archive.infolist() if not each.is_dir()]
    if sum(each.file_size for each in members) > limit:
        raise too_large(limit)
    if len(members) > _MOST_MEMBERS:
        raise InputError(f"it holds more than {_MOST_MEMBERS:,} files. Zip only those you need.")
    return [
        each.filename
        for each in members
        if "__MACOSX" not in each.filename and not Path(each.filename).name.startswith("._")
    ]


def zipped(path: Path, limit: int = MOST_UNPACKED_BYTES) -> list[ByteSource]:
    def opened(name: str) -> IO[bytes]:
        with zipfile.ZipFile(path) as archive:  # The opened file stays readable after this block.
            return archive.open(name)

    return [ByteSource(name, partial(opened, name)) for name in sorted(zip_members(path, limit))]


def gzipped(path: Path) -> ByteSource:
    # zlib-ng unpacks a decompression bomb twenty times faster than Python's own zlib.
    name = path.stem if path.suffix.lower() == ".gz" else path.name
    return ByteSource(name, lambda: gzip_ng.GzipNGFile(path))


def require_unpacked_size(sources: list[ByteSource], limit: int = MOST_UNPACKED_BYTES) -> None:
    """Raise InputError if the sources unpack to over `limit` bytes or `MOST_ROWS` lines.

    A gzip declares no reliable size, so the data is unpacked and discarded, which is fast.
    """
    size = lines = 0
    for source in sources:
        for block in source.blocks():
            size += len(block)
            lines += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
            if size > limit:
                raise too_large(limit)
            if lines > MOST_ROWS:
                raise too_many_rows()


def unzip(path: Path, members: list[str], folder: Path) -> list[Path]:
    """Extract the files named in `members`. `zipfile` writes nothing outside `folder`."""
    # bzip2 and LZMA are refused, because Python unpacks them without a memory limit.
    usual = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    errors = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError)
    with refusing_damage("it is a damaged archive", *errors), zipfile.ZipFile(path) as archive:
        entries = map(archive.getinfo, members)
        if any(each.flag_bits & 1 or each.compress_type not in usual for each in entries):
            raise InputError("it has a password or an unusual compression. Unpack it first.")
        return [Path(archive.extract(member, folder)) for member in members]


def gunzip(path: Path, folder: Path) -> Path:
    source = gzipped(path)
    require_unpacked_size([source], MOST_GIS_BYTES)
    with (folder / source.name).open("wb") as unpacked:
        unpacked.writelines(source.blocks())
    return folder / source.name
