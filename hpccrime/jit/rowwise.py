"""Compiles a formula for one site into a vectorised loop along rows of the lattice.

LLVM will not vectorise a loop that writes to many rows, since they might overlap. So the formula is
run while numba compiles, on objects that emit vector instructions, as in `lanes.py`. The last few
sites of a row get the same operations one by one, so no result depends on where a row ends.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, overload

from hpccrime.arrays import Floats
from hpccrime.jit import inlined

#: Sites per loop iteration. Eight make two AVX2 vectors, which the processor works on in parallel.
WIDTH = 8
#: Below this x, eight terms of the series of 1 − e⁻ˣ are exact to rounding.
_SERIES_LIMIT = 1 / 32
_DOUBLE, _LANE = ir.DoubleType(), ir.IntType(32)


class Sites:
    """The values at some neighbouring sites, as an LLVM vector. Arithmetic on it emits code.

    A product remembers its `factors`, so that adding to it becomes one fused instruction.
    """

    def __init__(
        self, builder: Any, value: Any, factors: tuple[Sites, Sites] | None = None
    ) -> None:
        self.builder, self.value, self._factors = builder, value, factors

    def _like_this(self, other: Sites | float) -> Sites:
        kind = self.value.type
        return (
            other
            if isinstance(other, Sites)
            else Sites(self.builder, kind([float(other)] * kind.count))
        )

    def _call(self, name: str, *others: Sites | float) -> Sites:
        kind, operands = self.value.type, [self._like_this(each).value for each in (self, *others)]
        signature = ir.FunctionType(kind, [kind] * len(operands))
        name = f"llvm.{name}.v{kind.count}f64"
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return Sites(self.builder, self.builder.call(function, operands))

    def __add__(self, other: Sites | float) -> Sites:
        other = self._like_this(other)
        for product, term in ((self, other), (other, self)):
            if product._factors:
                return product._factors[0]._call("fmuladd", product._factors[1], term)
        return Sites(self.builder, self.builder.fadd(self.value, other.value))

    def __mul__(self, other: Sites | float) -> Sites:
        other = self._like_this(other)
        return Sites(self.builder, self.builder.fmul(self.value, other.value), (self, other))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Sites:
        factors = self._factors and (-self._factors[0], self._factors[1])
        return Sites(self.builder, self.builder.fneg(self.value), factors)

    def __sub__(self, other: Sites | float) -> Sites:
        return self + -other

    def __rsub__(self, other: float) -> Sites:
        return -self + other

    def __truediv__(self, other: Sites | float) -> Sites:
        return Sites(self.builder, self.builder.fdiv(self.value, self._like_this(other).value))

    def __rtruediv__(self, other: float) -> Sites:
        return self._like_this(other) / self

    def __array_ufunc__(self, function: np.ufunc, _method: str, *operands: Any) -> Any:
        """Let a formula call `np.maximum`, `np.minimum` and `np.expm1`."""
        first, *others = map(self._like_this, operands)
        if function is np.expm1:
            return -(-first)._decayed_share()
        return first._call({"maximum": "maxnum", "minimum": "minnum"}[function.__name__], *others)

    def _decayed_share(self) -> Sites:
        """Return 1 − e⁻ˣ by its series, and call the C library only in lanes where x is large."""
        builder, x, square = self.builder, self, self * self
        tail = square * (1 / 5040 - x * (1 / 40320)) + (1 / 120 - x * (1 / 720))
        series = x * (square * (square * tail + (1 / 6 - x * (1 / 24))) + (1 - x * 0.5))
        limit, before = self._like_this(_SERIES_LIMIT), builder.block
        is_large = builder.fcmp_ordered(">=", x._call("fabs").value, limit.value)
        bits = builder.bitcast(is_large, ir.IntType(is_large.type.count))
        with builder.if_then(builder.icmp_unsigned("!=", bits, bits.type(0)), likely=False):
            kind, exact = ir.FunctionType(_DOUBLE, [_DOUBLE]), builder.fneg(x.value)
            expm1 = cgutils.get_or_insert_function(builder.module, kind, "expm1")
            for lane in map(_LANE, range(exact.type.count)):
                found = builder.call(expm1, [builder.extract_element(exact, lane)])
                exact = builder.insert_element(exact, found, lane)
            mixed = builder.select(is_large, builder.fneg(exact), series.value)
            within = builder.block
        result = builder.phi(x.value.type)
        result.add_incoming(series.value, before)
        result.add_incoming(mixed, within)
        return Sites(builder, result)


class Row:
    """An array's row, indexed from the current site: `row[0]` is it, `row[-1]` the one before."""

    def __init__(self, builder: Any, first: Any, count: int) -> None:
        self._builder, self._first, self._count = builder, first, count

    def _place(self, shift: int) -> Any:
        kind = ir.VectorType(self._first.type.pointee, self._count)
        shifted = self._builder.gep(self._first, [_LANE(shift)])
        return self._builder.bitcast(shifted, kind.as_pointer())

    def __getitem__(self, shift: int) -> Sites:
        value = self._builder.load(self._place(shift), align=1)
        if value.type.element != _DOUBLE:
            value = self._builder.uitofp(value, ir.VectorType(_DOUBLE, self._count))
        return Sites(self._builder, value)

    def __setitem__(self, shift: int, sites: Sites) -> None:
        self._builder.store(sites.value, self._place(shift), align=1)


def rowwise(formula: Callable[..., None]) -> Callable[..., None]:
    """Turn a per-site formula into `loop(start, stop, arguments)`, for a range of columns.

    The formula gets a contiguous row as a `Row`, a float as `Sites`, a tuple as a list, and None as
    it is.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def argument(kind: Any, value: Any, column: Any, count: int) -> Any:
            if isinstance(kind, types.BaseTuple):
                parts = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
                return [argument(*part, column, count) for part in parts]
            if isinstance(kind, types.Array):
                data = context.make_array(kind)(context, builder, value).data
                return Row(builder, builder.gep(data, [column]), count)
            if isinstance(kind, types.NoneType):
                return None
            vector = ir.VectorType(_DOUBLE, count)(ir.Undefined)
            for lane in range(count):
                vector = builder.insert_element(vector, value, _LANE(lane))
            return Sites(builder, vector)

        start, stop, given = values
        rest = builder.sub(stop, builder.srem(builder.sub(stop, start), start.type(WIDTH)))
        for first, last, count in ((start, rest, WIDTH), (rest, stop, 1)):
            with cgutils.for_range_slice(builder, first, last, start.type(count)) as (column, _):
                formula(*argument(signature.args[2], given, column, count))

    def loop(_typing: Any, _start: Any, _stop: Any, arguments: Any) -> Any:
        return types.void(types.int64, types.int64, arguments), generate

    made: Callable[..., None] = intrinsic(loop)
    return made


@inlined
def row(coefficient: Floats, j: int) -> Floats:
    """Return row j of a coefficient's array, which has only one row if it is constant in space."""
    found: Floats = coefficient[min(j, len(coefficient) - 1)]
    return found


def optional_row(coefficient: Floats | None, j: int) -> Floats | None:
    """Return `row(coefficient, j)`, or None for None. Numba compiles a kernel anew for None, and
    leaves out what it does only with the coefficient."""
    return None if coefficient is None else row(coefficient, j)


@overload(optional_row, {"_nrt": True}, inline="always", strict=False)
def _compile_optional_row(coefficient: Any, j: Any) -> Any:
    if isinstance(coefficient, types.NoneType):
        return lambda coefficient, j: None
    return lambda coefficient, j: row(coefficient, j)


def aligned_zeros(shape: tuple[int, ...], column: int = 0) -> Floats:
    """Return zeros with row 0's `column` on a cache line's start; unaligned stores cost double."""
    spare = np.zeros(math.prod(shape) + WIDTH)
    first = (-spare.ctypes.data // spare.itemsize - column) % WIDTH
    return spare[first : first - WIDTH].reshape(shape)
