"""Checks on a fit: whether its city forms hotspots by itself, and whether the records match it."""

from contextlib import closing
from typing import Any

import numpy as np
from scipy.stats import t as student

from hpccrime.arrays import Floats
from hpccrime.errors import RunFailed
from hpccrime.fitting.cell_mesh import CellMesh
from hpccrime.fitting.city import City
from hpccrime.fitting.likelihood import daily_shares
from hpccrime.fitting.parameters import Values
from hpccrime.fitting.records import WEEK
from hpccrime.fitting.tracking import dynamics

_STEP, _STEPS, _NUDGE = 0.25, 120, 0.2
#: The fitted city counts as unstable if a small perturbation of B grows by more than this factor.
_GROWN = 3.0
_BLOCK_METRES = 1000.0
_SIGNIFICANCE = 0.01


def stability(mesh: CellMesh, values: Values, rate: Floats) -> dict[str, Any]:
    """Test the steady state: run it for 30 times its slowest decay, with and without a nudge."""
    if not values["strength"]:
        return {"forms_hotspots": False, "nudge_growth": 0.0, "drift": 0.0}
    usual, days = rate * mesh.cells.areas, _STEP * max(values["fading"], values.get("rest", 0))
    nudge, runs = _NUDGE * np.random.default_rng(0).uniform(-1, 1, len(rate)), []
    for counts in (usual, usual * (1 + nudge)):
        with closing(dynamics(mesh, values, rate, days)) as model:
            try:
                model.step(counts, 1.0)
                first = model.state()["A"]
                for _ in range(_STEPS):
                    model.step()
            except RunFailed:
                return {"forms_hotspots": True, "nudge_growth": None, "drift": None}
            runs.append((first, model.state()["A"], model.crime()))
    (first, last, crime), (nudged_first, nudged_last, _) = runs
    growth = float(np.linalg.norm(nudged_last - last) / np.linalg.norm(nudged_first - first))
    # An unstable city may settle on new hotspots, so also measure the share of crime that moved.
    drift = float(np.abs(crime - rate) @ mesh.cells.areas / (2 * usual.sum()))
    return {
        "forms_hotspots": growth > _GROWN or drift > 0.1,
        "nudge_growth": growth,
        "drift": drift,
    }


def residuals(city: City, values: Values) -> dict[str, Any]:
    """Compare the squared errors of weekly counts in 1 km squares with the model's variance.

    Each day is predicted from the days before it, so under the model the daily errors are
    uncorrelated, and their variances add up.
    """
    cells, records = city.cells, city.records
    side = cells.size * max(1, round(_BLOCK_METRES / cells.size))
    _, squares = np.unique((cells.centres - cells.grid.corner) // side, axis=0, return_inverse=True)
    squares, count = squares.ravel(), int(squares.max()) + 1
    weeks: dict[int, Floats] = {}
    for day, shares in daily_shares(city, values):
        chance, total = np.bincount(squares, shares), records.totals[day]
        came = np.bincount(squares[records.cells[records.during(day, day + 1)]], minlength=count)
        sums = weeks.setdefault(day // WEEK, np.zeros((2, count)))
        sums += came - total * chance, total * chance * (1 - chance)
    found, due = np.array([(each[0] @ each[0], each[1].sum()) for each in weeks.values()]).T
    ratio = float(found.sum() / due.sum())
    error = float(np.std(found - ratio * due, ddof=1) * np.sqrt(len(due)) / due.sum())
    p_value = float(2 * student.sf(abs(ratio - 1) / error, len(due) - 1))
    return {
        "square_m": side,
        "variance_ratio": ratio,
        "standard_error": error,
        "p_value": p_value,
        "passes": p_value > _SIGNIFICANCE,
    }
