"""Compiles a formula for one site into a vectorised loop along rows of the lattice.

LLVM will not vectorise a loop that writes to many rows, since they might overlap. So the formula is
run while numba compiles, on objects that emit vector instructions, as in `lanes.py`. The last few
sites of a row get the same operations one by one, so no result depends on where a row ends.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic, overload

from hpccrime.arrays import Floats
from hpccrime.jit import inlined

#: Sites per loop iteration. Eight make two AVX2 vectors, which the processor works on in parallel.
WIDTH = 8
#: Sites per iteration for a long formula. With AVX-512, there are registers for two such vectors.
WIDEST = 2 * WIDTH if binding.get_host_cpu_features().get("avx512f") else WIDTH
#: From 0 to this x, the polynomial below equals (1 − e⁻ˣ)/x to rounding. It is the interpolant at
#: Chebyshev's points, and begins with its constant term.
_SERIES_LIMIT = 1 / 12
_SHORT_SERIES = (
    0.9999999999999999, -0.4999999999999038, 0.16666666664818555, -0.04166666533473829,
    0.008333287589397331, -0.0013880813108424006, 0.0001913192670666571,
)  # fmt: skip
#: log 2 in two parts, of which the first has so few digits that its multiples are exact.
_LOG_2 = (0.6931471803691238, 1.9082149292705877e-10)
_DOUBLE, _LANE, _WORD = ir.DoubleType(), ir.IntType(32), ir.IntType(64)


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

    def _polynomial(self, coefficients: Sequence[float]) -> Sites:
        """Evaluate by Estrin's scheme, whose operations wait less for each other than Horner's."""
        terms, power = [self._like_this(each) for each in coefficients], self
        while len(terms) > 1:
            pairs = [power * high + low for low, high in zip(terms[::2], terms[1::2], strict=False)]
            terms, power = pairs + terms[2 * len(pairs) :], power * power
        return terms[0]

    def _decayed_share(self) -> Sites:
        """Return 1 − e⁻ˣ by a short polynomial, and by a longer way in lanes where that fails."""
        builder, short = self.builder, self * self._polynomial(_SHORT_SERIES)
        words = ir.VectorType(_WORD, self.value.type.count)
        # Read as unsigned integers, negative numbers are above every positive one.
        limit = builder.bitcast(self._like_this(_SERIES_LIMIT).value, words)
        is_outside = builder.icmp_unsigned(">", builder.bitcast(self.value, words), limit)
        bits, before = builder.bitcast(is_outside, ir.IntType(words.count)), builder.block
        with builder.if_then(builder.icmp_unsigned("!=", bits, bits.type(0)), likely=False):
            mixed = builder.select(is_outside, (-(-self)._expm1()).value, short.value)
            within = builder.block
        result = builder.phi(self.value.type)
        result.add_incoming(short.value, before)
        result.add_incoming(mixed, within)
        return Sites(builder, result)

    def _expm1(self) -> Sites:
        """Return eˣ − 1 for any x, as 2ᵏ(eʳ − 1) + 2ᵏ − 1 with a small r.

        A call of the C library, even one that is never made, would drive the loop's constants out
        of their registers.
        """
        builder, x = self.builder, self.value
        for comparison, bound in (("<", self._like_this(-40.0)), (">", self._like_this(710.0))):
            x = builder.select(builder.fcmp_ordered(comparison, x, bound.value), bound.value, x)
        # Adding 1.5·2⁵² rounds to a whole number, and leaves that in the lowest bits.
        shifted = Sites(builder, x) * (1 / math.log(2)) + 1.5 * 2**52
        k = shifted - 1.5 * 2**52
        r = k * -_LOG_2[1] + (k * -_LOG_2[0] + Sites(builder, x))
        small = (r * r) * r._polynomial([1 / math.factorial(n) for n in range(2, 14)]) + r
        words = ir.VectorType(_WORD, x.type.count)
        exponent = builder.add(builder.bitcast(shifted.value, words), words([1022] * words.count))
        # This is half of 2ᵏ, since the whole might overflow where the result does not.
        bits = builder.shl(exponent, words([52] * words.count))
        half = Sites(builder, builder.bitcast(bits, x.type))
        return (half * small + (half - 0.5)) * 2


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


def _argument(context: Any, builder: Any, kind: Any, value: Any, column: Any, count: int) -> Any:
    if isinstance(kind, types.BaseTuple):
        parts = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
        return [_argument(context, builder, *part, column, count) for part in parts]
    if isinstance(kind, types.Array):
        data = context.make_array(kind)(context, builder, value).data
        return Row(builder, builder.gep(data, [column]), count)
    if isinstance(kind, types.NoneType):
        return None
    vector = ir.VectorType(_DOUBLE, count)(ir.Undefined)
    for lane in range(count):
        vector = builder.insert_element(vector, value, _LANE(lane))
    return Sites(builder, vector)


def rowwise(
    formula: Callable[..., None], widths: Sequence[int] = (WIDTH, 1)
) -> Callable[..., None]:
    """Turn a per-site formula into `loop(start, stop, arguments)`, for a range of columns.

    The formula gets a contiguous row as a `Row`, a float as `Sites`, a tuple as a list, and None as
    it is. The loop takes as many sites at once as the first of `widths`, and what is left by the
    next ones. So the number of columns must be a multiple of the last.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        start, stop, given = values
        for count in dict.fromkeys(widths):
            rest = builder.sub(stop, builder.srem(builder.sub(stop, start), start.type(count)))
            with cgutils.for_range_slice(builder, start, rest, start.type(count)) as (column, _):
                formula(*_argument(context, builder, signature.args[2], given, column, count))
            start = rest

    def loop(_typing: Any, _start: Any, _stop: Any, arguments: Any) -> Any:
        return types.void(types.int64, types.int64, arguments), generate

    made: Callable[..., None] = intrinsic(loop)
    return made


def rowwise_sum(formula: Callable[..., Sites]) -> Callable[..., float]:
    """Like `rowwise`, but the loop returns the sum of what the formula returns, added in the same
    order on any processor. The number of columns must be a multiple of `WIDTH`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start, stop, given = values
        totals = cgutils.alloca_once_value(builder, ir.VectorType(_DOUBLE, WIDTH)([0.0] * WIDTH))
        with cgutils.for_range_slice(builder, start, stop, start.type(WIDTH)) as (column, _):
            terms = formula(*_argument(context, builder, signature.args[2], given, column, WIDTH))
            builder.store((terms + Sites(builder, builder.load(totals))).value, totals)
        parts = [builder.extract_element(builder.load(totals), _LANE(k)) for k in range(WIDTH)]
        while (half := len(parts) // 2) > 0:
            parts = list(map(builder.fadd, parts[:half], parts[half:]))
        return parts[0]

    def loop(_typing: Any, _start: Any, _stop: Any, arguments: Any) -> Any:
        return types.float64(types.int64, types.int64, arguments), generate

    made: Callable[..., float] = intrinsic(loop)
    return made


@intrinsic
def shifted(_typing: Any, array: Any, _shift: Any) -> Any:
    """Return a row whose index i is `array`'s i + shift, to pass to a loop. The shift may be
    negative, which a slice's cannot, and nothing checks that the loop stays within the array."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        view = context.make_array(array)(context, builder, values[0])
        view.data = builder.gep(view.data, [values[1]])
        return impl_ret_borrowed(context, builder, array, view._getvalue())

    return array(array, types.int64), generate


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
