"""Why two runs differ, and so whether an intervention alone explains their difference."""

import re
from itertools import product
from typing import Any

import numpy as np

from hpccrime.case.differences import (
    Difference,
    Digests,
    affects_results,
    canonical_interventions,
    differences,
    flat_settings,
    meaning,
    unmatched,
)
from hpccrime.models.burglary.fields import ATTRACTIVENESS
from hpccrime.storage.results import Results

#: Two runs' fields count as equal within this relative distance. Solver errors are far smaller.
_SAME_STATE = 1e-4


def own_interventions(run: Results, other: Results) -> list[int]:
    """Return the indices of the interventions of nonzero strength that only `run` has."""
    ours, theirs = _digests(run, other)
    return unmatched(
        canonical_interventions(run.case, ours), canonical_interventions(other.case, theirs)
    )


def _digests(first: Results, second: Results) -> tuple[Digests, Digests]:
    return first.inputs.digests_beside(first.inputs), second.inputs.digests_beside(first.inputs)


def case_differences(first: Results, second: Results) -> list[Difference]:
    return differences((first.case, second.case), _digests(first, second))


def past_differences(first: Results, second: Results, end: float) -> list[dict[str, Any]]:
    """List the settings in which two runs differed before `end`, though their cases now agree.

    A run may have started from another case's checkpoint, or changed its time step on resuming.
    """
    named = {each.key for each in case_differences(first, second)}
    # Interventions are compared further below. Solver and time settings are skipped if the runs
    # use different models, because only the PDE model records them.
    skipped = ("intervention.", *("solver.", "time.") * (first.case.model != second.case.model))
    found = []
    for ours, theirs in product(first.summary.get("spans", []), second.summary.get("spans", [])):
        span = {"start": max(ours["start"], theirs["start"])}
        span["end"] = min(ours["end"], theirs["end"], end)
        if span["end"] <= span["start"] or None in (ours["settings"], theirs["settings"]):
            continue
        settings = [flat_settings(each["settings"]) for each in (ours, theirs)]
        for key in settings[0] | settings[1]:
            a, b = (each.get(key) for each in settings)
            is_same = _comparable(key, a) == _comparable(key, b)
            if key in named or key.startswith(skipped) or is_same:
                continue
            # An earlier difference in seed or agent settings counts, whatever model runs now.
            may_matter = key.startswith(("agents.", "seed"))
            matters = may_matter or affects_results(key, first.case, second.case)
            found.append({"key": key, "first": a, "second": b, "affects_results": matters, **span})
        acted = _acted(first, settings[0], span["end"]), _acted(second, settings[1], span["end"])
        for side, run in enumerate((first, second)):
            kept = _acted(run, run.case.settings(), span["end"])
            for key, what in acted[side].items():
                # A run branched from a checkpoint may drop an intervention that acted before that
                # checkpoint. It is still listed as a difference, unless the other run had it too.
                if what not in (*kept.values(), *acted[1 - side].values()):
                    values = {"first": None, "second": None, ("first", "second")[side]: what}
                    found.append({"key": key, **values, "affects_results": True, **span})
    return found


def _agreed_until(first: Results, second: Results, key: str, end: float) -> bool:
    """Tell whether both runs recorded one and the same value of a setting up to time `end`."""
    records = [
        run.summary.get("spans") or [{"start": 0.0, "settings": None}] for run in (first, second)
    ]
    used = [span["settings"] for spans in records for span in spans if span["start"] < end]
    if None in used or first.case.model != second.case.model:
        return False
    values = [_comparable(key, flat_settings(settings).get(key)) for settings in used]
    return all(value == values[0] for value in values)


def _acted(run: Results, settings: dict[str, Any], end: float) -> dict[str, str]:
    """Return {key: description} for each nonzero intervention that began before `end`."""
    end -= getattr(run.place, "step", 0.0) / 2 + 1e-9
    found = {}
    for key in (each.removesuffix(".strength") for each in settings if each.endswith(".strength")):
        kind, strength, start = (settings[f"{key}.{k}"] for k in ("kind", "strength", "start"))
        if strength and start < end:
            found[key] = f"{kind} of {strength:g} from t = {start:g}"
    return found


def _comparable(key: str, value: object) -> object:
    """Return a recorded setting in a form fit for comparing; for a file, its content's digest."""
    content = re.search(r" \([0-9a-f]{8}\)$", str(value))
    return content[0] if content else meaning(key, value)


def other_causes(
    scenario: Results, baseline: Results, start: tuple[float, float], end: float
) -> list[str]:
    """List what makes two runs differ up to `end`, besides the scenario's own interventions.

    `start` has one time per run: the last that both saved before the interventions, or the first.
    """
    causes = [
        each.key
        for each in case_differences(scenario, baseline)
        if each.affects_results
        and not each.key.startswith("intervention.")
        and not (
            each.key.startswith(("time.", "solver."))
            and _agreed_until(scenario, baseline, each.key, end)
        )
    ]
    causes += [
        "{key} (from t = {start:g} to {end:g})".format(**each)
        for each in past_differences(scenario, baseline, end)
        if each["affects_results"]
    ]
    causes += [
        f"intervention.{index} of {baseline.path}"
        for index in own_interventions(baseline, scenario)
    ]
    if causes:
        return causes
    if not np.array_equal(scenario.points, baseline.points):
        return ["their meshes"]
    begin = min(scenario.case.intervention[k].start for k in own_interventions(scenario, baseline))
    is_before = start[0] <= begin + getattr(scenario.place, "step", 0.0) / 2 + 1e-9
    # The oldest stored runs do not record their past settings, so compare the fields themselves.
    if is_before and not _same_state(scenario, baseline, start):
        return [f"their state at t = {start[0]:g}, before the intervention"]
    return []


def _same_state(first: Results, second: Results, times: tuple[float, float]) -> bool:
    # Skip A at time 0, because the saved A already includes any intervention that starts then.
    shared = (each for each in first.table.state if each.name in second.table.names)
    names = [each.name for each in shared if times[0] or each != ATTRACTIVENESS]
    pairs = ((first.field(name, times[0]), second.field(name, times[1])) for name in names)
    return all(np.linalg.norm(a - b) <= _SAME_STATE * np.linalg.norm(b) for a, b in pairs)
