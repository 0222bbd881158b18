"""The parameters that a fit estimates, in everyday units, and their priors."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.models.burglary.steady_state import SteadyState

Values = Mapping[str, float]
#: The weights and the values of some peaks of a posterior.
Peaks = Sequence[tuple[float, Values]]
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

    def deviations(self, value: float) -> float:
        """Return how many of the prior's standard deviations `value` lies above its mean."""
        low, high = self._scaled(self.low), self._scaled(self.high)
        return (self._scaled(value) - (low + high) / 2) * 2 * Z90 / (high - low)

    def _scaled(self, value: float) -> float:
        return value if self.low < 0 else -math.log(1 / value - 1 / self.ceiling)


CONTAGION = (
    STRENGTH := Parameter("strength", "B̄/A where crime is at the city's mean", "", 0.02, 0.4, 1.0),
    _FADING := Parameter("fading", "A burglary's effect lasts", "days", 4.0, 200.0),
    _REACH := Parameter("reach", "A burglary's effect reaches", "m", 100.0, 2500.0),
)
#: Beside burglars who come back, B is only a part of contagion, in the streets around a burglary.
#: Without a ceiling on its reach the two can swap roles, so that B goes further than any burglar.
_LOCAL_CONTAGION = (
    replace(STRENGTH, low=0.01, high=0.3),
    _FADING,
    replace(_REACH, high=750.0, ceiling=1000.0),
)
#: The burglars of the paper's model, who search until they strike, and then leave for good.
SEARCHERS = (
    Parameter("eta", "η: the effect's spreading over the burglars'", "", 0.01, 0.3, ceiling=1.0),
    Parameter("lifetime", "A burglar looks for a house for", "days", 15.0, 730.0),
)
#: The burglars who give up and come back. Records say nothing of `GIVING_UP`, so no fit varies it.
OUTINGS = (
    JOURNEY := Parameter("journey", "The scale of a burglar's journey", "m", 200.0, 8000.0),
    Parameter("returning_share", "Share of outings that are returns", "", 0.05, 0.8, ceiling=0.95),
    Parameter("rest", "A burglar rests before returning for", "days", 3.0, 90.0),
    GIVING_UP := Parameter("giving_up_share", "Share of outings given up", "", 0.1, 0.9, 1.0),
)
#: The assumed length of an outing, where crime is at the city's mean.
_OUTING_DAYS = 1.0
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


def has_outings(values: Values) -> bool:
    """Tell the values of the model whose burglars give up and come back from the paper's."""
    return JOURNEY.name in values


def _attractiveness(values: Values) -> float:
    """Return A where crime is at the city's mean: the rate at which a search ends in a burglary."""
    return (1 - values.get(GIVING_UP.name, 0.0)) * values["fading"] / values["lifetime"]


def mean_crime(values: Values) -> float:
    """Return the city's mean crime rate ρA, in model units."""
    successes = 1 - values.get(GIVING_UP.name, 0.0)
    return values["strength"] * successes * values["fading"] / values["lifetime"]


def steady_state(values: Values, rate: Floats, spread: Floats) -> SteadyState:
    """Return the paper's steady state whose crime is proportional to the map `rate`, of mean 1.

    `spread` is the steady dynamic attractiveness B̄, divided by the city's mean crime rate.
    """
    return SteadyState.of(rate, spread, mean_crime(values), _attractiveness(values))


def completed(values: Values) -> Values:
    """Add the `lifetime` and the `eta` that follow from a journey, if the values have one."""
    if not has_outings(values):
        return values
    # η is at most 1, so outings longer than this could not go with so short a journey.
    longest = values["fading"] * (values["journey"] / values["reach"]) ** 2
    lifetime = min(_OUTING_DAYS, longest)
    return {**values, "eta": lifetime / longest, "lifetime": lifetime}


@dataclass(frozen=True)
class Space:
    """The parameters of a fit. A point gives each in standard deviations of its prior.

    `stated` holds the values that the user gave, whose parameters are not among `parameters`.
    """

    parameters: tuple[Parameter, ...]
    stated: Values

    @classmethod
    def of(cls, covariates: Iterable[str], stated: Values, *, is_classic: bool) -> Self:
        model = (*CONTAGION, *SEARCHERS) if is_classic else (*_LOCAL_CONTAGION, *OUTINGS)
        powers = (covariate(k, label) for k, label in enumerate(covariates))
        return cls((*(p for p in model if p.name not in stated), *BACKGROUND, *powers), stated)

    @property
    def is_classic(self) -> bool:
        return any(each.name == "lifetime" for each in self.parameters)

    def indices(self, wanted: Iterable[Parameter]) -> tuple[int, ...]:
        names = {each.name for each in wanted}
        return tuple(k for k, each in enumerate(self.parameters) if each.name in names)

    def moved(self, point: Floats, values: Values) -> Floats:
        """Return `point`, with the parameters that `values` names set to those values."""
        pairs = zip(self.parameters, point, strict=True)
        return np.round(
            [p.deviations(values[p.name]) if p.name in values else z for p, z in pairs], 6
        )

    def values(self, point: Floats, *, has_contagion: bool) -> Values:
        found = {p.name: p.value(z) for p, z in zip(self.parameters, point.tolist(), strict=True)}
        if not has_contagion:
            found |= {name: 0.0 for name in ("strength", "returning_share") if name in found}
        return completed({**found, **self.stated})
