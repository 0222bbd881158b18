"""The uniform state of burglars who give up and come back, and whether there is one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.equations.definition import Definition
from hpccrime.equations.uniform import Uniform
from hpccrime.models.burglary.theory import Theory, Values
from hpccrime.models.outings.keys import GIVING_UP, REMEDY, REST, RETURNING, Burglars


def smaller_root(a: Any, b: Any, c: Any) -> Floats:
    """Return the smallest root S ≥ 0 of aS² + bS = c, for c ≥ 0, or NaN if there is none. For
    c = 0, return the limit as c falls to 0."""
    with np.errstate(all="ignore"):
        root = np.sqrt(np.square(b) + 4 * a * c)
        return np.where(b > 0, 2 * c / (b + root), np.where(a > 0, (root - b) / (2 * a), np.nan))


def uniform_crime(static: Any, arrivals: Any, giving_up: Any, returning: Any) -> Floats:
    """Solve S = p(g + nS), with p = A/(A + μ) and A = Aˢᵗ + S. NaN means that S has no bound."""
    b = static * (1 - returning) + giving_up - arrivals
    return smaller_root(1 - returning, b, static * arrivals)


class OutingsTheory(Theory):
    """Adds the outings to the theory of another model.

    Without `has_formula`, that model has a user's equations, of whose uniform state
    `uniform_crime` gives only a first guess.
    """

    def __init__(
        self, base: Theory, definition: Definition, keys: Burglars, *, has_formula: bool
    ) -> None:
        super().__init__(definition, ())
        self._base, self._keys, self._has_formula = base, keys, has_formula

    def values_at_rest(self, values: Values, own_fields: Values) -> Values:
        return self._base.values_at_rest(values, own_fields) | {REST: np.asarray(self._keys.wait)}

    def wavenumbers(self, rectangle: tuple[float, float] | None, all_of_them: Floats) -> Floats:
        return self._base.wavenumbers(rectangle, all_of_them)

    def _crime(self, values: Values) -> Floats:
        # A guard that slows burglaries leaves the burglars more time in which to give up.
        unguarded, static = self._base.unguarded(values), values["static_attractiveness"]
        arrivals, giving_up = values["generation"] * unguarded, values[GIVING_UP] / unguarded
        return uniform_crime(static, arrivals, giving_up, values[RETURNING])

    def guess(self, values: Values) -> list[Any]:
        crime = self._crime(values)
        if not self._has_formula:
            crime = np.where(np.isnan(crime), values["generation"], crime)
        # The other model has the same fields at the generation that gives it this much crime.
        alike = values | {"generation": crime / self._base.unguarded(values)}
        return [*self._base.guess(alike), values[RETURNING] * values[REST] * crime]

    def runaway_share(self, values: Values) -> float:
        return float(np.isnan(self._crime(values)).mean()) * self._has_formula

    def runaway_sentence(self, share: float) -> str:
        cause = "burglars.returning is 1 or more, and too few burglars give up"
        if share == 1:
            return f"There is no uniform state, and crime grows without bound: {cause}. {REMEDY}"
        return (
            f"On {max(share, 0.01):.0%} of the area there is no uniform state: {cause}. Crime "
            "grows without bound there, unless enough burglars and attractiveness spread away."
        )

    def conclude(
        self,
        sentence: str,
        values: Values,
        waves: Floats,
        unstable_share: float,
        uniform: Callable[[Values], Uniform],
    ) -> tuple[str, dict[str, Any]]:
        sentence, figures = self._base.conclude(sentence, values, waves, unstable_share, uniform)
        if not self._has_formula:
            return sentence, figures
        crime, returning = float(self._crime(values)), float(values[RETURNING])
        rate = float((values["static_attractiveness"] + crime) * self._base.unguarded(values))
        p = rate / (rate + giving_up) if (giving_up := float(values[GIVING_UP])) else 1.0
        sentence += (
            f" In the uniform state the crime rate is {crime:.5g}, and {100 * p:.3g}% of outings "
            "end in a burglary."
        )
        elasticity = (1 - p) / (1 - returning * p) if returning * p < 1 else None
        if elasticity:
            sentence += f" If A is 1% lower everywhere, crime is {elasticity:.3g}% lower."
        own = {"crime_rate": crime, "giving_up_share": 1 - p, "returning_share": returning * p}
        return sentence, figures | own | {"elasticity": elasticity}
