"""Loops along rows of numbers, a vector of sites at a time.

LLVM will not vectorise a loop that writes many rows, since they might overlap. Here a formula for
one site is run while numba compiles, as in `lanes.py`. The last sites of a row get the same
operations one by one, so a result does not depend on where a row ends.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from hpccrime.arrays import Floats

#: Two vectors of AVX2, whose long chains of operations then overlap.
WIDTH = 8
_DOUBLE, _LANE = ir.DoubleType(), ir.IntType(32)


class Sites:
    """A number for each of some neighbouring sites."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def _operand(self, other: Sites | float) -> Any:
        kind = self.value.type
        return other.value if isinstance(other, Sites) else kind([float(other)] * kind.count)

    def _apply(self, operation: str, other: Sites | float) -> Sites:
        emit = getattr(self.builder, operation)
        return Sites(self.builder, emit(self.value, self._operand(other)))

    def __add__(self, other: Sites | float) -> Sites:
        return self._apply("fadd", other)

    def __sub__(self, other: Sites | float) -> Sites:
        return self._apply("fsub", other)

    def __mul__(self, other: Sites | float) -> Sites:
        return self._apply("fmul", other)

    def inverse(self) -> Sites:
        return Sites(self.builder, self._operand(1))._apply("fdiv", self)

    def _call(self, name: str, *others: Sites | float) -> Sites:
        kind, operands = self.value.type, [self.value, *map(self._operand, others)]
        signature = ir.FunctionType(kind, [kind] * len(operands))
        name = f"llvm.{name}.v{kind.count}f64"
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return Sites(self.builder, self.builder.call(function, operands))

    def fused(self, factor: Sites | float, term: Sites | float) -> Sites:
        """self·factor + term, in one instruction if there is one."""
        return self._call("fmuladd", factor, term)

    def at_least(self, least: Sites | float) -> Sites:
        return self._call("maxnum", least)

    def at_most(self, most: Sites | float) -> Sites:
        return self._call("minnum", most)

    def expm1(self) -> Sites:
        builder, result = self.builder, self.value
        kind = ir.FunctionType(_DOUBLE, [_DOUBLE])
        function = cgutils.get_or_insert_function(builder.module, kind, "expm1")
        for lane in map(_LANE, range(result.type.count)):
            found = builder.call(function, [builder.extract_element(self.value, lane)])
            result = builder.insert_element(result, found, lane)
        return Sites(builder, result)

    def unless(self, size: Sites, limit: float, rare: Callable[[], Sites]) -> Sites:
        """`rare()` where `size` reaches the limit. It is computed only if it does somewhere."""
        builder, before = self.builder, self.builder.block
        is_rare = builder.fcmp_ordered(">=", size.value, self._operand(limit))
        bits = builder.bitcast(is_rare, ir.IntType(is_rare.type.count))
        with builder.if_then(builder.icmp_unsigned("!=", bits, bits.type(0)), likely=False):
            mixed, within = builder.select(is_rare, rare().value, self.value), builder.block
        result = builder.phi(self.value.type)
        result.add_incoming(self.value, before)
        result.add_incoming(mixed, within)
        return Sites(builder, result)


class Row:
    """`row[0]` is at the sites themselves, and `row[-1]` to their left. Counts read as floats."""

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
    """Gives `loop(start, stop, arguments)`, for kernels. It applies the formula to those columns.

    Among the arguments, contiguous rows become `Row`, floats `Sites`, and tuples lists of these.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def argument(kind: Any, value: Any, column: Any, count: int) -> Any:
            if isinstance(kind, types.BaseTuple):
                parts = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
                return [argument(*part, column, count) for part in parts]
            if isinstance(kind, types.Array):
                data = context.make_array(kind)(context, builder, value).data
                return Row(builder, builder.gep(data, [column]), count)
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


def aligned_zeros(shape: tuple[int, ...], column: int = 0) -> Floats:
    """That column of the first row starts a line of the cache. A store across two costs double."""
    spare = np.zeros(math.prod(shape) + WIDTH)
    first = (-spare.ctypes.data // spare.itemsize - column) % WIDTH
    return spare[first : first - WIDTH].reshape(shape)
