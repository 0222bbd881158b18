"""An intervention's effect over the members of a scenario."""

from typing import Any

import numpy as np

ZONES = ("region", "ring", "rest", "city")


def spread(values: list[float | None]) -> dict[str, float] | None:
    """The first member has the fit's own parameters."""
    if None in values:
        return None
    own, *drawn = numbers = np.array(values, float).tolist()
    # The draws stand at the middles of equal slices of probability.
    low, high = np.quantile(drawn, [0.05, 0.95], method="hazen").tolist()
    return {"estimate": numbers[0], "low": min(low, own), "high": max(high, own)}


def _displaced(effect: dict[str, Any]) -> float | None:
    """The share of the region's change that the rest of the city makes up for."""
    change = effect["region"]["change"]
    return 1 - effect["city"]["change"] / change if abs(change) > 1e-9 else None


def effect_ranges(effects: list[dict[str, Any]]) -> dict[str, Any]:
    """From each member's `comparison.effect`."""
    found = {
        zone: {key: spread([each[zone][key] for each in effects]) for key in effects[0][zone]}
        for zone in ZONES
    }
    return found | {"displaced_share": spread([_displaced(each) for each in effects])}
