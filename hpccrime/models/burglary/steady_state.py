"""The fields that make a given map of the crime rate c a steady state of the burglary model.

With A = κ c^⅓, ρ = c/A and g = c, ρ is proportional to A², so the burglars' flux is 0 and ρA = c.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hpccrime.arrays import Floats

#: Aˢᵗ = A − B̄ is clipped to at least this fraction of A. Where clipped, the state is not steady.
LEAST_STATIC = 0.05


@dataclass(frozen=True)
class SteadyState:
    """The parameters Aˢᵗ and g, and the fields B̄ and ρ, of a steady state, in model units."""

    static_attractiveness: Floats
    generation: Floats
    dynamic_attractiveness: Floats
    density: Floats

    @classmethod
    def of(cls, rate: Floats, spread: Floats, mean_crime: float, attractiveness: float) -> Self:
        """Return the steady state whose crime rate is `mean_crime * rate`.

        `spread` solves s − ∇·(η∇s) = `rate`, and `attractiveness` is A where `rate` is 1.
        """
        A, B, crime = attractiveness * np.cbrt(rate), mean_crime * spread, mean_crime * rate
        return cls(np.maximum(A - B, LEAST_STATIC * A), crime, B, crime / A)

    def near_repeat_share(self, areas: Floats) -> float:
        """Return the share of burglaries that earlier ones caused: B̄/A, weighted by crime."""
        A = self.static_attractiveness + self.dynamic_attractiveness
        return float(np.average(self.dynamic_attractiveness / A, weights=self.generation * areas))
