"""Writing so that a kill or a power cut leaves either the old file or the whole new one."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hpccrime.errors import InputError

#: The version of the run directory and of all that it holds, but for its checkpoints.
FORMAT_VERSION = 1
PARTIAL = ".partial"


def refuse_newer(version: object, path: Path, newest: int = FORMAT_VERSION) -> None:
    if isinstance(version, int) and version > newest:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to "
            f"{newest}. Upgrade hpccrime."
        )


def is_taken(path: Path) -> bool:
    """Whether anything has this name, or that of its draft."""
    return os.path.lexists(path) or os.path.lexists(partial_name(path))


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
        draft.unlink(missing_ok=True)  # Writing would follow a link of this name.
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


def remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def set_aside(path: Path) -> Path:
    """Move a file or a link to a free name beside it."""
    kept, count = path.with_name(f"{path.name}.kept"), 1
    while os.path.lexists(kept):
        count += 1
        kept = path.with_name(f"{path.name}.kept-{count}")
    return path.rename(kept)


def detach(path: Path) -> None:
    """Make a linked file a copy, so that adding to it changes no other."""
    if path.is_file() and (path.is_symlink() or path.stat().st_nlink > 1):
        with replacing(path) as draft:
            shutil.copyfile(path, draft)
            sync(draft)


def stamp(path: Path) -> tuple[int, ...] | None:
    """Changes when a file is touched or made anew. None if there is nothing of that name."""
    try:
        about = path.lstat()
    except FileNotFoundError:
        return None
    with suppress(OSError):
        about = path.stat()
    return about.st_ino, about.st_mtime_ns
