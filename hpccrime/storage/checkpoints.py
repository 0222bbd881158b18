"""Checkpoints: one folder each, made valid by its last rename, and checked before it is read."""

import errno
import json
import os
import re
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hpccrime.errors import InputError
from hpccrime.model import State
from hpccrime.parallel.collective import Comm, on_root, together
from hpccrime.parallel.layout import Layout
from hpccrime.storage import files
from hpccrime.storage.blocks import BlockReader, write_blocks
from hpccrime.storage.checkpoint_folders import MANIFEST, discard, empty, folders, free_name

_INSIDE = re.compile(r"[\w-]+\.bp/\w[\w.]*")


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


def _seal(manifest: dict[str, Any]) -> str:
    rest = {key: value for key, value in manifest.items() if key != "checksum"}
    return f"{zlib.crc32(json.dumps(rest, sort_keys=True).encode()):08x}"


@contextmanager
def _drafting(folder: Path, state: State, layout: Layout) -> Iterator[Path]:
    """Gives an empty draft of `folder`, with room for `state`, and removes what is left of it."""
    comm, draft = layout.comm, files.partial_name(folder)

    def prepare() -> None:
        # ADIOS2's ranks do not fail together on a full disk.
        needed = (len(state.arrays) + 1) * (8 * layout.total + 2**15) + comm.size * 2**16
        if shutil.disk_usage(folder.parent).free < needed:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(folder.parent))
        draft.mkdir()

    try:
        on_root(comm, prepare)
        yield draft
    finally:
        if comm.rank == 0:
            with suppress(OSError):
                empty(draft)


def _write_arrays(draft: Path, state: State, layout: Layout) -> dict[str, Any]:
    """Gives their part of the manifest. Only rank 0's has the checksums."""
    comm = layout.comm
    blocks = write_blocks(draft, state, layout)
    names = on_root(comm, lambda: [str(p.relative_to(draft)) for p in draft.glob("*.bp/*")])
    mine = {}
    with together(comm):
        for name in names[comm.rank :: comm.size]:
            files.sync(draft / name)
            mine[name] = files.checksum(draft / name)
    sums = {name: value for part in comm.gather(mine) or [] for name, value in part.items()}
    return {"blocks": blocks, "files": sums}


def write_checkpoint(
    parent: Path, step: int, state: State, layout: Layout, record: dict[str, Any], keep: int
) -> Path:
    """Raises OSError on every rank if it cannot be written; the earlier ones then stay."""
    folder = on_root(layout.comm, free_name, parent, step)

    def conclude(draft: Path, manifest: dict[str, Any]) -> None:
        (draft / MANIFEST).write_text(
            json.dumps(manifest | {"checksum": _seal(manifest)}, indent=1)
        )
        for path in (draft / MANIFEST, *draft.glob("*.bp"), draft):
            files.sync(path)
        files.publish(folder)
        for old in folders(parent)[keep:]:
            discard(old)

    manifest = {"format_version": files.FORMAT_VERSION, "record": record, "model": state.numbers}
    with _drafting(folder, state, layout) as draft:
        on_root(layout.comm, conclude, draft, manifest | _write_arrays(draft, state, layout))
    return folder


def try_checkpoint(parent: Path, state: State, layout: Layout) -> None:
    """Raise OSError now, not hours into a run, if this state could not be saved.

    Only the node ids are written, and read back. They go to an ordinary draft, so the next job
    removes what a kill leaves.
    """
    comm, ids = layout.comm, layout.ids[:1024]
    with _drafting(on_root(comm, free_name, parent, 0), state, layout) as draft:
        blocks = _write_arrays(draft, replace(state, arrays={}), layout)["blocks"]
        with together(comm):
            if len(ids) and (BlockReader(draft, blocks, comm).first_ids(len(ids)) != ids).any():
                raise OSError(errno.EIO, "a trial checkpoint read back wrong", str(draft))


def _read_manifest(folder: Path) -> dict[str, Any] | None:
    try:
        if not (folder / MANIFEST).is_file():
            return None
        manifest: dict[str, Any] = json.loads((folder / MANIFEST).read_bytes())
        # The version comes first: a later format may be sealed in another way.
        files.refuse_newer(manifest["format_version"], folder)
        blocks = (f"{name}.bp/data" for name in manifest["blocks"]["names"])
        stays_inside = all(map(_INSIDE.fullmatch, (*manifest["files"], *blocks)))
        return manifest if stays_inside and manifest["checksum"] == _seal(manifest) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _damaged_file(comm: Comm, folder: Path, sums: dict[str, str]) -> str | None:
    def is_intact(name: str) -> bool:
        try:
            return (folder / name).is_file() and files.checksum(folder / name) == sums[name]
        except OSError:
            return False

    mine = [name for name in sorted(sums)[comm.rank :: comm.size] if not is_intact(name)]
    return min((name for part in comm.allgather(mine) for name in part), default=None)


def newest_checkpoint(
    comm: Comm, path: Path, *, single: bool = False
) -> tuple[Checkpoint | None, list[str]]:
    """The newest intact checkpoint in a folder of them, and a warning for each one passed over.

    If `single`, `path` is itself a checkpoint.
    """
    warnings: list[str] = []
    for folder in [path] if single else on_root(comm, folders, path):
        manifest = on_root(comm, _read_manifest, folder)
        damaged = MANIFEST if manifest is None else _damaged_file(comm, folder, manifest["files"])
        if manifest is not None and damaged is None:
            return Checkpoint(folder, manifest), warnings
        warnings.append(f"checkpoint {folder.name} is damaged ({damaged}), and is passed over")
    if warnings:
        raise InputError(
            f"every checkpoint in {path} is damaged (the last one tried in {damaged}). Restore one "
            "from a copy, or start again with `run --overwrite`."
        )
    return None, warnings
