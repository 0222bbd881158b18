"""The parts of an equation: a source, and a flux that is a sum of gradients."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpccrime.pointwise import Pointwise
from hpccrime.terms import ONE, ZERO, Term, as_term, named, nodal


@dataclass(frozen=True, kw_only=True)
class Balance:
    """The equation ∂u/∂t + ∇·flux = source of one field u, with no flux through the boundary.

    Args:
        source: What is made at a point, less what is lost there.
        flux: A sum of terms like `factor * grad(...)`. Without it, the field does not move.

    Example:
        Diffusion and decay: `Balance(source=-u.G, flux=-0.1 * grad(u.G))`.
    """

    source: Any = 0.0
    flux: Any = None


@dataclass(frozen=True)
class Allocation:
    """A field max(preference − level, 0), with the scalar level set to conserve its integral."""

    preference: Term


def share_above(preference: Any, level: Any) -> Any:
    """Return max(preference − level, 0), for symbolic terms or for arrays."""
    return np.maximum(preference - level, 0)


#: The scalar threshold of an `Allocation`. The solver stores it at every node, like a parameter.
LEVEL = named("the level")
#: A sum of gradients, Σ factor × ∇w, stored as pairs (w, factor).
Gradients = tuple[tuple[Term, Term], ...]


class Flux(Pointwise):
    """A sum of gradients with their factors, as built by `grad` and arithmetic."""

    __array_ufunc__ = None  # This makes a NumPy number times a Flux call `__rmul__`.

    def __init__(self, factors: dict[Term, Term]) -> None:
        self.factors = {leaf: factor for leaf, factor in factors.items() if factor is not ZERO}

    def __add__(self, other: Flux | int) -> Flux:
        if isinstance(other, int | float) and other == 0:
            return self
        if not isinstance(other, Flux):
            raise TypeError("a gradient can be added only to another gradient")
        ours, theirs = self.factors, other.factors
        return Flux({w: ours.get(w, ZERO) + theirs.get(w, ZERO) for w in ours | theirs})

    def __mul__(self, other: Any) -> Flux:
        if isinstance(other, Flux):
            raise TypeError("two gradients cannot be multiplied")
        return Flux({leaf: as_term(other) * factor for leaf, factor in self.factors.items()})

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Flux:
        return self * -1

    def __sub__(self, other: Flux) -> Flux:
        return self + -other

    def __rsub__(self, other: int) -> Flux:
        return -self + other

    def __truediv__(self, other: Any) -> Flux:
        return self * (1 / as_term(other))


def grad(value: Any) -> Flux:
    """Return the gradient of a formula, which is first evaluated at the nodes and interpolated."""
    leaf = nodal(as_term(value))
    return Flux({leaf: ONE} if leaf.is_leaf else {})


@dataclass(frozen=True)
class Equation:
    """A checked `Balance` or `Allocation`, with the unknown that it determines.

    An allocation has a `preference` and no ∂u/∂t: its equation says that the source is 0.
    """

    source: Term
    flux: Gradients = ()
    unknown: Term = ZERO
    preference: Term | None = None

    @property
    def keeps_total(self) -> bool:
        return self.source is ZERO or self.preference is not None

    @property
    def terms(self) -> list[Term]:
        return [self.source, *(each for pair in self.flux for each in pair)]
