"""Compiles formulas on a graph's nodes into one pass, which takes WIDTH nodes at a time.

Such a *batch* reads its neighbours through *slots*. A slot is WIDTH consecutive nodes from any
start, with a weight for each lane, which is 0 unless that lane's two nodes are neighbours. So every
load is a plain vector load, on a grid and on triangles alike.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from hpccrime.arrays import Floats, Ints
from hpccrime.jit import kernel
from hpccrime.jit.lanes import Lanes, arithmetic
from hpccrime.jit.rowwise import aligned_zeros
from hpccrime.terms import Term, evaluate, leaves

WIDTH = 8
_INDEX, _DOUBLE = ir.IntType(64), ir.DoubleType()
_VECTOR, _LANES = ir.VectorType(_DOUBLE, WIDTH), ir.VectorType(_INDEX, WIDTH)(list(range(WIDTH)))


def padded(count: int) -> int:
    """Round a number of nodes up to whole batches."""
    return count + -count % WIDTH


class Slots(NamedTuple):
    """The slots of batch b are `slots[ends[b]:ends[b + 1]]`. Each has its first node and a row of
    `weights`, whose shape is (rows, sets of weights, WIDTH)."""

    ends: Ints
    slots: Ints
    weights: Floats
    nodes: int


class EdgeSum(NamedTuple):
    """`symbol` stands for the sum over a node's neighbours of `term`, times a set of `weights`."""

    symbol: Term
    weights: int
    term: Term


@dataclass(frozen=True)
class Formulas:
    """What a pass computes. Each of its inputs is an array, unless it is among the `numbers`.

    `far` pairs each symbol for a neighbour's value with the symbol of the array that holds it.
    `stores` pairs an array's symbol with its new value. All loads come before the first store.
    """

    numbers: tuple[Term, ...]
    stores: tuple[tuple[Term, Term], ...]
    edge_sums: tuple[EdgeSum, ...] = ()
    far: tuple[tuple[Term, Term], ...] = ()
    sums: tuple[Term, ...] = ()
    maxima: tuple[Term, ...] = ()

    @cached_property
    def results(self) -> list[Term]:
        return [*(value for _, value in self.stores), *self.sums, *self.maxima]

    @cached_property
    def arrays(self) -> list[Term]:
        read = leaves(*self.results, *(each.term for each in self.edge_sums))
        others = {*self.numbers, *dict(self.far), *(each.symbol for each in self.edge_sums)}
        named = (*read, *dict(self.far).values(), *dict(self.stores))
        return [each for each in dict.fromkeys(named) if each not in others]


class _Emitter:
    """Emits the LLVM code of a pass. The arguments are pointers to the data of arrays."""

    def __init__(self, builder: Any, formulas: Formulas, sets: int, graph: list[Any]) -> None:
        self._builder, self._formulas, self._sets = builder, formulas, sets
        self._ends, self._slots, self._weights, self._count = graph
        self._arithmetic = arithmetic(builder, WIDTH)
        self._around = [cgutils.alloca_once(builder, _VECTOR) for _ in formulas.edge_sums]

    def _entry(self, table: Any, row: Any, width: int = 1, column: int = 0) -> Any:
        builder = self._builder
        place = builder.add(builder.mul(row, _INDEX(width)), _INDEX(column))
        value = builder.load(builder.gep(table, [place]))
        return value if value.type in (_DOUBLE, _INDEX) else builder.sext(value, _INDEX)

    def _place(self, array: Any, first: Any) -> Any:
        return self._builder.bitcast(self._builder.gep(array, [first]), _VECTOR.as_pointer())

    def _load(self, array: Any, first: Any) -> Lanes:
        return Lanes(self._builder, self._builder.load(self._place(array, first), align=8))

    def _same(self, scalar: Any) -> Any:
        kind, lane = ir.VectorType(scalar.type, WIDTH), ir.IntType(32)
        one = self._builder.insert_element(kind(ir.Undefined), scalar, lane(0))
        return self._builder.shuffle_vector(one, one, ir.VectorType(lane, WIDTH)([0] * WIDTH))

    @contextmanager
    def _loop(self, first: Any, last: Any) -> Iterator[Any]:
        with cgutils.for_range_slice(self._builder, first, last, _INDEX(1)) as (index, _):
            yield index

    def runs(self, runs: Any, count: Any, addresses: Any, numbers: Any, totals: Any) -> None:
        builder, formulas = self._builder, self._formulas
        with self._loop(_INDEX(0), count) as run:
            first, last, stage = (self._entry(runs, run, 3, k) for k in range(3))
            arrays = {
                symbol: builder.inttoptr(
                    self._entry(addresses, stage, len(formulas.arrays), k), _DOUBLE.as_pointer()
                )
                for k, symbol in enumerate(formulas.arrays)
            }
            known = {
                symbol: Lanes(
                    builder, self._same(self._entry(numbers, stage, len(formulas.numbers), k))
                )
                for k, symbol in enumerate(formulas.numbers)
            }
            with self._loop(first, last) as batch:
                self._batch(batch, arrays, known, totals)

    def _batch(
        self, batch: Any, arrays: dict[Term, Any], numbers: dict[Term, Lanes], totals: Any
    ) -> None:
        builder, formulas = self._builder, self._formulas
        first = builder.mul(batch, _INDEX(WIDTH))

        def loaded() -> dict[Term, Lanes]:
            """Load all inputs anew, so that none waits in a register. LLVM drops unused loads."""
            return numbers | {symbol: self._load(array, first) for symbol, array in arrays.items()}

        known = self._sum_over_slots(batch, arrays, loaded()) if formulas.edge_sums else {}
        known |= loaded()
        values = [each.value for each in evaluate(formulas.results, known, self._arithmetic)]
        left = builder.sub(self._count, first)
        is_node = builder.icmp_signed(">", self._same(left), _LANES)
        places = [self._place(arrays[symbol], first) for symbol, _ in formulas.stores]
        for place, value in zip(places, values, strict=False):
            builder.store(value, place, align=8)
        # Lanes past the last node get 1: a slot may load them, and 0 times NaN is not 0.
        with builder.if_then(builder.icmp_signed("<", left, _INDEX(WIDTH)), likely=False):
            for place, value in zip(places, values, strict=False):
                builder.store(builder.select(is_node, value, _VECTOR(1.0)), place, align=8)
        for k, value in enumerate(values[len(formulas.stores) :]):
            old = builder.load(total := self._place(totals, _INDEX(k * WIDTH)))
            if k < len(formulas.sums):
                new = builder.fadd(old, value)
            else:
                new = builder.select(builder.fcmp_ordered(">", value, old), value, old)
            builder.store(builder.select(is_node, new, old), total)

    def _sum_over_slots(
        self, batch: Any, arrays: dict[Term, Any], known: dict[Term, Lanes]
    ) -> dict[Term, Lanes]:
        builder, sums = self._builder, self._formulas.edge_sums
        for variable in self._around:
            builder.store(_VECTOR(0.0), variable)
        with self._loop(*(self._entry(self._ends, batch, 1, k) for k in (0, 1))) as slot:
            start, row = (self._entry(self._slots, slot, 2, k) for k in (0, 1))
            weights = builder.gep(self._weights, [builder.mul(row, _INDEX(self._sets * WIDTH))])
            there = {far: self._load(arrays[near], start) for far, near in self._formulas.far}
            terms = evaluate((each.term for each in sums), known | there, self._arithmetic)
            for variable, each, term in zip(self._around, sums, terms, strict=True):
                product = self._load(weights, _INDEX(each.weights * WIDTH)) * term
                builder.store((product + Lanes(builder, builder.load(variable))).value, variable)
        pairs = zip(sums, self._around, strict=True)
        return {each.symbol: Lanes(builder, builder.load(variable)) for each, variable in pairs}


@cache
def _compiled(formulas: Formulas, sets: int) -> Callable[..., None]:
    @intrinsic
    def emit(_typing: Any, tables: Any, nodes: Any, count: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, given: Any) -> None:
            ends, slots, weights, runs, *rest = (
                context.make_array(kind)(context, builder, builder.extract_value(given[0], k)).data
                for k, kind in enumerate(tables)
            )
            graph = [ends, slots, weights, given[1]]
            _Emitter(builder, formulas, sets, graph).runs(runs, given[2], *rest)

        return types.void(tables, nodes, count), generate

    def sweep(tables: Any, nodes: int, count: int) -> None:
        emit(tables, nodes, count)

    return kernel(sweep, hashlib.sha256(repr((formulas, sets)).encode()).hexdigest()[:16])


class Sweep:
    """A compiled pass, with the arrays that it works on in each of its stages.

    Every array must reach to the end of the last batch. One that slots read must also be finite
    from WIDTH places before its start to WIDTH places past the last neighbour.
    """

    def __init__(
        self, formulas: Formulas, graph: Slots, arrays: Sequence[Mapping[Term, Floats]]
    ) -> None:
        self._formulas, self._graph = formulas, graph
        self._kernel = _compiled(formulas, graph.weights.shape[1])
        # The kernel gets bare addresses, so these references must keep the arrays alive.
        self._arrays = [[stage[symbol] for symbol in formulas.arrays] for stage in arrays]
        self._addresses = np.array([[a.ctypes.data for a in row] for row in self._arrays], np.int64)
        self._empty = np.repeat([0, -np.inf], [len(formulas.sums), len(formulas.maxima)])
        self._totals = aligned_zeros((len(self._empty), WIDTH))

    def prepare(self, numbers: Mapping[Term, Any], stages: int = 1) -> None:
        """Set each number, to one value or one for each stage. Stages take the arrays in turn."""
        self._numbers = np.empty((stages, len(self._formulas.numbers)))
        for column, symbol in enumerate(self._formulas.numbers):
            self._numbers[:, column] = numbers[symbol]
        self._by_stage = self._addresses[np.arange(stages) % len(self._addresses)]
        self._totals[:] = self._empty[:, None]

    def run(self, runs: Ints, stage: int = 0) -> None:
        """Work through `runs`: rows of a first batch, an end, and a stage counted from `stage`."""
        ends, slots, weights, count = self._graph
        by_stage = self._by_stage[stage:], self._numbers[stage:]
        self._kernel((ends, slots, weights, runs, *by_stage, self._totals), count, len(runs))

    def totals(self) -> tuple[Floats, Floats]:
        """Return the sums and the maxima over all that was run since `prepare`."""
        split = len(self._formulas.sums)
        return self._totals[:split].sum(axis=1), self._totals[split:].max(axis=1)
