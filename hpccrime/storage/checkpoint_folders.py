"""Finds, names and removes checkpoint folders, and leaves alone any user's files among them."""

import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from hpccrime.storage import adios, files, marks

MANIFEST = "manifest.json"
_BLOCK_FILE = re.compile(rf"[\w-]+\.bp/({adios.PART.pattern})")
_FOLDER = re.compile(r"step-[0-9]{9,}")
_DISCARDED = f"discarded{files.PARTIAL}"


def step_of(folder: Path) -> int:
    return int(folder.name.removeprefix("step-"))


def _parts(folder: Path) -> list[Path]:
    """List the files in `folder` that look like parts of a checkpoint, the manifest first."""
    found = {
        f"{block.name}/{path.name}": path
        for block in folder.glob("*.bp")
        if not block.is_symlink()
        for path in block.glob("*")
    }
    names = {name for name in found if _BLOCK_FILE.fullmatch(name) and not found[name].is_dir()}
    manifest = folder / MANIFEST
    is_ours = marks.is_manifest(manifest) or (bool(names) and os.path.isfile(manifest))
    return [manifest] * is_ours + [found[name] for name in sorted(names)]


def folders(parent: Path) -> list[Path]:
    """List the checkpoint folders in `parent`, damaged ones included, the newest first."""
    found = [path for path in parent.glob("step-*") if _FOLDER.fullmatch(path.name)]
    return sorted(filter(_parts, found), key=lambda path: -step_of(path))


def recorded_case(parent: Path) -> dict[str, Any] | None:
    with suppress(OSError):
        for folder in folders(parent):
            with suppress(OSError, ValueError, KeyError, TypeError):
                return dict(json.loads((folder / MANIFEST).read_bytes())["record"]["case"])
    return None


def free_name(parent: Path, step: int) -> Path:
    """Return an unused path for a step's checkpoint, adding leading zeros if its name is taken."""
    digits = f"{step:09d}"
    while files.is_taken(parent / f"step-{digits}"):
        digits = f"0{digits}"
    return parent / f"step-{digits}"


def _written_parts(folder: Path) -> list[Path]:
    """List a checkpoint's files, skipping any .bp folder not in its manifest: that is a user's."""
    parts = _parts(folder)
    with suppress(OSError, ValueError, KeyError, TypeError):
        if folder / MANIFEST in parts:
            listed = json.loads((folder / MANIFEST).read_bytes())["files"]
            blocks = {name.partition("/")[0] for name in listed}
            return [path for path in parts if path.name == MANIFEST or path.parent.name in blocks]
    return parts


def remove_files(folder: Path) -> None:
    """Remove the files of a checkpoint or of its draft, and the folders that this leaves empty."""
    if folder.is_symlink():
        return
    for path in _written_parts(folder):
        path.unlink()
    for each in (*folder.glob("*.bp"), folder):
        with suppress(OSError):
            each.rmdir()


def discard(folder: Path) -> None:
    if folder.is_symlink():
        folder.unlink()
        return
    remove_files(hidden := folder.with_name(_DISCARDED))
    parts = _written_parts(folder)
    is_all_ours = set(folder.rglob("*")) <= {*parts, *(path.parent for path in parts)}
    if is_all_ours and not os.path.lexists(hidden):
        # Rename before deleting, so that a kill leaves no half-deleted folder named as a
        # checkpoint.
        folder = folder.rename(hidden)
    remove_files(folder)


def drop_checkpoints(parent: Path, after: int) -> None:
    """Remove unfinished checkpoints, and those of steps later than `after`, the oldest first."""
    for draft in parent.glob(f"*{files.PARTIAL}"):
        if draft.name == _DISCARDED or _FOLDER.fullmatch(draft.stem):
            remove_files(draft)
    for folder in reversed(folders(parent)):
        if step_of(folder) > after:
            discard(folder)
