"""A disk cache of compiled kernels, in place of numba's own cache.

numba's cache writes an index and then the code, so a failure between the two leaves a new index
that points to old code. Here an entry is one file, renamed into place when whole. It begins with a
hash of the kernel's Python and compiled code, so an old or damaged entry is never loaded. Nothing
is locked: every rank that misses the cache compiles, and any rank's file will do.
"""

import hashlib
import os
import pickle
import re
import stat
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config, serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.misc.appdirs import user_cache_dir

from hpccrime.errors import caution
from hpccrime.jit.fingerprint import fingerprint

_SEAL_BYTES = 32
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
_warned: set[str] = set()


class KernelCache(NullCache):
    """One kernel's disk cache, with numba's cache interface. Disk errors never raise."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel
        self._source = Path(kernel.py_func.__code__.co_filename)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        name = self._name(signature, context.codegen())
        for folder in self._folders(make=False):
            try:
                entry = (folder / name).read_bytes()
            except OSError:
                continue
            seal, code = entry[:_SEAL_BYTES], entry[_SEAL_BYTES:]
            if seal == self._seal(name, code):
                return CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        # Code with dynamic globals holds addresses that are valid only in this process.
        if result.library.has_dynamic_globals:
            return
        name, code = self._name(signature, result.codegen), serialize.dumps(result._reduce())
        outcome = "Every start compiles them again"
        for folder in self._folders(make=True):
            with suppress(OSError):
                _write(folder / name, self._seal(name, code) + code)
                if folder in self._lasting_folders():
                    return
                outcome = f"They are kept in {folder} for now"
                break
        text = (
            f"the compiled kernels cannot be written to their cache. {outcome}. "
            "Set NUMBA_CACHE_DIR to a folder that you can write."
        )
        if text not in _warned:
            _warned.add(text)
            caution(text)

    @cached_property
    def _fingerprint(self) -> bytes:
        """The kernel's hash, computed on first use since it may use names defined after it."""
        return fingerprint(self._kernel)

    def _seal(self, name: str, code: bytes) -> bytes:
        return hashlib.sha256(self._fingerprint + name.encode() + code).digest()

    def _name(self, signature: Any, codegen: Any) -> str:
        versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
        settings = [getattr(config, name, None) for name in _SETTINGS]
        about = (self._source, signature, codegen.magic_tuple(), versions, settings)
        title = re.sub(r"[^\w.-]", "", f"{self._source.stem}.{self._kernel.__qualname__}")
        return f"{title}.{hashlib.sha256(repr(about).encode()).hexdigest()[:24]}.kernel"

    def _lasting_folders(self) -> list[Path]:
        if config.CACHE_DIR:
            return [Path(config.CACHE_DIR, "hpccrime")]
        return [self._source.with_name("__pycache__"), Path(user_cache_dir("numba"), "hpccrime")]

    def _folders(self, *, make: bool) -> Iterator[Path]:
        yield from self._lasting_folders()
        if folder := _temporary_folder(make):
            yield folder


def _temporary_folder(make: bool) -> Path | None:
    """Return this user's fallback cache folder, or None if others could plant code in it."""
    try:
        folder = Path(tempfile.gettempdir(), f"hpccrime-kernels-{os.getuid()}")
        if make:
            folder.mkdir(mode=0o700, exist_ok=True)
        about = folder.lstat()
    except OSError:
        return None
    is_private = about.st_uid == os.getuid() and not about.st_mode & 0o022
    return folder if is_private and stat.S_ISDIR(about.st_mode) else None


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    # Use a random name for the temporary file, since process ids repeat across hosts.
    draft = path.with_name(f"{uuid.uuid4().hex}.partial")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
