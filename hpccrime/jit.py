"""How the kernels are compiled."""

import inspect
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# Sums may be reordered, but NaN and infinity must survive: they are how a failed step shows.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}


def kernel(function: Callable[..., Any], variant: str = "") -> Callable[..., Any]:
    """Compile a function, and cache it on disk.

    Each variant of a closure gets cache files of its own, because two processes that add
    different variants to one file at once can mix them up.
    """
    function.__qualname__ += variant
    compiled: Callable[..., Any] = numba.njit(cache=True, fastmath=_FAST_MATH, error_model="numpy")(
        function
    )
    return compiled


def exact_kernel(function: Callable[..., Any], variant: str = "") -> Callable[..., Any]:
    """Compile with no freedom to round differently, so a result does not depend on its rank."""
    function.__qualname__ += variant
    compiled: Callable[..., Any] = numba.njit(cache=True, error_model="numpy")(function)
    return compiled


def fingerprint(*things: Any) -> str:
    """Changes with the files that define these things. numba watches only a kernel's own."""
    return f"{zlib.crc32(b''.join(Path(inspect.getfile(each)).read_bytes() for each in things)):x}"
