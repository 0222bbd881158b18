"""The median and the range of an intervention's effect over the members of a scenario."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpccrime.analysis.comparison import ZONES

#: A share is given only of at least this many burglaries.
LEAST_DENOMINATOR = 1.0
#: The displaced share is given only if the region's crime changes by at least this fraction.
_LEAST_CHANGE = 0.01


def value_range(own: float | None, drawn: Sequence[float | None]) -> dict[str, float] | None:
    """Return the value for the fit's `own` parameters, and the 5th percentile, 95th percentile and
    median of the `drawn` members' values. Return None if any of them has no value."""
    values = np.array([own, *drawn], float)
    if np.isnan(values).any():
        return None
    # Hazen's quantiles place the sorted draws at the middles of equal slices of probability.
    low, high, median = np.quantile(values[1:], [0.05, 0.95, 0.5], method="hazen").tolist()
    return {"estimate": float(values[0]), "low": low, "high": high, "median": median}


def zone_figures(effect: dict[str, Any]) -> dict[str, Any]:
    """Return each zone's figures and the displaced share, with None for a share of nearly nothing.

    The displaced share is the part of the region's change that is offset outside it.
    """
    found: dict[str, Any] = {zone: dict(effect[zone]) for zone in ZONES}
    for figures in found.values():
        if figures["baseline"] < LEAST_DENOMINATOR:
            figures["percent"] = None
    change, baseline = found["region"]["change"], found["region"]["baseline"]
    is_clear = abs(change) >= max(LEAST_DENOMINATOR, _LEAST_CHANGE * baseline)
    return found | {"displaced_share": 1 - found["city"]["change"] / change if is_clear else None}


def effect_ranges(own: dict[str, Any], drawn: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Return the range of each figure, given the `effect` for the fit's own and each drawn set."""
    first, *others = every = [zone_figures(each) for each in (own, *drawn)]
    found = {
        zone: {
            k: value_range(v, [each[zone][k] for each in others]) for k, v in first[zone].items()
        }
        for zone in ZONES
    }
    shares = value_range(first["displaced_share"], [each["displaced_share"] for each in others])
    has_one_sign = len({each["region"]["change"] < 0 for each in every}) == 1
    return found | {"displaced_share": shares if has_one_sign else None}
