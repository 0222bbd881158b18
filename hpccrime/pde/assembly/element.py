"""Lagrange elements on the reference cell, tabulated for the kernels."""

from dataclasses import dataclass

import basix
import basix.ufl
import numpy as np

from hpccrime.arrays import Floats, Ints


@dataclass(frozen=True)
class Element:
    corners: int
    degree: int

    @property
    def cell(self) -> str:
        return "triangle" if self.corners == 3 else "quadrilateral"

    @property
    def quadrature_degree(self) -> int:
        """The degree that integrates ρ·A·φ exactly. It is also used for the rational term ∇A/A."""
        return 3 * self.degree

    def ufl(self, shape: tuple[int, ...] = ()) -> object:
        variant = basix.LagrangeVariant.equispaced
        return basix.ufl.element("P", self.cell, self.degree, lagrange_variant=variant, shape=shape)

    def _basix(self) -> basix.finite_element.FiniteElement:
        cell, variant = basix.CellType[self.cell], basix.LagrangeVariant.equispaced
        return basix.create_element(basix.ElementFamily.P, cell, self.degree, variant)

    def nodes(self) -> Ints:
        """Return the nodes' reference coordinates times the degree, in DOLFINx's order."""
        return np.rint(self._basix().points * self.degree).astype(int)

    def tables(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the quadrature weights, and φ, ∂φ/∂X and ∂φ/∂Y by point and basis function."""
        points, weights = basix.make_quadrature(basix.CellType[self.cell], self.quadrature_degree)
        # Round values that are nearly whole, so that the compiler can simplify factors 0 and ±1.
        values = self._basix().tabulate(1, points)[..., 0]
        values = np.where(np.abs(values - np.rint(values)) < 1e-13, np.rint(values), values)
        return np.array(weights), values[0].copy(), values[1].copy(), values[2].copy()
