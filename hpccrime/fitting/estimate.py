"""The result of a fit: its parameters' values and intervals, and sets of values drawn from them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.fitting.parameters import (
    CONTAGION,
    GIVING_UP,
    OUTINGS,
    SEARCHERS,
    Parameter,
    Peaks,
    Space,
    Values,
)
from hpccrime.fitting.posterior import Posterior

#: Contagion improves forecasts if it raises the log likelihood by more than this. Slow local trends
#: do so too, so only the test of near repeats can show that contagion is real.
EVIDENCE = 6.0
_NEAR_REPEATS = "Share of burglaries drawn by the effect of earlier ones"


@dataclass(frozen=True)
class Estimate:
    """The result of a fit. Its `posterior` is in standard deviations of the priors.

    `near_repeats` holds the share of near repeats, then the ends of its 90% interval. `gain` is the
    log likelihood that contagion adds to the background alone. `is_confirmed` tells whether the
    test of near repeats found any; fits of format 1 had no such test.
    """

    space: Space
    posterior: Posterior
    determined: tuple[bool, ...]
    near_repeats: tuple[float, float, float]
    gain: float
    log_score: float
    has_converged: bool
    is_confirmed: bool = True
    #: Weakens a set of values that would make this fit's city unstable.
    kept_stable: Callable[[Values], Values] = field(default=dict, compare=False)

    def to_json(self) -> dict[str, Any]:
        """Return the estimate for storage, with the priors, since points are relative to them."""
        priors = [{k: v for k, v in vars(p).items() if v != np.inf} for p in self.space.parameters]
        plain = ("determined", "near_repeats", "gain", "log_score", "has_converged", "is_confirmed")
        return {
            "parameters": priors,
            "stated": dict(self.space.stated),
            "point": self.posterior.peaks[0].tolist(),
            "other_peaks": self.posterior.peaks[1:].tolist(),
            "weights": self.posterior.weights.tolist(),
            "covariance": self.posterior.covariance.tolist(),
        } | {name: getattr(self, name) for name in plain}

    @classmethod
    def from_json(cls, parameters: Any, point: Any, covariance: Any, **rest: Any) -> Self:
        space = Space(tuple(Parameter(**each) for each in parameters), rest.pop("stated", {}))
        peaks, weights = [point, *rest.pop("other_peaks", ())], rest.pop("weights", [1.0])
        return cls(space, Posterior(*map(np.array, (peaks, weights, covariance))), **rest)

    @property
    def has_contagion(self) -> bool:
        return self.gain > EVIDENCE and self.is_confirmed

    def values(self) -> Values:
        """Return the values for forecasts, whose contagion may only be following local trends."""
        return self.space.values(self.posterior.peaks[0], has_contagion=self.gain > EVIDENCE)

    def other_peaks(self) -> Peaks:
        """Return the posterior's lower peaks, which forecasts average with `values`."""
        return [
            (float(weight), self.kept_stable(self.space.values(point, has_contagion=True)))
            for weight, point in zip(
                self.posterior.weights[1:], self.posterior.peaks[1:], strict=True
            )
        ]

    @cached_property
    def _unknown(self) -> tuple[int, ...]:
        """Without contagion, nothing is known of its parameters or the burglars' but the priors."""
        return () if self.has_contagion else self.space.indices([*CONTAGION, *SEARCHERS, *OUTINGS])

    def _claimed_values(self, point: Floats) -> Values:
        return self.space.values(point, has_contagion=self.has_contagion)

    def central(self) -> Values:
        """Return the fit's own values for a case or a scenario."""
        return self._claimed_values(self.posterior.forgetting(self._unknown).peaks[0])

    def with_giving_up(self, share: float) -> Values | None:
        """Return `central` with another share of outings given up; None in the paper's model."""
        if self.space.is_classic:
            return None
        return self.kept_stable({**self.central(), GIVING_UP.name: share})

    def members(self, count: int) -> Iterator[Values]:
        """Draw sets of values from the posterior without end, in Latin hypercubes of `count`."""
        # A fit of the paper's model holds runaway parameters fixed, so their posterior is unknown.
        from_prior = ~np.array(self.determined) & self.space.is_classic
        for point in self.posterior.forgetting(self._unknown).draws(count, from_prior):
            yield self.kept_stable(self._claimed_values(point))

    def table(self) -> dict[str, dict[str, Any]]:
        """Return what fit.json has under `parameters`."""
        determined = [is_it and k not in self._unknown for k, is_it in enumerate(self.determined)]
        values = self.central()
        share, low, high = self.near_repeats
        is_found = self.has_contagion
        rows = {
            "near_repeat_share": _row(Parameter("", _NEAR_REPEATS, "", 0, 1), share * is_found)
            | {"determined": determined[0] or not is_found, "prior": None}
            | {"interval": [low * is_found, high]}
        }
        claimed = self.posterior.forgetting(self._unknown)
        for k, each in enumerate(self.space.parameters):
            rows[each.name] = row = _row(each, values[each.name]) | {"determined": determined[k]}
            if determined[k] or not (self.space.is_classic or each == GIVING_UP):
                row["interval"] = [*map(each.value, claimed.interval(k))]
                if not row[
                    "estimate"
                ]:  # Contagion that was not found may yet be as high as fitted.
                    row["interval"] = [0.0, each.value(self.posterior.interval(k)[1])]
        if not self.space.is_classic:
            for each in OUTINGS:
                rows.setdefault(each.name, _row(each, values[each.name]))
                rows[each.name]["stated"] = each.name in self.space.stated
            rows |= {p.name: _row(p, values[p.name]) | {"prior": None} for p in SEARCHERS}
        return rows


def _row(parameter: Parameter, value: float) -> dict[str, Any]:
    return {
        "label": parameter.label,
        "unit": parameter.unit,
        "estimate": value,
        "determined": False,
        "interval": None,
        "prior": [parameter.low, parameter.high],
    }
