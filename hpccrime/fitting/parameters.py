"""The numbers that a fit looks for, in plain units, and what is believed of each beforehand."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hpccrime.arrays import Floats

#: By name.
Values = Mapping[str, float]
#: Deviations from the middle to each end of a 90% interval.
Z90 = 1.6448536269514722


@dataclass(frozen=True)
class Parameter:
    """Its prior is normal on the scale that is searched, with 90% between `low` and `high`.

    That scale is the logarithm; the logit for a number below `ceiling`; or the number itself if it
    may be negative.
    """

    name: str
    label: str
    unit: str
    low: float
    high: float
    ceiling: float = math.inf

    def value(self, deviations: float) -> float:
        """So many of the prior's standard deviations from its middle."""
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
#: The deviations, in metres, of the Gaussians that the background is made from, widest first.
#: The last stands for the cell itself.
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
    """How far a burglar wanders while a burglary's effect fades."""
    return values["reach"] / math.sqrt(values["eta"])


def values_at(parameters: Sequence[Parameter], point: Floats, *, has_contagion: bool) -> Values:
    """From a point of the search."""
    found = {p.name: p.value(z) for p, z in zip(parameters, point.tolist(), strict=True)}
    return found if has_contagion else found | {"strength": 0.0}
