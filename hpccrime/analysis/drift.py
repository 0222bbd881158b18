"""Tells whether a run of a fitted city has left the map of crime that it was fitted to."""

import numpy as np

from hpccrime.analysis.units import burglaries_per_crime
from hpccrime.arrays import Floats
from hpccrime.errors import InputError
from hpccrime.fields.coefficients import Sampler, acting
from hpccrime.settings.quantities import YEAR, seconds
from hpccrime.storage.results import Results

#: The shares by which the city's total, and that of any district, may differ from the fit's. The
#: mesh blurs a district's total by up to 5% more.
CITY_LIMIT, DISTRICT_LIMIT = 0.05, 0.10
#: The burglaries a year of the smallest district that is held to its limit.
SMALLEST_DISTRICT = 50.0
#: The limits are for totals over time. A steady drift ends at twice its mean, so a single moment
#: may be this many times further off.
_MOMENT_SLACK = 2.0
#: A node is in a new hotspot if it has this many times its fitted crime, and B is over this share
#: of its A, so that it feeds itself. Such nodes count once they add this many burglaries a year.
_HOTSPOT_FACTOR, _SELF_MADE, _HOTSPOT_YEARLY = 3.0, 0.5, 10.0


def worst_district(fitted: Floats, found: Floats) -> float:
    """Return the largest relative error of `found` in any district, whatever its shape.

    Both maps are in burglaries a year at each node. No district errs by more than the smallest one
    that can be put together from the nodes that err most, in one direction.
    """
    excess, size = found - fitted, min(SMALLEST_DISTRICT, float(fitted.sum()))
    rising = np.argsort(excess / np.maximum(fitted, 1e-12))
    errors = [
        np.interp(size, np.r_[0, fitted[order].cumsum()], np.r_[0, excess[order].cumsum()])
        for order in (rising, rising[::-1])
    ]
    return float(np.abs(errors).max() / size)


class FittedMap:
    """The fit's map at the nodes of a baseline: its crime at time 0, scaled to the fit's total."""

    def __init__(self, baseline: Results) -> None:
        units, factor = baseline.case.units, burglaries_per_crime(baseline)
        if not (units.time and units.burglaries_per_year and factor):
            raise InputError(f"{baseline.path} is no run of a fitted city. Run the scenario anew.")
        self._baseline = baseline
        self._to_yearly = baseline.weights * factor * YEAR / seconds(units.time)
        start = baseline.weights * baseline.field("crime_rate", 0.0)
        self._yearly = start * units.burglaries_per_year / start.sum()

    def _distance(self, crime_rate: Floats) -> float:
        """Return how far a crime rate in model units is from this map, where 1 is at a limit."""
        found = self._to_yearly * crime_rate
        of_city = abs(float(found.sum() / self._yearly.sum()) - 1)
        return max(of_city / CITY_LIMIT, worst_district(self._yearly, found) / DISTRICT_LIMIT)

    def holds_at_a_moment(self, crime_rate: Floats) -> bool:
        return self._distance(crime_rate) <= _MOMENT_SLACK

    def holds_throughout(self) -> bool:
        """Return whether the finished baseline kept to this map at each saved time, and in its
        totals from its start, and from each start and end of an intervention, which it saved."""
        run = self._baseline
        starts = (0.0, *(time for time in run.case.output.at or () if time < run.times[-1] - 1e-6))
        return all(
            self._distance(run.average("crime_rate", start)) <= 1 for start in starts
        ) and all(self.holds_at_a_moment(run.field("crime_rate", time)) for time in run.times)

    def has_new_hotspots(self, planned: Results) -> bool:
        """Return whether a run with the plan grew hotspots that the city does not have. A lower Aˢᵗ
        can do that, as it raises B's share of A. Crime that is only displaced does not count."""
        sampler = Sampler(planned.case, planned.inputs, planned.nodes())
        for time in planned.times[1:]:
            before = acting(planned.case, time * (1 - 1e-9))
            (static,) = sampler.coefficients(before, time, ["static_attractiveness"]).values()
            found = self._to_yearly * planned.field("crime_rate", time)
            is_hot = found > _HOTSPOT_FACTOR * self._yearly
            is_hot &= static < (1 - _SELF_MADE) * planned.field("A", time)
            if (found - self._yearly)[is_hot].sum() > _HOTSPOT_YEARLY:
                return True
        return False
