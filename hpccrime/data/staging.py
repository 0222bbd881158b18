"""A private folder in which a library sees only the files that we put there.

GDAL and gmsh look at a file's neighbours, and find syntax in its path (`!`, `;`, `/vsicurl/`).
Here every name is ours.
"""

import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hpccrime.data import archives
from hpccrime.errors import InputError, one_line

#: What a GIS archive may unpack to. No part of a Shapefile can be larger.
MOST_GIS_BYTES = 2 * 2**30
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError)


@contextmanager
def private_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="hpccrime-") as folder:
        yield Path(folder)


def new_folder(parent: Path) -> Path:
    return Path(tempfile.mkdtemp(dir=parent))


def link(path: Path, name: Path) -> Path:
    name.symlink_to(path.absolute())
    return name


def head(path: Path, count: int = 16) -> bytes:
    with path.open("rb") as stream:
        return stream.read(count)


def neighbours(path: Path) -> dict[str, Path]:
    """The files that share its stem, by the rest of their names in lower case: ".dbf"."""
    stem = path.stem.lower()
    try:
        found = sorted(path.parent.iterdir(), key=lambda each: each.name.startswith(path.stem))
    except PermissionError:  # A folder that may be entered, but not listed.
        found = [path.with_suffix(suffix) for suffix in (".shx", ".dbf", ".prj", ".cpg", ".tfw")]
    return {
        each.name.lower().removeprefix(stem): each
        for each in found
        if each.name.lower().startswith(f"{stem}.") and each.is_file()
    }


@contextmanager
def _unpacking() -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise InputError(f"it is a damaged archive ({one_line(error)}). Save it again.") from None


def unzip(path: Path, members: list[str], folder: Path) -> list[Path]:
    """Members that `zip_members` gave. Each stops at its declared size, and stays in the folder."""
    with _unpacking(), zipfile.ZipFile(path) as archive:
        for member in map(archive.getinfo, members):
            # Python unpacks bzip2 and LZMA without a bound on memory.
            is_usual = member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
            if member.flag_bits & 1 or not is_usual:
                raise InputError("it has a password or an unusual compression. Unpack it first.")
        return [Path(archive.extract(member, folder)) for member in members]


def gunzip(path: Path, folder: Path) -> Path:
    source = archives.gzipped(path)
    archives.require_within([source], MOST_GIS_BYTES)
    with source.open() as stream, (folder / source.name).open("wb") as unpacked:
        shutil.copyfileobj(stream, unpacked)
    return folder / source.name
