"""The result of a fit: its parameters' values and intervals, and sets of values drawn from them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from hpccrime.arrays import Flags, Floats
from hpccrime.fitting.parameters import (
    CONTAGION,
    GIVING_UP,
    OUTINGS,
    SEARCHERS,
    Z90,
    Parameter,
    Space,
    Values,
)

#: Contagion improves forecasts if it raises the log likelihood by more than this. Slow local trends
#: do so too, so only the test of near repeats can show that contagion is real.
EVIDENCE = 6.0
_NEAR_REPEATS = "Share of burglaries drawn by the effect of earlier ones"


@dataclass(frozen=True)
class Estimate:
    """The result of a fit. `point` and `covariance` are in standard deviations of the priors.

    `near_repeats` holds the share of near repeats, then the ends of its 90% interval. `gain` is the
    log likelihood that contagion adds to the background alone. `is_confirmed` tells whether the
    test of near repeats found any; fits of format 1 had no such test.
    """

    space: Space
    point: Floats
    covariance: Floats
    determined: tuple[bool, ...]
    near_repeats: tuple[float, float, float]
    gain: float
    log_score: float
    has_converged: bool
    is_confirmed: bool = True
    #: Weakens a set of values that would make this fit's city unstable.
    kept_stable: Callable[[Values], Values] = field(default=dict, compare=False)

    def to_json(self) -> dict[str, Any]:
        """Return the estimate for storage, with the priors, since `point` is relative to them."""
        priors = [{k: v for k, v in vars(p).items() if v != np.inf} for p in self.space.parameters]
        plain = ("determined", "near_repeats", "gain", "log_score", "has_converged", "is_confirmed")
        return {
            "parameters": priors,
            "stated": dict(self.space.stated),
            "point": self.point.tolist(),
            "covariance": self.covariance.tolist(),
        } | {name: getattr(self, name) for name in plain}

    @classmethod
    def from_json(cls, parameters: Any, point: Any, covariance: Any, **rest: Any) -> Self:
        space = Space(tuple(Parameter(**each) for each in parameters), rest.pop("stated", {}))
        return cls(space, np.array(point), np.array(covariance), **rest)

    @property
    def has_contagion(self) -> bool:
        return self.gain > EVIDENCE and self.is_confirmed

    def values(self) -> Values:
        """Return the values for forecasts, whose contagion may only be following local trends."""
        return self.space.values(self.point, has_contagion=self.gain > EVIDENCE)

    @cached_property
    def _claims(self) -> tuple[Floats, Floats, Flags]:
        """The point, its covariance, and which parameters are determined. Without contagion,
        nothing is known of its parameters and the burglars' beyond their priors."""
        is_known = np.ones(len(self.point), bool)
        if not self.has_contagion:
            is_known[list(self.space.indices([*CONTAGION, *SEARCHERS, *OUTINGS]))] = False
        covariance = np.where(np.outer(is_known, is_known), self.covariance, np.eye(len(is_known)))
        return self.point * is_known, covariance, is_known & self.determined

    def _claimed_values(self, point: Floats) -> Values:
        return self.space.values(point, has_contagion=self.has_contagion)

    def central(self) -> Values:
        """Return the fit's own values for a case or a scenario."""
        return self._claimed_values(self._claims[0])

    def with_giving_up(self, share: float) -> Values | None:
        """Return `central` with another share of outings given up; None in the paper's model."""
        if self.space.is_classic:
            return None
        return self.kept_stable({**self.central(), GIVING_UP.name: share})

    def members(self, count: int) -> Iterator[Values]:
        """Draw sets of values from the posterior without end, in Latin hypercubes of `count`."""
        from scipy.stats import norm, qmc

        centre, covariance, is_determined = self._claims
        # A fit of the paper's model holds runaway parameters fixed, so their posterior is unknown.
        has_posterior = is_determined | (not self.space.is_classic)
        cubes = qmc.LatinHypercube(len(centre), scramble=False, seed=1)
        while True:
            normal = norm.ppf(cubes.random(count))
            points = centre + normal @ np.linalg.cholesky(covariance).T
            for point in np.where(has_posterior, points, normal):
                yield self.kept_stable(self._claimed_values(point))

    def table(self) -> dict[str, dict[str, Any]]:
        """Return what fit.json has under `parameters`."""
        (point, covariance, determined), values = self._claims, self.central()
        share, low, high = self.near_repeats
        is_found = self.has_contagion
        rows = {
            "near_repeat_share": _row(Parameter("", _NEAR_REPEATS, "", 0, 1), share * is_found)
            | {"determined": bool(determined[0]) or not is_found, "prior": None}
            | {"interval": [low * is_found, high]}
        }
        for each, z, deviation, is_determined in zip(
            self.space.parameters, point, np.sqrt(np.diag(covariance)), determined, strict=True
        ):
            rows[each.name] = _row(each, values[each.name]) | {"determined": bool(is_determined)}
            if is_determined or (is_found and not self.space.is_classic and each != GIVING_UP):
                ends = (float(z + side * Z90 * deviation) for side in (-1, 1))
                rows[each.name]["interval"] = [each.value(end) for end in ends]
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
