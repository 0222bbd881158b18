"""Writing so that a kill or a power cut leaves either the old file or the whole new one."""

import os
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hpccrime.errors import InputError

#: The version of the run directory and of all that it holds.
FORMAT_VERSION = 1
PARTIAL = ".partial"


def refuse_newer(version: object, path: Path) -> None:
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade hpccrime."
        )


def partial_name(path: Path) -> Path:
    return path.with_name(path.name + PARTIAL)


def sync(path: Path) -> None:
    """Force a file, or the list of a folder's files, onto the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        if not path.is_dir():  # Some network file systems cannot sync a folder.
            raise
    finally:
        os.close(descriptor)


def publish(path: Path) -> None:
    """Give a finished `partial_name` its real name."""
    os.replace(partial_name(path), path)
    sync(path.parent)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a name to write to, which becomes `path` if all goes well."""
    draft = path.with_name(f".{os.getpid()}{PARTIAL}.{path.name}")
    try:
        yield draft
        os.replace(draft, path)
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(path: Path, text: str, *, durable: bool = True) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
        if durable:
            sync(draft)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def checksum(path: Path) -> str:
    """The file's size and CRC-32."""
    crc = 0
    with path.open("rb") as stream:
        while chunk := stream.read(2**20):
            crc = zlib.crc32(chunk, crc)
        return f"{stream.tell()}:{crc:08x}"
