"""The `compare` command's work on a scenario: the effect of its plan over all of its members."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from hpccrime.analysis.causes import own_interventions
from hpccrime.analysis.drift import FittedMap
from hpccrime.analysis.ranges import effect_ranges, value_range, zone_figures
from hpccrime.analysis.units import calendar
from hpccrime.analysis.window import Window
from hpccrime.case.schema import Case
from hpccrime.errors import InputError, caution
from hpccrime.report import scenario_wording as wording
from hpccrime.report.pages.comparison_page import Pair
from hpccrime.report.pages.scenario_page import scenario_page
from hpccrime.report.run_maps import describe_intervention
from hpccrime.settings.quantities import DAY, YEAR
from hpccrime.storage.directory import RunDirectory
from hpccrime.storage.ensemble import LEFT_THE_MAP, Ensemble, Record
from hpccrime.storage.results import Results
from hpccrime.workflows.comparing import Answer, compare_runs

#: The default width of the ring around an intervention in which displaced crime is counted. It is
#: a real length, as each member has its own model units.
RING = "1 km"
#: The options --time and --average-from, in a run's model time.
Times = tuple[float | None, float | None]


def _compare(
    first: Path, second: Path, ring: str | None, times_of: Callable[[Results], Times]
) -> tuple[Answer, Pair]:
    runs = [Results(path) for path in (first, second) if RunDirectory(path).holds_run()]
    if [run.summary["status"] for run in runs] != ["finished"] * 2:
        raise InputError(f"{first} is not finished. Give the scenario's command again.")
    answer = compare_runs(runs[0], runs[1], *times_of(runs[0]), ring or RING)
    if "intervention" not in answer.found or not answer.pair:
        raise InputError(
            f"no intervention sets {first.parent} apart from {second.parent} in that time. Compare "
            "a scenario with its baseline, after it starts."
        )
    return answer, answer.pair


def _dates(case: Case, *times: float) -> list[str]:
    return [calendar(case, time)["date"] for time in times]


def _falls(planned: Ensemble, case: Case, numbers: list[int]) -> list[dict[str, Any]]:
    """Describe each fall of a plan, with the strengths that the members `numbers` found for it."""
    records, found = planned.records(), []
    for k, (index, fall) in enumerate((planned.about()["outcome"] or {}).get("falls", [])):
        own, *drawn = (records[number].strengths[k] for number in numbers)
        each = case.intervention[index]
        found.append(
            {
                "intervention": each.name or f"intervention.{index}",
                "index": index,
                "fall": fall,
                "dates": _dates(case, each.start, min(each.end or case.time.end, case.time.end)),
                "has_company": len(case.intervention) > 1,
                "strength": value_range(own, drawn),
            }
        )
    return found


def _plans(pair: Pair, falls: list[dict[str, Any]]) -> list[str]:
    """Describe each intervention of the plan. One with a fall is told by it, not its strength."""
    before, after = (each.run for each in pair)
    amounts = {e["index"]: f"enough for {100 * e['fall']:g}% fewer burglaries there" for e in falls}
    indices = own_interventions(after, before)
    return [describe_intervention(after.case, index, amounts.get(index)) for index in indices]


def _giving_up_runs(
    planned: Ensemble, other: Ensemble, compare: Callable[[Path, Path], tuple[Answer, Pair]]
) -> list[dict[str, Any]]:
    found = []
    for share, stored in (planned.about()["outcome"] or {}).get("giving_up", []):
        record, paths = Record(**stored), [each.giving_up_run(share) for each in (planned, other)]
        row = {"share": share, "dropped": None, "strengths": record.strengths}
        if record.dropped:
            found.append(row | {"dropped": record.dropped[0]})
        elif missing := [path for path in paths if not path.exists()]:
            caution(f"{missing[0]} is missing, so the table of shares who give up lacks its row.")
        else:
            found.append(row | zone_figures(compare(*paths)[0].found["intervention"]))
    return found


def _assumptions(planned: Ensemble, numbers: list[int], window: Window) -> list[str]:
    records = planned.records()
    drawn = [records[number].values or {} for number in numbers]
    told = [wording.NOBODY_GIVES_UP]
    if "giving_up_share" in drawn[0]:
        shares = [values["giving_up_share"] for values in drawn]
        is_stated = planned.about()["outcome"]["is_giving_up_stated"]
        told = [wording.giving_up_assumption(shares, is_stated=is_stated)]
        told += [wording.RETURNS] * any(values["returning_share"] for values in drawn)
    years = calendar(window.run.case, window.end - window.start)["days"] * DAY / YEAR
    told += [wording.NO_CONTAGION] * (not drawn[0]["strength"])
    return told + [wording.NO_SEASONS] * (abs(years - round(years)) > 0.1 * years)


def compare_ensembles(
    first: Ensemble, second: Ensemble, ring: str | None, times_of: Callable[[Results], Times]
) -> Answer:
    """Compare the runs with and without a plan, for each member that keeps to the fitted map."""
    records = first.records()
    if not second.exists() or [r.values for r in records] != [r.values for r in second.records()]:
        raise InputError(
            f"{first.path} and {second.path} are not the same members of one fit. Compare the "
            "folders scenario and baseline that `scenario -o` wrote."
        )
    compare = partial(_compare, ring=ring, times_of=times_of)
    reasons = Counter(reason for each in records for reason in each.dropped)
    kept: dict[int, tuple[Answer, Pair]] = {}
    for number, path in first.members().items():
        _, (before, _) = compared = compare(path, second.path / path.name)
        # A scenario of format 1 kept every member, so its baselines are checked here.
        if before.run.case.intervention or FittedMap(before.run).holds_throughout():
            kept[number] = compared
        else:
            reasons[LEFT_THE_MAP] += 1
    drawn = [number for number in kept if number]
    told = wording.dropped(reasons, len(drawn), len(records) - 1, has_own=0 in kept)
    if len(drawn) < 2:
        raise InputError(f"{' '.join(told)} {wording.too_few(reasons)}")
    effects = {number: answer.found["intervention"] for number, (answer, _) in kept.items()}
    by_change = sorted(drawn, key=lambda number: effects[number]["region"]["change"])
    if shown := 0 if 0 in kept else by_change[len(drawn) // 2]:
        told.append(f"Member {shown}, which is near the median, stands in for the fit's own.")
    answer, (_, after) = kept[shown]
    planned, other = (first, second) if after.run.path.parent == first.path else (second, first)
    falls, frame = _falls(planned, after.run.case, [shown, *drawn]), after.run.place.frame
    found = answer.found | {
        "notes": [*answer.found["notes"], *(told if reasons else [])],
        "dates": _dates(after.run.case, after.start, after.end),
        # The range of n parameter draws, quantiles 1/2n to 1 − 1/2n, has the probability 1 − 1/n.
        "coverage": min(0.9, 1 - 1 / len(drawn)),
        "members": len(drawn) + 1,
        "ranges": effect_ranges(effects[shown], [effects[number] for number in drawn]),
        "kept": list(kept),
        "dropped": reasons.total(),
        "dropped_by_reason": dict(reasons),
        "shown_member": shown,
        "plans": _plans(kept[shown][1], falls),
        "ring_m": effects[shown]["ring_width"] * (frame.metres_per_unit or 0),
        "falls": falls,
        "assumptions": _assumptions(planned, drawn, after),
        "giving_up": _giving_up_runs(planned, other, compare),
    }
    pairs = [kept[number][1] for number in (shown, *drawn)]
    return Answer(found, answer.picture, partial(scenario_page, found, pairs, told))
