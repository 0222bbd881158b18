"""Decorators that compile kernels with numba and cache them on disk."""

from collections.abc import Callable
from typing import Any

import numba

from hpccrime.jit.cache import KernelCache

# Fast-math flags: sums may be reordered, but NaN and infinity are kept, to reveal a failed step.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}
#: Compiles a small function that is pasted into the kernels which call it.
inlined = numba.njit(inline="always", error_model="numpy")


def kernel(function: Callable[..., Any], variant: str = "") -> Callable[..., Any]:
    """Compile a function with fast math, and cache it on disk.

    `variant` is a suffix for its name. Closures of one function each need their own, because numba
    links compiled code by name.
    """
    return _cached(function, variant, fastmath=_FAST_MATH)


def exact_kernel(function: Callable[..., Any], variant: str = "") -> Callable[..., Any]:
    """Compile a function without fast math, so that it rounds alike on any number of ranks."""
    return _cached(function, variant)


def bare_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile, without fast math or reference counting, a function that allocates no arrays. For a
    view of a short row, counting references would cost as much as the loop over the row."""
    return _cached(function, "", _nrt=False)


def _cached(function: Callable[..., Any], variant: str, **options: Any) -> Callable[..., Any]:
    function.__qualname__ += variant
    compiled: Callable[..., Any] = numba.njit(error_model="numpy", **options)(function)
    vars(compiled)["_cache"] = KernelCache(compiled)  # Takes the place of numba's `cache=True`.
    return compiled
