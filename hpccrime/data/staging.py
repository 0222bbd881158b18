"""Link input files into a temporary folder, under names that we choose, for a library to open.

GDAL and gmsh open other files beside the given one, and treat parts of a path as syntax (`!`, `;`,
`/vsicurl/`). In the temporary folder they see only the files and names that we put there.
"""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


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


def sidecar_files(path: Path) -> dict[str, Path]:
    """Return the files beside `path` with its stem, keyed by their lower-case ending (".dbf")."""
    stem = path.stem.lower()
    try:
        found = sorted(path.parent.iterdir(), key=lambda each: each.name.startswith(path.stem))
    except PermissionError:  # The folder cannot be listed, so the usual endings are tried.
        found = [path.with_suffix(suffix) for suffix in (".shx", ".dbf", ".prj", ".cpg", ".tfw")]
    return {
        each.name.lower().removeprefix(stem): each
        for each in found
        if each.name.lower().startswith(f"{stem}.") and each.is_file()
    }
