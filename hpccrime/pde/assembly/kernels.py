"""Compiled Galerkin assembly, specialised for each element and each equation."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any

from numba.core import types
from numba.extending import intrinsic

from hpccrime.arrays import Floats, Ints
from hpccrime.equations.balance import Equation
from hpccrime.equations.linearised import Response
from hpccrime.jit import kernel
from hpccrime.jit.lanes import WIDTH, Batch, Lanes, arithmetic, combination
from hpccrime.pde.assembly.element import Element
from hpccrime.terms import ZERO, Term, evaluate, leaves, named

Nodal = list[Lanes]
Pair = tuple[Lanes, Lanes]
#: The scalar c in ∂u/∂t ≈ c(u − past). Every other input of a kernel is an array of nodal values.
NEW_WEIGHT = named("weight of the new level")


class Quadrature:
    """Evaluates fields at the quadrature points of a batch of cells, and integrates against φᵢ."""

    def __init__(self, element: Element, metric: list[Lanes]) -> None:
        self.weights, self.phi, self.phi_x, self.phi_y = element.tables()
        self.area, self._xx, self._xy, self._yy = metric

    def values(self, u: Nodal) -> list[Lanes]:
        return [combination(row, u) for row in self.phi]

    def slope(self, along_x: Lanes, along_y: Lanes) -> Pair:
        """Multiply a gradient on the reference cell by the cell's metric, |J| J⁻¹J⁻ᵀ."""
        return self._xx * along_x + self._xy * along_y, self._xy * along_x + self._yy * along_y

    def slopes(self, u: Nodal) -> list[Pair]:
        rows = zip(self.phi_x, self.phi_y, strict=True)
        return [self.slope(combination(x, u), combination(y, u)) for x, y in rows]

    def integrals(self, values: Iterable[Lanes], fluxes: Iterable[Pair] = ()) -> Nodal:
        """Return ∫(value φᵢ + flux·∇φᵢ) for each basis function φᵢ."""
        values, fluxes = list(values), list(fluxes)
        result = [self.area * combination(self.weights * phi, values) for phi in self.phi.T]
        for axis, table in enumerate((self.phi_x, self.phi_y) if fluxes else ()):
            parts = [flux[axis] for flux in fluxes]
            result = [
                r + combination(self.weights * t, parts)
                for r, t in zip(result, table.T, strict=True)
            ]
        return result


class _ElementIntegrals:
    """Computes element vectors and matrices for a batch of cells, from the inputs' nodal values."""

    def __init__(self, at: Quadrature, nodal: dict[Term, Nodal], c: Lanes) -> None:
        self._at, self._nodal, self._c = at, nodal, c
        self._arithmetic = arithmetic(c.builder)
        self._at_points = {leaf: at.values(values) for leaf, values in nodal.items()}

    def _values(self, term: Term, known: dict[Term, Nodal], count: int) -> list[Lanes]:
        rows = ({leaf: values[k] for leaf, values in known.items()} for k in range(count))
        return [evaluate([term], row | {NEW_WEIGHT: self._c}, self._arithmetic)[0] for row in rows]

    def _at_each_point(self, term: Term) -> list[Lanes]:
        return self._values(term, self._at_points, len(self._at.phi))

    def _fluxes(self, equation: Equation) -> list[list[Pair]]:
        each = (
            zip(self._at_each_point(k), self._at.slopes(self._nodal[w]), strict=True)
            for w, k in equation.flux
        )
        return [[(k * x, k * y) for k, (x, y) in pairs] for pairs in each]

    def load(self, equation: Equation) -> Nodal:
        """Return the element load vector, ∫(source φᵢ + flux·∇φᵢ)."""
        fluxes = map(_total, zip(*self._fluxes(equation), strict=True))
        return self._at.integrals(self._at_each_point(equation.source), fluxes)

    def columns(self, response: Response) -> Iterator[Nodal]:
        """Yield one chain-rule term's part of each column j: −∂(load)/∂(the unknown at node j)."""
        at, change, number = self._at, response.change, self._arithmetic["number"]
        sources, spreading = map(self._at_each_point, (change.source, response.spreading))
        drifts = self._fluxes(change)
        for j, rate in enumerate(self._values(-response.rate, self._nodal, at.phi.shape[1])):
            phi, phi_x, phi_y = (table[:, j].tolist() for table in (at.phi, at.phi_x, at.phi_y))
            parts = [[(x * p, y * p) for (x, y), p in zip(d, phi, strict=True)] for d in drifts]
            if response.spreading is not ZERO:
                slopes = map(at.slope, map(number, phi_x), map(number, phi_y))
                parts.append([(k * x, k * y) for k, (x, y) in zip(spreading, slopes, strict=True)])
            fluxes = map(_total, zip(*parts, strict=True))
            yield [rate * each for each in at.integrals(map(Lanes.__mul__, sources, phi), fluxes)]

    def matrix(self, responses: tuple[Response, ...]) -> Nodal:
        """Return the element matrix, summed over its chain-rule terms and flattened row by row."""
        each = ([v for row in zip(*self.columns(r), strict=True) for v in row] for r in responses)
        return [sum(rest, first) for first, *rest in zip(*each, strict=True)]


def _total(vectors: Iterable[Pair]) -> Pair:
    x, y = (sum(rest, first) for first, *rest in zip(*vectors, strict=True))
    return x, y


@cache
def assembly_kernel(
    element: Element, what: Equation | tuple[Response, ...]
) -> tuple[Callable[..., None], list[Term]]:
    """Compile the kernel for a load vector or a Jacobian block. Return it and its nodal inputs.

    The kernel zeroes `out`, then adds each cell's values at `targets`. Arrays must be contiguous.
    """
    terms = what.terms if isinstance(what, Equation) else [t for each in what for t in each.terms]
    inputs = [leaf for leaf in leaves(*terms) if leaf is not NEW_WEIGHT]

    @intrinsic
    def add_batch(_typing: Any, first: Any, c: Any, arrays: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
            structs = (
                context.make_array(kind)(context, builder, builder.extract_value(arguments[2], k))
                for k, kind in enumerate(arrays)
            )
            cells, metric, targets, out, *fields = (each.data for each in structs)
            batch = Batch(builder, arguments[0])
            at = Quadrature(element, batch.by_cell(metric, 4))
            # Structured grids use gathers too: contiguous vector loads would save only 3%.
            gathered = (batch.gather(field, cells, at.phi.shape[1]) for field in fields)
            these = _ElementIntegrals(
                at, dict(zip(inputs, gathered, strict=True)), batch.same(arguments[1])
            )
            values = these.load(what) if isinstance(what, Equation) else these.matrix(what)
            batch.scatter_add(values, out, targets)

        return types.void(first, c, arrays), generate

    def assemble(
        cells: Ints, metric: Floats, targets: Ints, out: Floats, c: float, fields: Any
    ) -> None:
        out[:] = 0.0
        for first in range(0, len(cells), WIDTH):
            add_batch(first, c, (cells, metric, targets, out, *fields))

    return kernel(assemble, hashlib.sha256(repr((element, what)).encode()).hexdigest()[:16]), inputs
