"""The fields that make any map of crime a steady state of the model.

With A = κ c^⅓, ρ = c/A and g = c, ρ is proportional to A², so no burglar flows and ρA = c.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.fitting.parameters import Values

#: Where B̄ alone would exceed A, Aˢᵗ keeps this share of it, and the state is not quite at rest.
_LEAST_STATIC = 0.05


@dataclass(frozen=True)
class Steady:
    """In model units."""

    static_attractiveness: Floats
    generation: Floats
    dynamic_attractiveness: Floats
    density: Floats

    @classmethod
    def of(cls, values: Values, rate: Floats, spread: Floats) -> Self:
        """`rate` is crime over the city's mean, and `spread` the B̄ of that rate."""
        root, unit = np.cbrt(rate), mean_crime(values)
        A, B = values["fading"] / values["lifetime"] * root, unit * spread
        return cls(np.maximum(A - B, _LEAST_STATIC * A), unit * rate, B, unit * rate / A)

    def near_repeats(self, areas: Floats) -> float:
        """B̄/A, averaged over the burglaries."""
        shares = self.dynamic_attractiveness / (
            self.static_attractiveness + self.dynamic_attractiveness
        )
        return float(np.average(shares, weights=self.generation * areas))


def mean_crime(values: Values) -> float:
    """The city's mean ρA."""
    return values["strength"] * values["fading"] / values["lifetime"]
