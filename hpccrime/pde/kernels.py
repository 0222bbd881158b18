"""Compiled Galerkin assembly of the forms in `forms.py`, specialised for each element."""

from collections.abc import Callable, Iterable, Iterator
from enum import IntEnum
from functools import cache
from typing import Any

from numba.core import types
from numba.extending import intrinsic

from hpccrime.arrays import Floats, Ints
from hpccrime.jit import fingerprint, kernel
from hpccrime.pde.element import Element
from hpccrime.pde.lanes import WIDTH, Batch, Lanes, combination

Nodal = list[Lanes]
Pair = tuple[Lanes, Lanes]


class Load(IntEnum):
    """Vectors, with s a source that holds the terms linear in the nodal values."""

    ATTRACTIVENESS = 0  # ∫(s + ρA)v − η∇B·∇v
    DENSITY = 1  # ∫(s − ρA)v − (∇ρ − 2ρ∇A/A)·∇v
    PRODUCT = 2  # ∫ρAv


class Block(IntEnum):
    """Matrices: the derivative of one equation by one field, with c the weight of level n + 1.

    d is the share of A that burglars perceive.
    """

    B_BY_B = 0  # (c + 1)M + K_η − N(ρ)d
    B_BY_RHO = 1  # −N(A)
    RHO_BY_B = 2  # [N(ρ) − ∫2ρ∇(φⱼ/A)·∇φᵢ]d
    RHO_BY_RHO = 3  # cM + K − D(A) + N(A)


class Quadrature:
    """Values at the quadrature points of a batch of cells, and integrals against each φᵢ."""

    def __init__(self, element: Element, metric: list[Lanes]) -> None:
        self.weights, self.phi, self.phi_x, self.phi_y = element.tables()
        self.area, self._xx, self._xy, self._yy = metric

    def values(self, u: Nodal) -> list[Lanes]:
        return [combination(row, u) for row in self.phi]

    def slope(self, along_x: Lanes, along_y: Lanes) -> Pair:
        """A gradient on the reference cell, made ready to multiply another one."""
        return self._xx * along_x + self._xy * along_y, self._xy * along_x + self._yy * along_y

    def slopes(self, u: Nodal) -> list[Pair]:
        rows = zip(self.phi_x, self.phi_y, strict=True)
        return [self.slope(combination(x, u), combination(y, u)) for x, y in rows]

    def integrals(self, values: Iterable[Lanes], fluxes: Iterable[Pair] = ()) -> Nodal:
        """∫value φᵢ + flux·∇φᵢ."""
        values, fluxes = list(values), list(fluxes)
        result = [self.area * combination(self.weights * phi, values) for phi in self.phi.T]
        for axis, table in enumerate((self.phi_x, self.phi_y) if fluxes else ()):
            parts = [flux[axis] for flux in fluxes]
            result = [
                r + combination(self.weights * t, parts)
                for r, t in zip(result, table.T, strict=True)
            ]
        return result


def _load(
    at: Quadrature, load: Load, s: Nodal, rho: Nodal, A: Nodal, B: Nodal, eta: Nodal
) -> Nodal:
    rho_q, A_q = at.values(rho), at.values(A)
    crime = [r * a for r, a in zip(rho_q, A_q, strict=True)]
    if load == Load.PRODUCT:
        return at.integrals(crime)
    if load == Load.ATTRACTIVENESS:
        spread = (e.positive_part() * -1.0 for e in at.values(eta))
        fluxes = [(e * x, e * y) for e, (x, y) in zip(spread, at.slopes(B), strict=True)]
        return at.integrals(map(Lanes.__add__, at.values(s), crime), fluxes)
    pulls = (2.0 * r * a.inverse() for r, a in zip(rho_q, A_q, strict=True))
    fluxes = [
        (pull * A_x - rho_x, pull * A_y - rho_y)
        for pull, (A_x, A_y), (rho_x, rho_y) in zip(
            pulls, at.slopes(A), at.slopes(rho), strict=True
        )
    ]
    return at.integrals(map(Lanes.__sub__, at.values(s), crime), fluxes)


def _columns(
    at: Quadrature, block: Block, c: Lanes, rho: Nodal, A: Nodal, eta: Nodal, d: Nodal
) -> Iterator[Nodal]:
    """Every block is ∫mφⱼφᵢ + (k∇φⱼ + φⱼw∇A)·∇φᵢ, for some m, k and w."""
    fields = list(zip(at.values(rho), at.values(A), at.values(eta), at.slopes(A), strict=True))
    zero = c * 0.0
    for j, d_j in enumerate(d):
        values, fluxes = [], []
        for q, (rho_q, A_q, eta_q, (A_x, A_y)) in enumerate(fields):
            phi, phi_x, phi_y = (float(table[q, j]) for table in (at.phi, at.phi_x, at.phi_y))
            x, y = at.slope(zero + phi_x, zero + phi_y)
            pull = -2.0 * A_q.inverse()
            if block == Block.B_BY_B:
                m, k = c + 1.0 - rho_q * d_j, eta_q.positive_part()
                fluxes.append((k * x, k * y))
            elif block == Block.B_BY_RHO:
                m = A_q * -1.0
            elif block == Block.RHO_BY_B:
                m = rho_q * d_j
                k, w = m * pull, A_q.inverse() * phi
                fluxes.append((k * (x - w * A_x), k * (y - w * A_y)))
            else:
                m = c + A_q
                fluxes.append((x + pull * phi * A_x, y + pull * phi * A_y))
            values.append(m * phi)
        yield at.integrals(values, fluxes)


@intrinsic(prefer_literal=True)
def _add_batch(_typing: Any, variant: Any, first: Any, c: Any, arrays: Any) -> Any:
    corners, degree, name = variant.literal_value.split("-")[:3]
    element = Element(int(corners), int(degree))

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        cells, metric, targets, out, *fields = (
            context.make_array(kind)(context, builder, builder.extract_value(arguments[3], k)).data
            for k, kind in enumerate(arrays)
        )
        batch = Batch(builder, arguments[1])
        at = Quadrature(element, batch.by_cell(metric, 4))
        nodal = [batch.gather(field, cells, at.phi.shape[1]) for field in fields]
        if name in Load.__members__:
            values = _load(at, Load[name], *nodal)
        else:
            columns = _columns(at, Block[name], batch.same(arguments[2]), *nodal)
            values = [value for row in zip(*columns, strict=True) for value in row]
        batch.scatter_add(values, out, targets)

    return types.void(variant, first, c, arrays), generate


@cache
def assembly_kernel(element: Element, name: str) -> Callable[..., None]:
    """Assembles the Load or Block of this name, from the nodal fields that it takes, in order.

    `targets` says where in `out` each cell's values go. All arrays must be contiguous.
    """
    variant = f"{element.corners}-{element.degree}-{name}-{fingerprint(Batch, Element)}"

    def assemble(
        cells: Ints, metric: Floats, targets: Ints, out: Floats, c: float, fields: Any
    ) -> None:
        out[:] = 0.0
        for first in range(0, len(cells), WIDTH):
            _add_batch(variant, first, c, (cells, metric, targets, out, *fields))

    return kernel(assemble, variant)
