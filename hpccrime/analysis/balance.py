"""Accounts for a change in crime by where the burglars came from, and where they went."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from hpccrime.analysis.window import Window
from hpccrime.case.schema import model_tables
from hpccrime.case.supplied import has_its_python_code, varying
from hpccrime.fields.coefficients import Sampler, acting
from hpccrime.models.outings.keys import GIVING_UP, RESTING

#: A generation rate that varies in time is integrated over this many subintervals.
_PIECES = 500


def _burglars_generated(window: Window) -> float:
    run, start, end = window.run, window.start, window.end
    sampler, step = Sampler(run.case, run.inputs, run.nodes()), getattr(run.place, "step", 0.0)
    switches = [round(time / step) * step if step else time for time in run.case.switches()]
    times = [start, *(time for time in switches if start < time < end), end]
    if "generation" in varying(run.case):
        times = sorted({*times, *np.linspace(start, end, _PIECES + 1).tolist()})
    total = 0.0
    for early, late in pairwise(times):
        middle = (early + late) / 2
        rate = run.weights * sampler.generation(acting(run.case, middle), middle)
        total += (late - early) * float(rate.sum())
    return total


def _burglars_gained(window: Window) -> float:
    run = window.run
    return float(run.weights @ (run.field("rho", window.end) - run.field("rho", window.start)))


def _returns(window: Window) -> float:
    run, start, end = window.run, window.start, window.end
    if not (burglars := run.case.burglars) or RESTING not in run.table.names:
        return 0.0
    return float(run.weights @ run.average(RESTING, start, end)) * (end - start) / burglars.wait


def _given_up(window: Window) -> float:
    run, start, end = window.run, window.start, window.end
    rate = Sampler(run.case, run.inputs, run.nodes()).model_fields().get(GIVING_UP, 0.0)
    return float(run.weights @ (rate * run.average("rho", start, end))) * (end - start)


def balance(
    scenario: Window, baseline: Window, unit: float, crime_change: float
) -> dict[str, float] | None:
    """Return the changes that add up to the city's `crime_change`, each multiplied by `unit`.

    Return None if there are police, or if a run lacks the Python functions that it used.
    """
    cases = (scenario.run.case, baseline.run.case)
    if any(not has_its_python_code(c) or model_tables(c).keys() - {"burglars"} for c in cases):
        return None

    def change(total: Callable[[Window], float]) -> float:
        return unit * (total(scenario) - total(baseline))

    generation, at_large = change(_burglars_generated), change(_burglars_gained)
    found = {"generation_change": generation, "at_large_change": at_large}
    residual = crime_change - generation + at_large
    if any(case.burglars for case in cases):
        returns, given_up = change(_returns), change(_given_up)
        found |= {"returns_change": returns, "given_up_change": given_up}
        residual += given_up - returns
    return found | {"residual": residual}
