"""Writes checkpoints atomically, one folder each, and verifies them before they are read."""

import errno
import json
import os
import re
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from hpccrime.arrays import Array
from hpccrime.errors import InputError
from hpccrime.parallel.collective import Comm, on_root, together
from hpccrime.parallel.layout import Layout
from hpccrime.stepper import State
from hpccrime.storage import adios, checkpoint_arrays, files
from hpccrime.storage.checkpoint_arrays import FILE, IDS, Arrays
from hpccrime.storage.checkpoint_folders import MANIFEST, discard, folders, free_name, remove_files
from hpccrime.storage.checksums import damaged_file, shared_checksums

FORMAT_VERSION = 2
_INSIDE = re.compile(r"[\w-]+\.bp/\w[\w.]*")


@dataclass(frozen=True)
class Checkpoint:
    """A verified checkpoint. Its `record` holds the run's progress and settings."""

    folder: Path
    manifest: dict[str, Any]

    @property
    def record(self) -> dict[str, Any]:
        return self.manifest["record"]

    def state(self, layout: Layout) -> State:
        """Return the model's saved state, distributed by `layout` however many ranks wrote it."""
        comm, blocks = layout.comm, self.manifest["blocks"]

        def share_of(name: str) -> Array:
            if self.manifest["format_version"] == 1:
                return checkpoint_arrays.read_format_1_share(self.folder, name, blocks, comm)
            return checkpoint_arrays.read_share(self.folder, name, layout.total, comm)

        stored = Layout(comm, share_of(IDS), layout.total)

        def read(name: str) -> Array:
            return layout.from_slab(stored.to_slab(share_of(name)))

        arrays: Arrays = {name: partial(read, name) for name in blocks["names"]}
        return State(arrays, self.manifest["model"])


def _manifest_checksum(manifest: dict[str, Any]) -> str:
    rest = {key: value for key, value in manifest.items() if key != "checksum"}
    return f"{zlib.crc32(json.dumps(rest, sort_keys=True).encode()):08x}"


@contextmanager
def _drafting(folder: Path, state: State, layout: Layout) -> Iterator[Path]:
    """Yield a temporary folder for a checkpoint, or raise OSError if `state` would not fit."""
    comm, draft = layout.comm, files.partial_name(folder)

    def prepare() -> None:
        # Check the free space first: on a full disk ADIOS2 fails on some ranks, and the rest hang.
        # The estimate allows for ADIOS2 padding each rank's block to a page.
        an_array = 8 * layout.total + 2**15 + comm.size * 2**12
        needed = (len(state.arrays) + 1) * an_array + comm.size * 2**16
        if shutil.disk_usage(folder.parent).free < needed:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(folder.parent))
        draft.mkdir()

    try:
        on_root(comm, prepare)
        yield draft
    finally:
        if comm.rank == 0:
            with suppress(OSError):
                remove_files(draft)


def _write_durably(draft: Path, arrays: Arrays, layout: Layout) -> dict[str, Any]:
    """Write the arrays and sync them to disk. Return their names and the files' checksums."""
    comm = layout.comm
    blocks = checkpoint_arrays.write_arrays(draft, arrays, layout)
    comm.barrier()
    names = on_root(comm, lambda: [f"{FILE}/{name}" for name in adios.needed_files(draft / FILE)])
    with together(comm):
        # Rank 0 syncs all files. After a parallel write, the other ranks sync the data file too,
        # because each host caches the part that it wrote.
        for name in names if comm.rank == 0 else [f"{FILE}/data.0"] * blocks["parallel"]:
            files.sync(draft / name)
    return {"blocks": blocks, "files": shared_checksums(comm, draft, names)}


def write_checkpoint(
    parent: Path, step: int, state: State, layout: Layout, record: dict[str, Any], keep: int
) -> Path:
    """Write a checkpoint, remove all but the newest `keep`, and return the new one's folder.

    If writing fails, every rank raises OSError and the earlier checkpoints stay.
    """
    folder = on_root(layout.comm, free_name, parent, step)

    def conclude(draft: Path, manifest: dict[str, Any]) -> None:
        manifest["checksum"] = _manifest_checksum(manifest)
        (draft / MANIFEST).write_text(json.dumps(manifest, indent=1))
        for path in (draft / MANIFEST, draft / FILE, draft):
            files.sync(path)
        files.publish(folder)
        for old in folders(parent)[keep:]:
            discard(old)

    manifest = {"format_version": FORMAT_VERSION, "record": record, "model": state.numbers}
    with _drafting(folder, state, layout) as draft:
        manifest |= _write_durably(draft, state.arrays, layout)
        on_root(layout.comm, conclude, draft, manifest)
    return folder


def try_checkpoint(parent: Path, state: State, layout: Layout) -> None:
    """Write a trial checkpoint, so that an OSError comes now and not hours into a run.

    Only the node ids are written and read back. They go to an ordinary draft folder, which the next
    job removes if this one is killed.
    """
    comm = layout.comm
    with _drafting(on_root(comm, free_name, parent, 0), state, layout) as draft:
        _write_durably(draft, {}, layout)
        found = checkpoint_arrays.read_share(draft, IDS, layout.total, comm)
        surplus = comm.allreduce(int(found.sum(dtype=int)) - int(layout.ids.sum(dtype=int)))
        with together(comm):
            if surplus:
                raise OSError(errno.EIO, "a trial checkpoint read back wrong", str(draft))


def _read_manifest(folder: Path) -> dict[str, Any] | None:
    try:
        if not (folder / MANIFEST).is_file():
            return None
        manifest: dict[str, Any] = json.loads((folder / MANIFEST).read_bytes())
        # Check the version first: a later format may compute its checksum in another way.
        files.refuse_newer(manifest["format_version"], folder, FORMAT_VERSION)
        blocks = (f"{name}.bp/data" for name in manifest["blocks"]["names"])
        stays_inside = all(map(_INSIDE.fullmatch, (*manifest["files"], *blocks)))
        return (
            manifest
            if stays_inside and manifest["checksum"] == _manifest_checksum(manifest)
            else None
        )
    except (OSError, ValueError, KeyError, TypeError):
        return None


def newest_checkpoint(
    comm: Comm, path: Path, *, single: bool = False
) -> tuple[Checkpoint | None, list[str]]:
    """Return the newest intact checkpoint in `path`, and a warning for each damaged newer one.

    Return None if there is no checkpoint, and raise InputError if all are damaged. With `single`,
    `path` is itself a checkpoint and not a folder of checkpoints.
    """
    warnings: list[str] = []
    for folder in [path] if single else on_root(comm, folders, path):
        manifest = on_root(comm, _read_manifest, folder)
        damaged = MANIFEST if manifest is None else damaged_file(comm, folder, manifest["files"])
        if manifest is not None and damaged is None:
            return Checkpoint(folder, manifest), warnings
        warnings.append(f"checkpoint {folder.name} is damaged ({damaged}), and is passed over")
    if warnings:
        raise InputError(
            f"every checkpoint in {path} is damaged (the last one tried in {damaged}). Restore one "
            "from a copy, or start again with `run --overwrite`."
        )
    return None, warnings
