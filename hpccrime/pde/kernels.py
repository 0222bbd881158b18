"""Compiled Galerkin assembly of the forms in `forms.py`, specialised for each element."""

from collections.abc import Callable
from enum import IntEnum
from functools import cache

import numba

from hpccrime.arrays import Floats, Ints
from hpccrime.pde.element import Element
from hpccrime.pde.jit import kernel, on_stack

#: Cells are gathered this many at a time, so that the arithmetic runs on SIMD lanes.
_LANES = 32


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


@cache
def load_kernel(element: Element, load: Load) -> Callable[..., None]:
    weights, phi, phi_x, phi_y = element.tables()
    points, nodes = phi.shape
    spreads, drifts = load == Load.ATTRACTIVENESS, load == Load.DENSITY
    room, shape_room = 6 * nodes * _LANES, 4 * _LANES

    def assemble(
        cells: Ints, metric: Floats, s: Floats, rho: Floats, A: Floats, B: Floats, eta: Floats, out: Floats
    ) -> None:
        at = numba.carray(on_stack(room), (6, nodes, _LANES))
        shape = numba.carray(on_stack(shape_room), (4, _LANES))
        at[:] = 1.0
        shape[:] = 0.0
        out[:] = 0.0
        for first in range(0, len(cells), _LANES):
            lanes = min(_LANES, len(cells) - first)
            for lane in range(lanes):
                cell = numba.uint64(first + lane)
                for i in range(4):
                    shape[i, lane] = metric[i, cell]
                for i in range(nodes):
                    node = cells[cell, i]
                    at[0, i, lane], at[1, i, lane] = rho[node], A[node]
                    if spreads or drifts:
                        at[2, i, lane] = s[node]
                    if spreads:
                        at[3, i, lane], at[4, i, lane] = B[node], eta[node]
            for i in range(nodes):
                for lane in range(_LANES):
                    at[5, i, lane] = 0.0
            for q in range(points):
                for lane in range(_LANES):
                    rho_q = A_q = s_q = eta_q = u_x = u_y = A_x = A_y = 0.0
                    for i in range(nodes):
                        rho_q += phi[q, i] * at[0, i, lane]
                        A_q += phi[q, i] * at[1, i, lane]
                        s_q += phi[q, i] * at[2, i, lane]
                        eta_q += phi[q, i] * at[4, i, lane]
                        u_x += phi_x[q, i] * at[3 if spreads else 0, i, lane]
                        u_y += phi_y[q, i] * at[3 if spreads else 0, i, lane]
                        A_x += phi_x[q, i] * at[1, i, lane]
                        A_y += phi_y[q, i] * at[1, i, lane]
                    if spreads:
                        value = s_q + rho_q * A_q
                        u_x, u_y = max(eta_q, 0.0) * u_x, max(eta_q, 0.0) * u_y
                    elif drifts:
                        value = s_q - rho_q * A_q
                        pull = 2 * rho_q / A_q
                        u_x, u_y = u_x - pull * A_x, u_y - pull * A_y
                    else:
                        value, u_x, u_y = rho_q * A_q, 0.0, 0.0
                    value *= weights[q] * shape[0, lane]
                    flux_x = weights[q] * (shape[1, lane] * u_x + shape[2, lane] * u_y)
                    flux_y = weights[q] * (shape[2, lane] * u_x + shape[3, lane] * u_y)
                    for i in range(nodes):
                        at[5, i, lane] += value * phi[q, i]
                        if spreads or drifts:
                            at[5, i, lane] -= flux_x * phi_x[q, i] + flux_y * phi_y[q, i]
            for lane in range(lanes):
                for i in range(nodes):
                    out[cells[numba.uint64(first + lane), i]] += at[5, i, lane]

    return kernel(assemble, f"_{element.cell}{element.degree}_{load.name}")


@cache
def matrix_kernel(element: Element) -> Callable[..., None]:
    """Every block is ∫mφⱼφᵢ + (k∇φⱼ + φⱼw∇A)·∇φᵢ, for some m, k and w."""
    weights, phi, phi_x, phi_y = element.tables()
    points, nodes = phi.shape
    room = nodes * nodes

    def assemble(
        cells: Ints, metric: Floats, slots: Ints, block: int, c: float,
        rho: Floats, A: Floats, eta: Floats, d: Floats, out: Floats,
    ) -> None:  # fmt: skip
        local = numba.carray(on_stack(room), (nodes, nodes))
        out[:] = 0.0
        for cell in range(len(cells)):
            for i in range(nodes):
                for j in range(nodes):
                    local[i, j] = 0.0
            for q in range(points):
                rho_q = A_q = eta_q = A_x = A_y = 0.0
                for i in range(nodes):
                    node = cells[cell, i]
                    rho_q += phi[q, i] * rho[node]
                    A_q += phi[q, i] * A[node]
                    eta_q += phi[q, i] * eta[node]
                    A_x += phi_x[q, i] * A[node]
                    A_y += phi_y[q, i] * A[node]
                for j in range(nodes):
                    d_j = d[cells[cell, j]]
                    if block == 0:
                        m, k, w = c + 1 - rho_q * d_j, max(eta_q, 0.0), 0.0
                    elif block == 1:
                        m, k, w = -A_q, 0.0, 0.0
                    elif block == 2:
                        m, k, w = rho_q * d_j, -2 * rho_q * d_j / A_q, 2 * rho_q * d_j / A_q**2
                    else:
                        m, k, w = c + A_q, 1.0, -2 / A_q
                    value = weights[q] * metric[0, cell] * m * phi[q, j]
                    u_x = weights[q] * (k * phi_x[q, j] + w * phi[q, j] * A_x)
                    u_y = weights[q] * (k * phi_y[q, j] + w * phi[q, j] * A_y)
                    flux_x = metric[1, cell] * u_x + metric[2, cell] * u_y
                    flux_y = metric[2, cell] * u_x + metric[3, cell] * u_y
                    for i in range(nodes):
                        local[j, i] += value * phi[q, i] + flux_x * phi_x[q, i] + flux_y * phi_y[q, i]
            for i in range(nodes):
                for j in range(nodes):
                    out[slots[cell, i, j]] += local[j, i]

    return kernel(assemble, f"_{element.cell}{element.degree}")
