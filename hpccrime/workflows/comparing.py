"""`compare`: a run against another run, or against recorded incidents."""

import datetime
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from hpccrime.analysis import comparison
from hpccrime.analysis.scoring import scoring
from hpccrime.case.data_schema import IncidentChoice
from hpccrime.errors import InputError, naming
from hpccrime.geometry.domain import outline_of
from hpccrime.geometry.incidents import incidents_in
from hpccrime.report import pictures
from hpccrime.storage.results import Results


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
) -> tuple[dict[str, Any], Figure]:
    """If one run has interventions that the other lacks, also what they changed."""
    start = average_from
    if start is None and "agents" in (first.case.model, second.case.model):
        pairs = comparison.shared_times(first, second)
        end = pairs[-1][0] if time is None else first.saved_time(time)
        start = max((each for each, _ in pairs if each < end), default=end)
    windows = comparison.windows((first, second), start, time)
    found: dict[str, Any] = {"runs": [comparison.describe(each) for each in windows]}
    found["notes"] = _unfinished(first, second)
    found["relative_difference"] = {
        key: b / a - 1
        if (a := found["runs"][0][key]) and (b := found["runs"][1][key]) is not None
        else None
        for key in (
            "A_mean",
            "rho_mean",
            "crime_rate_mean",
            "hotspots",
            "hotspot_diameter",
            "wavelength",
        )
    }
    for scenario, baseline in ((first, second), (second, first)):
        if indices := comparison.own_interventions(scenario, baseline):
            if scenario.place.frame != baseline.place.frame:
                raise InputError(
                    f"{scenario.path} and {baseline.path} lie on different maps, so the effect of "
                    "an intervention cannot be told. Run both with the same domain and units."
                )
            begin = min(scenario.case.intervention[index].start for index in indices)
            spans = comparison.windows(
                (scenario, baseline), begin if average_from is None else average_from, time
            )
            if spans[0].start == spans[0].end:
                found["notes"].append(
                    f"The runs share no time after the intervention starts at t = {begin:g}."
                )
                break
            with naming("--ring"):
                width = scenario.place.frame.length(ring or comparison.RING_WIDTH)
            found["intervention"] = comparison.effect(*spans, width)
            zones = comparison.zones(scenario, indices, scenario, width)
            return found, pictures.difference_picture(*spans, zones)
    return found, pictures.side_by_side(windows)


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
) -> tuple[dict[str, Any], Figure]:
    """Earlier incidents come from their own file, or else from this one before `choice.start`."""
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
    span = (
        run.saved_time(run.times[0] if average_from is None else average_from),
        run.saved_time(time),
    )
    if span[0] > span[1]:
        raise InputError(
            f"--average-from {span[0]:g} is after the time {span[1]:g}. Give an earlier one."
        )
    past_points = None if before is None else before.points
    scored = scoring(
        run, span, frame.length(cell), recorded.points, past_points, frame.length(width)
    )
    found = {
        "run": str(run.path),
        "start": span[0],
        "end": span[1],
        "cell_m": scored.grid.spacing * (frame.metres_per_unit or 1),
        "incidents": recorded.counts,
        "earlier_incidents": before and before.counts,
        "notes": [
            *_unfinished(run),
            recorded.account(),
            *([f"earlier: {before.account()}"] if before else []),
        ],
        "scores": scored.scores(),
    }
    return found, pictures.scoring_picture(scored, frame)
