"""Replaces the folder of a state file, NAME.bp, and checks it for damage before it is opened.

adios4dolfinx writes the mesh and the fields. We add a note, `hpccrime.json`, with their checksums,
because ADIOS2 crashes or hangs on a truncated file.
"""

import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hpccrime.errors import InputError
from hpccrime.storage import adios, files, marks
from hpccrime.storage.checksums import checksum

FORMAT_VERSION = 1
SUFFIX = ".bp"
NOTE = "hpccrime.json"
_is_note = marks.begins(rb'\{\s*"format_version": \d+,\s*"kind": "hpccrime state"')


def _parts(path: Path) -> dict[str, str]:
    names = adios.needed_files(path)
    return {name: checksum(path / name) for name in names if (path / name).is_file()}


def is_exported(path: Path) -> bool:
    return _is_note(path / NOTE)


def require_replaceable(path: Path) -> None:
    if not os.path.lexists(path):
        return
    is_ours = is_exported(path) and not path.is_symlink()
    if not is_ours or not all(
        each.is_file() and (each.name == NOTE or adios.PART.fullmatch(each.name))
        for each in path.iterdir()
    ):
        raise InputError(
            f"{path} holds files that export did not write, and would be replaced. Move it away, "
            "or choose another name."
        )


@contextmanager
def replacing(path: Path, about: dict[str, Any]) -> Iterator[Path]:
    """Yield a temporary .bp path that replaces `path` on success. `about` goes in hpccrime.json."""
    with tempfile.TemporaryDirectory(files.PARTIAL, f".{path.name}.", path.parent) as folder:
        yield (draft := Path(folder, "new.bp"))
        note = {"format_version": FORMAT_VERSION, "kind": "hpccrime state", **about}
        files.write_text(draft / NOTE, json.dumps(note | {"files": _parts(draft)}, indent=1))
        require_replaceable(path)
        if path.exists():
            path.rename(Path(folder, "old.bp"))
        draft.rename(path)


def require_intact(path: Path) -> tuple[dict[str, Any], str]:
    """Refuse a damaged state file. Return its hpccrime.json ({} if none) and its data's CRC."""
    if not path.is_dir():
        problem = "is no folder" if path.exists() else "does not exist"
        raise InputError(f"it {problem}. Name the folder that `hpccrime export` wrote.")
    parts = _parts(path)
    note: dict[str, Any] = {}
    if os.path.lexists(path / NOTE):
        with suppress(ValueError):
            note = json.loads((path / NOTE).read_bytes()) if is_exported(path) else {}
        files.refuse_newer(note.get("format_version"), path / NOTE, FORMAT_VERSION)
        if note.get("files") != parts:
            raise InputError(
                "it is damaged, or has been changed since it was exported. Export or copy it "
                f"again. If you changed it on purpose, remove {path / NOTE}."
            )
    for name in ("data.0", "md.0", "md.idx"):
        if parts.get(name, "0:").startswith("0:"):
            raise InputError(f"its {name} is missing or empty. Write or copy it again, whole.")
    return note, parts["data.0"].partition(":")[2]
