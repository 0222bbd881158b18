"""A model's spatially uniform steady state, and the growth rates of small perturbations of it."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hpccrime.arrays import Array, Floats
from hpccrime.equations.definition import Definition
from hpccrime.terms import ZERO, Term, derivative, evaluate, named, unwrapped

#: A growth rate nearer to 0 than this counts as 0: rounding gives a conserved field such rates.
NEUTRAL = 1e-9


class Uniform:
    """The uniform steady state for each set of parameters, found from a `guess` of each unknown.

    Without `settle`, the equations are linearised about the guess itself, steady or not.
    """

    def __init__(
        self,
        definition: Definition,
        parameters: Mapping[str, Floats],
        guess: Iterable[Any],
        *,
        settle: bool = True,
    ) -> None:
        unknowns, equations = definition.unknowns, definition.equations
        self._size = max(np.size(each) for each in parameters.values())
        self._known = {named(name): np.asarray(each, float) for name, each in parameters.items()}
        sources = [ZERO if each.keeps_total else unwrapped(each.source) for each in equations]
        rates = [derivative(source, u) for source in sources for u in unknowns]
        state = np.column_stack([np.broadcast_to(each, self._size) for each in guess])
        shape, steps = (self._size, len(unknowns), len(unknowns)), np.geomspace(0.5, 1e8, 60)
        with np.errstate(all="ignore"):
            # Use pseudo-time stepping, since Newton's method would not keep conserved totals.
            for step in steps:
                self._known |= dict(zip(unknowns, state.T, strict=True))
                source, self._reaction = self._values(sources), self._values(rates).reshape(shape)
                self.is_found = (np.abs(source) <= 1e-11 * (1 + np.abs(state))).all(axis=1)
                self.is_found |= not settle
                if self.is_found.all():
                    break
                inverse = np.linalg.pinv(np.nan_to_num(np.eye(shape[1]) / step - self._reaction))
                state = state + np.einsum("nij,nj->ni", inverse, source)
            factors = [definition.flux_factor(each, u) for each in equations for u in unknowns]
            self._transport = self._values(factors).reshape(shape)
            self._eliminate_allocations(definition, state)
        self.is_found &= np.isfinite(self._reaction + self._transport).all(axis=(1, 2))
        self.fields = list(self._values(map(unwrapped, definition.fields)).T)

    def _eliminate_allocations(self, definition: Definition, state: Floats) -> None:
        """Eliminate each `Allocation` field from the linearised system: it follows the others."""
        for k, equation in reversed(list(enumerate(definition.equations))):
            if equation.preference is not None:
                slopes = (
                    derivative(unwrapped(equation.preference), u) for u in definition.unknowns
                )
                follows = np.where(state[:, [k]] > 0, self._values(slopes), 0)[:, None]
                self._reaction, self._transport = (
                    np.delete(np.delete(each + each[:, :, [k]] * follows, k, 1), k, 2)
                    for each in (self._reaction, self._transport)
                )

    def roots(self, k: Floats) -> Array:
        """Return the complex growth rates at each wavenumber k, for the first set of parameters."""
        return np.linalg.eigvals(self._reaction[0] + k[:, None, None] ** 2 * self._transport[0])

    def _values(self, terms: Iterable[Term]) -> Floats:
        return np.column_stack(
            [np.broadcast_to(v, self._size) for v in evaluate(terms, self._known)]
        )

    def growth_rates(self, k: Floats) -> Floats:
        """Return the largest growth rate for each set of parameters (row) and wavenumber k
        (column). It is −∞ where no steady state was found."""
        rates, found = np.full((self._size, len(k)), -np.inf), np.flatnonzero(self.is_found)
        for rows in np.array_split(found, 1 + rates.size // 100_000):
            matrices = (
                self._reaction[rows, None] + k[:, None, None] ** 2 * self._transport[rows, None]
            )
            if matrices.shape[-1] > 2:
                rates[rows] = np.linalg.eigvals(matrices).real.max(axis=-1)
                continue
            # The closed formula for 2 × 2 matrices is 30 times faster than LAPACK.
            (a, b), (c, d) = np.moveaxis(matrices, (-2, -1), (0, 1))
            rates[rows] = (a + d) / 2 + np.sqrt(np.maximum((a - d) ** 2 / 4 + b * c, 0))
        return rates
