"""Model results in days, dates and burglaries."""

import datetime
from typing import Any

from hpccrime.case import quantities
from hpccrime.case.schema import Case
from hpccrime.geometry.coefficients import Sampler
from hpccrime.storage.results import Results


def calendar(case: Case, time: float) -> dict[str, Any]:
    """`days` and `date`, as far as the case's units give them."""
    if case.units.time is None:
        return {}
    days = time * quantities.seconds(case.units.time) / quantities.DAY
    if case.units.start is None or days > (datetime.date.max - case.units.start).days - 1:
        return {"days": days}
    return {
        "days": days,
        "date": (case.units.start + datetime.timedelta(int(days + 1e-6))).isoformat(),
    }


def time_label(case: Case, time: float) -> str:
    real = calendar(case, time)
    when = real.get("date") or (real and f"day {real['days']:.5g}")
    return f"t = {time:.5g}" + (f" ({when})" if when else "")


def burglaries_per_crime(run: Results) -> float | None:
    """The expected burglaries in one unit of ∫∫ρA, if the case's units give them."""
    units, metres = run.case.units, run.place.frame.metres_per_unit
    if units.houses_per_km2 and metres:
        return units.houses_per_km2 * (metres / 1000) ** 2 / run.case.agents.grain
    if units.burglaries_per_year and units.time:
        # In the long run, crime equals generation.
        generation = Sampler(run.case, run.inputs, run.nodes()).coefficients().generation
        if total := float((run.weights * generation).sum()):
            return (
                units.burglaries_per_year * quantities.seconds(units.time) / quantities.YEAR / total
            )
    return None
