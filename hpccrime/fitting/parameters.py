"""The parameters that a fit estimates, in everyday units, and their priors."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hpccrime.arrays import Floats
from hpccrime.models.burglary.steady_state import SteadyState

Values = Mapping[str, float]
#: The half-width of a normal distribution's central 90% interval, in standard deviations.
Z90 = 1.6448536269514722


@dataclass(frozen=True)
class Parameter:
    """A parameter whose prior has 90% of its probability between `low` and `high`.

    The prior is normal in the value's logarithm, in its logit if `ceiling` is finite, or in the
    value itself if `low` is negative.
    """

    name: str
    label: str
    unit: str
    low: float
    high: float
    ceiling: float = math.inf

    def value(self, deviations: float) -> float:
        low, high = self._scaled(self.low), self._scaled(self.high)
        scaled = (low + high) / 2 + deviations * (high - low) / (2 * Z90)
        return scaled if self.low < 0 else 1 / (math.exp(-scaled) + 1 / self.ceiling)

    def _scaled(self, value: float) -> float:
        return value if self.low < 0 else -math.log(1 / value - 1 / self.ceiling)


CONTAGION = (
    Parameter("strength", "B̄/A where crime is at the city's mean", "", 0.02, 0.4, ceiling=1.0),
    Parameter("fading", "A burglary's effect lasts", "days", 4.0, 200.0),
    Parameter("reach", "A burglary's effect reaches", "m", 100.0, 2500.0),
)
BURGLARS = (
    Parameter("eta", "η: the effect's spreading over the burglars'", "", 0.01, 0.3, ceiling=1.0),
    Parameter("lifetime", "A burglar looks for a house for", "days", 15.0, 730.0),
)
#: σ in metres of each Gaussian kernel of the background risk map. 0 means a count by cell.
WIDTHS = (1350, 450, 150, 50, 0)
BACKGROUND = (
    Parameter("memory", "The background remembers", "days", 100.0, 20_000.0),
    *(
        Parameter(f"evidence_{width}", f"Detail of {size} shows after", "burglaries", *prior)
        for width, size, prior in (
            (450, "450 m", (0.03, 30.0)),
            (150, "150 m", (0.1, 100.0)),
            (50, "50 m", (1.0, 1000.0)),
            (0, "one cell", (1.0, 1000.0)),
        )
    ),
)


def covariate(index: int, label: str = "") -> Parameter:
    return Parameter(f"covariate_{index}", f"Power of {label}", "", -2.0, 2.0)


def metres_per_unit(values: Values) -> float:
    """Return the model's length unit: the metres a burglar strays while B decays by 1/e."""
    return values["reach"] / math.sqrt(values["eta"])


def mean_crime(values: Values) -> float:
    """Return the city's mean crime rate ρA, in model units."""
    return values["strength"] * values["fading"] / values["lifetime"]


def steady_state(values: Values, rate: Floats, spread: Floats) -> SteadyState:
    """Return the steady state whose crime rate is proportional to the map `rate`, of mean 1.

    `spread` is the steady dynamic attractiveness B̄, divided by the city's mean crime rate.
    """
    return SteadyState.of(rate, spread, mean_crime(values), values["fading"] / values["lifetime"])


def values_at(parameters: Sequence[Parameter], point: Floats, *, has_contagion: bool) -> Values:
    """Convert a point of the search, in standard deviations of the priors, to parameter values."""
    found = {p.name: p.value(z) for p, z in zip(parameters, point.tolist(), strict=True)}
    return found if has_contagion else found | {"strength": 0.0}
