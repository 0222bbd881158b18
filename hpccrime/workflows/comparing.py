"""The `compare` command's work: a run against another run, or against recorded incidents."""

import datetime
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from hpccrime.analysis import causes, comparison
from hpccrime.analysis.scoring import scoring
from hpccrime.analysis.units import time_label
from hpccrime.analysis.window import select_window
from hpccrime.errors import InputError, caution, naming
from hpccrime.fields.placing import incidents_in
from hpccrime.geometry.domain import outline_of
from hpccrime.report import pictures
from hpccrime.report.pages.comparison_page import Pair, comparison_page
from hpccrime.report.pages.score_pages import scoring_page
from hpccrime.report.parts import Page
from hpccrime.report.places import Places
from hpccrime.settings.data_fields import IncidentChoice
from hpccrime.storage.directory import RunDirectory
from hpccrime.storage.domain_file import BARE_SHORE, has_bare_shore
from hpccrime.storage.results import Results


@dataclass(frozen=True)
class Answer:
    """A comparison's result: the data that --json prints, and makers of its picture and page."""

    found: dict[str, Any]
    picture: Callable[[], Figure]
    page: Callable[[Places], Page]
    pair: Pair | None = None


def _unfinished(*runs: Results) -> list[str]:
    return [
        f"{run.path} is {run.summary['status']} at t = {run.summary['time']:g}."
        for run in runs
        if run.summary["status"] != "finished"
    ]


def compare_runs(
    first: Results,
    second: Results,
    time: float | None,
    average_from: float | None,
    ring: float | str | None,
) -> Answer:
    """Compare two runs. If one has interventions that the other lacks, add their effect."""
    start = average_from
    if start is None and "agents" in (first.case.model, second.case.model):
        pairs = comparison.shared_times(first, second)
        end = pairs[-1][0] if time is None else first.saved_time(time)
        start = max((each for each, _ in pairs if each < end), default=end)
    windows = comparison.windows((first, second), start, time)
    found: dict[str, Any] = {"runs": [comparison.describe(each) for each in windows]}
    found["notes"] = _unfinished(first, second)
    old = [r for r in (first, second) if has_bare_shore(RunDirectory(r.path).domain, r.case)]
    if is_shore_unlike := len(old) == 1:
        found["notes"].append(f"{old[0].path} {BARE_SHORE} Run its case again.")
    found["differences"] = [asdict(each) for each in causes.case_differences(first, second)]
    found["differences"] += causes.past_differences(first, second, windows[0].end)
    means = (f"{name}_mean" for name in first.table.names if name in second.table.names)
    found["relative_difference"] = {}
    for key in (*means, "hotspots", "hotspot_diameter", "wavelength"):
        a, b = (each[key] for each in found["runs"])
        found["relative_difference"][key] = b / a - 1 if a and b is not None else None
    for scenario, baseline in ((first, second), (second, first)):
        if indices := causes.own_interventions(scenario, baseline):
            if scenario.place.frame != baseline.place.frame:
                raise InputError(
                    f"{scenario.path} and {baseline.path} lie on different maps, so the effect of "
                    "an intervention cannot be told. Run both with the same domain and units."
                )
            begin = min(scenario.case.intervention[index].start for index in indices)
            asked = begin if average_from is None else average_from
            spans = comparison.windows((scenario, baseline), asked, time)
            if spans[0].start == spans[0].end:
                found["notes"].append(
                    f"The runs share no time after the intervention starts at t = {begin:g}."
                )
                break
            if spans[0].start < asked - getattr(scenario.place, "step", 0.0) - 1e-6:
                found["notes"].append(
                    f"The effect is counted from {time_label(scenario.case, spans[0].start)}, the "
                    f"last time before {time_label(scenario.case, asked)} that both runs saved, "
                    "which may dilute its percentages. Add the later time to output.at."
                )
            with naming("--ring"):
                width = scenario.place.frame.length(ring or comparison.RING_WIDTH)
            before = comparison.windows((scenario, baseline), begin, time)
            starts = (before[0].start, before[1].start)
            others = causes.other_causes(scenario, baseline, starts, spans[0].end)
            others += ["their values at the shore"] * is_shore_unlike
            credit = {"attributable": not others, "other_causes": others}
            found["intervention"] = comparison.effect(*spans, width) | credit
            if others:
                found["notes"].append(
                    f"The runs also differ in {', '.join(others)}, so their difference cannot be "
                    "credited to an intervention. Compare with a run that lacks only that."
                )
            picture = partial(pictures.difference_picture, *spans, indices, width)
            pair = (spans[1], spans[0])
            return Answer(found, picture, partial(comparison_page, found, pair), pair)
    if ring is not None:
        caution("--ring has no effect: there is no intervention to draw it around.")
    picture = partial(pictures.side_by_side, windows)
    return Answer(found, picture, partial(comparison_page, found, windows), windows)


def compare_with_incidents(
    run: Results,
    path: Path,
    choice: IncidentChoice,
    *,
    earlier: Path | None,
    time: float | None,
    average_from: float | None,
    cell: float | str,
    width: float | str,
) -> Answer:
    """Score a run's mean crime map against incidents, beside a kernel density of earlier incidents.

    Those come from the file `earlier`, or else from the rows of `path` before `choice.start`.
    """
    frame = run.place.frame
    with naming(f"{run.path} cannot be compared with incidents"):
        frame.require_map()
    area = outline_of(run.place)
    recorded = incidents_in(area, frame, path, choice)
    before = None
    last_day = choice.start and choice.start - datetime.timedelta(1)
    if earlier or last_day:
        past = choice.model_copy(update={"start": None, "end": last_day})
        before = incidents_in(area, frame, earlier or path, past, may_be_empty=earlier is None)
        before = before if len(before.points) else None
    window = select_window(run, time, run.times[0] if average_from is None else average_from)
    past_points = None if before is None else before.points
    scored = scoring(window, frame.length(cell), recorded.points, past_points, frame.length(width))
    found = {
        "run": str(run.path),
        "start": window.start,
        "end": window.end,
        "cell_m": scored.grid.spacing * (frame.metres_per_unit or 1),
        "incidents": recorded.facts(),
        "earlier_incidents": before and before.facts(),
        "notes": [
            *_unfinished(run),
            recorded.account(),
            *([f"earlier: {before.account()}"] if before else []),
        ],
        "scores": scored.scores(),
    }
    picture = partial(pictures.scoring_picture, scored, frame)
    return Answer(found, picture, partial(scoring_page, run, scored, found))
