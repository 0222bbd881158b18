"""Keeps NumPy and Python from taking a symbol, which has a value at every point, for one number.

They would otherwise give a field's mean, its sum or its sorted values as the field itself.
"""

from contextvars import ContextVar
from typing import Any, NoReturn

import numpy as np

#: True while a model's function is called on symbols.
is_tracing = ContextVar("is_tracing", default=False)
#: Besides the ufuncs, only these functions of NumPy never join the values of different points.
_POINTWISE = {
    *("where", "select", "choose", "clip", "nan_to_num", "polyval", "polyval2d", "polygrid2d"),
    *("real", "imag", "real_if_close", "isreal", "iscomplex", "isrealobj", "iscomplexobj"),
    *("copy", "empty_like", "zeros_like", "ones_like", "full_like", "ndim", "shape"),
    *("squeeze", "ravel", "reshape", "expand_dims", "broadcast_to", "broadcast_arrays"),
    *("atleast_1d", "atleast_2d", "stack", "hstack", "vstack", "dstack", "column_stack"),
}


def not_at_a_point(action: str) -> str:
    return (
        f"{action} is not a supported operation on a field's value at one point, and the "
        "equations are evaluated one point at a time. Use grad(...) for a gradient, and pass a "
        "number for the whole domain, such as a mean, as a parameter"
    )


class Pointwise:
    """The base of the symbols. It refuses whatever would treat one as an array of all points."""

    def __array_function__(self, function: Any, _types: Any, args: Any, kwargs: Any) -> Any:
        if is_tracing.get() and function.__name__ not in _POINTWISE:
            raise TypeError(not_at_a_point(f"np.{function.__name__}"))
        token = is_tracing.set(False)  # What NumPy does within such a function is not checked.
        try:
            found = function.__wrapped__(*args, **kwargs)
        finally:
            is_tracing.reset(token)
        # An array around a single symbol would have methods such as `mean` again.
        single = found.item() if isinstance(found, np.ndarray) and found.size == 1 else None
        return single if isinstance(single, Pointwise) else found

    def __getattr__(self, name: str) -> NoReturn:
        if hasattr(np.ndarray, name):
            raise AttributeError(not_at_a_point(f".{name}"))
        raise AttributeError(f"a field has no attribute {name}")

    def __iter__(self) -> NoReturn:
        raise TypeError(not_at_a_point("a loop over a field, as in sum, sorted or statistics,"))
