"""Arithmetic on several cells at once, one cell in each lane of a SIMD vector.

A formula written with `Lanes` runs once, while numba compiles, and emits straight-line vector code.
LLVM does not vectorise a loop over cells well by itself, because the loop gathers values.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from llvmlite import ir
from numba.core.cgutils import get_or_insert_function

from hpccrime.jit.scalars import LN2_HIGH, LN2_LOW, TAYLOR_OF_EXP

WIDTH = 4
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
# LLVM's fast-math flags, without those that drop NaN and infinity, which reveal a failed step.
_FLAGS = ("contract", "arcp", "nsz")


def _integer(value: int, bits: int = 64) -> Any:
    return ir.Constant(ir.IntType(bits), value)


class Lanes:
    """An LLVM vector with one number for each cell or node. Its operators emit LLVM code."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def _operand(self, other: Lanes | float) -> Any:
        kind = self.value.type
        return other.value if isinstance(other, Lanes) else kind([other] * kind.count)

    def _apply(self, operation: str, other: Lanes | float) -> Lanes:
        emit = getattr(self.builder, operation)
        return Lanes(self.builder, emit(self.value, self._operand(other), flags=_FLAGS))

    def __add__(self, other: Lanes | float) -> Lanes:
        return self._apply("fadd", other)

    def __mul__(self, other: Lanes | float) -> Lanes:
        return self._apply("fmul", other)

    __radd__, __rmul__ = __add__, __mul__

    def inverse(self) -> Lanes:
        return Lanes(self.builder, self._operand(1.0))._apply("fdiv", self)

    def select(self, first: Lanes, second: Lanes) -> Lanes:
        is_positive = self.builder.fcmp_ordered(">", self.value, self._operand(0.0))
        return Lanes(self.builder, self.builder.select(is_positive, first.value, second.value))


def _call(name: str, *operands: Lanes) -> Lanes:
    builder, vector = operands[0].builder, operands[0].value.type
    kind = ir.FunctionType(vector, [vector] * len(operands))
    function = get_or_insert_function(builder.module, kind, f"llvm.{name}.v{vector.count}f64")
    return Lanes(builder, builder.call(function, [each.value for each in operands]))


def _exp(x: Lanes) -> Lanes:
    """Return eˣ as `scalars.exp` does. LLVM's own would call the C library for each lane."""
    builder, vector = x.builder, x.value.type
    high, low = (Lanes(builder, vector([each] * vector.count)) for each in (710.0, -746.0))
    held = (x + -710.0).select(high, (x * -1.0 + -746.0).select(low, x))
    k = _call("rint", held * (1 / math.log(2)))
    r, series = k * -LN2_LOW + (k * -LN2_HIGH + held), high * 0.0
    for factor in TAYLOR_OF_EXP:
        series = series * r + factor
    half, words = _call("rint", k * 0.5), ir.VectorType(ir.IntType(64), vector.count)
    for power in (half, half * -1.0 + k):
        # Adding 2⁵² leaves a whole number in the lowest bits, from where it moves to the exponent.
        bits = builder.bitcast((power + (2.0**52 + 1023)).value, words)
        series *= Lanes(builder, builder.bitcast(builder.shl(bits, words(52)), vector))
    return series


def arithmetic(builder: Any, width: int = WIDTH) -> dict[str, Callable[..., Lanes]]:
    """Return the table of operations with which `terms.evaluate` emits LLVM vector code."""
    vector = ir.VectorType(ir.DoubleType(), width)
    return {
        "number": lambda value: Lanes(builder, vector([value] * width)),
        "add": operator.add,
        "multiply": operator.mul,
        "inverse": Lanes.inverse,
        "select": Lanes.select,
        "power": partial(_call, "pow"),
        "tanh": lambda a: -2.0 * (_exp(2.0 * a) + 1.0).inverse() + 1.0,
        "exp": _exp,
        **{name: partial(_call, name) for name in ("log", "sqrt", "sin", "cos")},
    }


def combination(factors: Iterable[float], terms: Iterable[Lanes]) -> Lanes:
    """Return Σ factor × term, with one multiplication for all the terms that share a factor."""
    terms = list(terms)
    groups: dict[float, Lanes] = {}
    for factor, term in zip(factors, terms, strict=True):
        if factor:
            key = next((seen for seen in groups if abs(seen - factor) < 1e-15), float(factor))
            groups[key] = groups[key] + term if key in groups else term
    first, *rest = [term * factor for factor, term in groups.items()] or [terms[0] * 0.0]
    return sum(rest, first)


class Batch:
    """Emits loads and stores for the WIDTH cells from `first` on. Its arrays are LLVM pointers."""

    def __init__(self, builder: Any, first: Any) -> None:
        self._builder, self._first = builder, first

    def _packed(self, scalars: Sequence[Any]) -> Lanes:
        vector = ir.Constant(_VECTOR, ir.Undefined)
        for lane, scalar in enumerate(scalars):
            vector = self._builder.insert_element(vector, scalar, _integer(lane, 32))
        return Lanes(self._builder, vector)

    def _places(self, array: Any, table: Any, width: int, column: int) -> list[Any]:
        builder = self._builder
        row = builder.gep(table, [builder.mul(self._first, _integer(width))])
        entries = (
            builder.load(builder.gep(row, [_integer(k * width + column)])) for k in range(WIDTH)
        )
        return [builder.gep(array, [builder.zext(entry, ir.IntType(64))]) for entry in entries]

    def same(self, scalar: Any) -> Lanes:
        return self._packed([scalar] * WIDTH)

    def by_cell(self, array: Any, rows: int) -> list[Lanes]:
        """Load `rows` values for each of these WIDTH cells from a (batches, rows, WIDTH) array."""
        builder = self._builder
        start = builder.gep(array, [builder.mul(self._first, _integer(rows))])
        vectors = builder.bitcast(start, _VECTOR.as_pointer())
        return [
            Lanes(builder, builder.load(builder.gep(vectors, [_integer(k)]), align=8))
            for k in range(rows)
        ]

    def gather(self, array: Any, table: Any, width: int) -> list[Lanes]:
        """Load `array[table[cell, k]]` for each column k. LLVM removes any loads that go unused."""
        columns = (self._places(array, table, width, k) for k in range(width))
        return [self._packed([self._builder.load(place) for place in places]) for places in columns]

    def scatter_add(self, values: Sequence[Lanes], array: Any, table: Any) -> None:
        """Emit `array[table[cell, k]] += values[k]` for each cell of the batch and each k."""
        builder = self._builder
        columns = [self._places(array, table, len(values), k) for k in range(len(values))]
        for lane, places in enumerate(zip(*columns, strict=True)):
            for value, place in zip(values, places, strict=True):
                part = builder.extract_element(value.value, _integer(lane, 32))
                builder.store(builder.fadd(builder.load(place), part), place)
