"""How the kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba

from hpccrime.jit.cache import KernelCache

# Sums may be reordered, but NaN and infinity must survive: they are how a failed step shows.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}


def kernel(function: Callable[..., Any], variant: str = "") -> Callable[..., Any]:
    """Compile a function, and cache it on disk.

    Each variant of a closure needs a name of its own: numba links compiled code by name.
    """
    return _cached(function, variant, fastmath=_FAST_MATH)


def exact_kernel(function: Callable[..., Any], variant: str = "") -> Callable[..., Any]:
    """Compile with no freedom to round differently, so a result does not depend on its rank."""
    return _cached(function, variant)


def bare_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """An exact kernel that makes no array. It counts no references, which for each view of a short
    row would cost as much as the loop over it."""
    return _cached(function, "", _nrt=False)


def _cached(function: Callable[..., Any], variant: str, **options: Any) -> Callable[..., Any]:
    function.__qualname__ += variant
    compiled: Callable[..., Any] = numba.njit(error_model="numpy", **options)(function)
    vars(compiled)["_cache"] = KernelCache(compiled)  # Where `cache=True` puts numba's own.
    return compiled
