"""How the kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import cgutils, types
from numba.extending import intrinsic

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


def exact_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile with no freedom to round differently, so a ghost stays equal to its owner."""
    compiled: Callable[..., Any] = numba.njit(cache=True, error_model="numpy")(function)
    return compiled


@intrinsic(prefer_literal=True)
def on_stack(_context: Any, count: Any) -> Any:
    """Room for `count` floats that the compiler can keep in registers, and knows nothing aliases."""

    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        float_type = context.get_data_type(types.float64)
        return cgutils.alloca_once(builder, float_type, size=count.literal_value)

    return types.CPointer(types.float64)(count), generate
