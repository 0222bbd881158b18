"""Checkpoints: one folder each, made valid by its last rename, and checked before it is read."""

import errno
import json
import os
import shutil
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpccrime.errors import InputError
from hpccrime.model import State
from hpccrime.parallel.collective import Comm, on_root, together
from hpccrime.parallel.layout import Layout
from hpccrime.storage import files
from hpccrime.storage.blocks import BlockReader, write_blocks

MANIFEST = "manifest.json"


@dataclass(frozen=True)
class Checkpoint:
    """A verified checkpoint. `record` is what its writer wanted kept beside the model's state."""

    folder: Path
    manifest: dict[str, Any]

    @property
    def record(self) -> dict[str, Any]:
        record: dict[str, Any] = self.manifest["record"]
        return record

    def state(self, layout: Layout) -> State:
        arrays = BlockReader(self.folder, self.manifest["blocks"], layout.comm).arrays(layout)
        return State(arrays, self.manifest["model"])


def _folders(parent: Path) -> list[Path]:
    """The newest first."""
    found = [path for path in parent.glob("step-*") if path.name[5:].isdecimal()]
    return sorted(found, key=lambda path: -int(path.name[5:]))


def _seal(manifest: dict[str, Any]) -> str:
    rest = {key: value for key, value in manifest.items() if key != "checksum"}
    return f"{zlib.crc32(json.dumps(rest, sort_keys=True).encode()):08x}"


def _discard(folder: Path) -> None:
    """First out of sight, so that a kill leaves no half checkpoint."""
    files.remove(hidden := files.partial_name(folder.with_name("discarded")))
    files.remove(folder.rename(hidden))


def write_checkpoint(
    parent: Path, step: int, state: State, layout: Layout, record: dict[str, Any], keep: int
) -> Path:
    """Raises OSError on every rank if it cannot be written; the earlier ones then stay."""
    comm, folder = layout.comm, parent / f"step-{step:09d}"
    draft = files.partial_name(folder)

    def prepare() -> None:
        # ADIOS2's ranks do not fail together on a full disk.
        needed = (len(state.arrays) + 1) * (8 * layout.total + 2**15) + comm.size * 2**16
        if shutil.disk_usage(parent).free < needed:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(parent))
        files.remove(draft)
        draft.mkdir()

    def conclude(manifest: dict[str, Any]) -> None:
        (draft / MANIFEST).write_text(
            json.dumps(manifest | {"checksum": _seal(manifest)}, indent=1)
        )
        for path in (draft / MANIFEST, *draft.glob("*.bp"), draft):
            files.sync(path)
        files.publish(folder)
        for old in _folders(parent)[keep:]:
            _discard(old)

    try:
        on_root(comm, prepare)
        blocks = write_blocks(draft, state, layout)
        names = on_root(comm, lambda: [str(p.relative_to(draft)) for p in draft.glob("*.bp/*")])
        mine = {}
        with together(comm):
            for name in names[comm.rank :: comm.size]:
                files.sync(draft / name)
                mine[name] = files.checksum(draft / name)
        sums = {name: value for part in comm.gather(mine) or [] for name, value in part.items()}
        manifest = {
            "format_version": files.FORMAT_VERSION,
            "record": record,
            "model": state.numbers,
        }
        on_root(comm, conclude, manifest | {"blocks": blocks, "files": sums})
    finally:
        if comm.rank == 0:
            shutil.rmtree(draft, ignore_errors=True)
    return folder


def _read_manifest(folder: Path) -> dict[str, Any] | None:
    try:
        manifest: dict[str, Any] = json.loads((folder / MANIFEST).read_bytes())
        # The version comes first: a later format may be sealed in another way.
        files.refuse_newer(manifest["format_version"], folder)
        return manifest if manifest["checksum"] == _seal(manifest) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _damaged_file(comm: Comm, folder: Path, sums: dict[str, str]) -> str | None:
    def is_intact(name: str) -> bool:
        try:
            return files.checksum(folder / name) == sums[name]
        except OSError:
            return False

    mine = [name for name in sorted(sums)[comm.rank :: comm.size] if not is_intact(name)]
    return min((name for part in comm.allgather(mine) for name in part), default=None)


def newest_checkpoint(comm: Comm, path: Path) -> tuple[Checkpoint | None, list[str]]:
    """The newest intact checkpoint in a folder of them, and a warning for each one passed over.

    `path` may also be a single checkpoint.
    """
    warnings: list[str] = []
    folders = on_root(comm, lambda: [path] if (path / MANIFEST).exists() else _folders(path))
    for folder in folders:
        manifest = on_root(comm, _read_manifest, folder)
        damaged = MANIFEST if manifest is None else _damaged_file(comm, folder, manifest["files"])
        if manifest is not None and damaged is None:
            return Checkpoint(folder, manifest), warnings
        warnings.append(f"checkpoint {folder.name} is damaged ({damaged}), and is passed over")
    if warnings:
        raise InputError(
            f"every checkpoint in {path} is damaged (the last one tried in {damaged}). Restore one "
            "from a copy, or remove that folder to start the run again from time 0."
        )
    return None, warnings


def drop_checkpoints(parent: Path, after: int) -> None:
    """Remove those of later steps, which a resumed run has found damaged."""
    for folder in _folders(parent):
        if int(folder.name[5:]) > after:
            _discard(folder)
