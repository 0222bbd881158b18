"""The `evaluate` command's work: what a past programme changed, judged from the records alone."""

import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from hpccrime.analysis.placebos import FEWEST_PLACEBOS
from hpccrime.arrays import Array, Flags
from hpccrime.data.text import plain
from hpccrime.errors import InputError, caution, closest, one_line
from hpccrime.fitting.directory import Fit
from hpccrime.fitting.programmes import (
    FEWEST_BASELINE_DAYS,
    FEWEST_EARLIER,
    ZONES,
    Periods,
    Programme,
)
from hpccrime.fitting.records import Records, warn_of_gaps, warn_of_quiet_end
from hpccrime.report.pages.evaluation_page import Evaluation
from hpccrime.report.place_files import joined_by_name
from hpccrime.report.places import NamedShapes, Places
from hpccrime.workflows.fit_records import ONE_DAY, FitRecords, repeat_warnings_of

#: A period may end on quiet days after the last record, in which at most so many were due.
_MOST_DUE = 10


def _treated(districts: NamedShapes, wanted: Sequence[str]) -> Flags:
    """Find the districts by name. Letter case and punctuation count only where they must."""
    names = [str(name) for name in districts.names]
    is_treated = np.zeros(len(names), bool)
    for name in wanted:
        alike = [each for each in names if plain(each) == plain(name) != ""]
        found = [name] if name in names else alike
        if len(found) > 1:
            raise InputError(
                f'--treated "{one_line(name, 60)}" could be any of {one_line(", ".join(found))} '
                f"in {districts.source}. Spell it as the file does."
            )
        if not found:
            spellings = {plain(each): each for each in names}
            near = closest(plain(name), spellings)
            hint = "" if near is None else f'Did you mean "{spellings[near]}"?'
            raise InputError(
                f'--treated "{one_line(name, 60)}" is no district of {districts.source}. '
                + (hint or f"Choose from: {one_line(', '.join(sorted(names)))}")
                + " If another column has the names, give --name-column."
            )
        is_treated[names.index(found[0])] = True
    return is_treated


def _km2_in_city(fit: Fit, districts: NamedShapes, shapes: Array, is_treated: Flags) -> list[float]:
    """Return the area of each treated district that lies in the city, which some of it must."""
    inside = shapely.area(shapely.intersection(shapes[is_treated], fit.cells.area))
    shares = inside / np.maximum(shapely.area(shapes[is_treated]), 1e-9)
    for name, share in zip(districts.names[is_treated], shares, strict=True):
        if share < 0.01:
            raise InputError(
                f'--treated "{one_line(name, 60)}" lies outside the fitted city, so it has no '
                f"records. Check {districts.source} and its crs."
            )
        if share < 0.5:
            caution(f'"{one_line(name, 60)}" lies mostly outside the city. Only the rest counts.')
    return list(inside / 1e6)


def _records_until(known: FitRecords, start: datetime.date, end: datetime.date) -> Records:
    """Return the records up to `end`, or refuse a period that they do not cover."""
    records = known.records()
    covered = f"the records in {known.name} run from {records.first} to {known.last}"
    if start > known.last or (end - known.last).days * records.totals.mean() > _MOST_DUE:
        raise InputError(
            f"the period from --start {start} to --end {end} is not within the records: {covered}. "
            "Give earlier dates, or newer records."
        )
    if records.day(start) < FEWEST_BASELINE_DAYS:
        raise InputError(
            f"--start is {start}, and {covered}. An evaluation needs {FEWEST_BASELINE_DAYS} days "
            f"of records before it. Start on {records.date(FEWEST_BASELINE_DAYS)} or later, or "
            "give older records."
        )
    records = records.between(0, records.day(end) + 1)
    if (
        records.is_in_gap[records.day(start) :].all()
        or not records.totals[records.day(start) :].any()
    ):
        raise InputError(
            f"{known.name} has a gap in its records from --start {start} to --end {end}. Check the "
            "dates, and that the file is whole."
        )
    baseline = Periods.with_baseline(records.day(start), records.length)
    if (~records.is_in_gap[baseline.first : baseline.start]).sum() < FEWEST_BASELINE_DAYS:
        raise InputError(
            f"{known.name} has a gap in its records before --start {start}. An evaluation needs "
            f"{FEWEST_BASELINE_DAYS} recorded days since {records.date(baseline.first)}. Check "
            "that the file is whole."
        )
    warn_of_gaps(records, known.name)
    warn_of_quiet_end(records, known.name)
    known.warn_of_unplaced(records)
    return records


def _warn_of_silence(records: Records, shape: BaseGeometry, name: str, periods: Periods) -> None:
    """Warn if a district's records stop while the city's go on, which looks like a success."""
    own = records.only(shapely.intersects_xy(shape, *records.points.T))
    # Where burglaries come in bursts, a shorter silence is common, and matters little.
    fewest = min(FEWEST_BASELINE_DAYS, (periods.stop - periods.start) / 3)
    for first, last in own.gaps():
        if (~records.is_in_gap[max(first, periods.first) : last + 1]).sum() >= fewest:
            caution(
                f"{one_line(name, 60)} has hardly any record from {records.date(first)} to "
                f"{records.date(last)}, unlike the rest of the city. If those records are "
                "missing, this result is wrong. Check the file."
            )
            return


def _spikes(programme: Programme, names: Sequence[str]) -> list[dict[str, Any]] | None:
    if (spikes := programme.spikes()) is None:
        caution(
            "the records begin too shortly before the programme to tell whether its districts "
            "were unusually high then. If they were, they would have fallen anyway."
        )
        return None
    for each in spikes:
        caution(
            f"{one_line(names[each.district], 60)} was unusually high just before the programme: "
            f"in those last {each.days} days it had {each.percent:.0f}% more burglaries than its "
            "earlier record suggests. Such a peak tends to pass, so burglary there would probably "
            "have fallen anyway, and the programme may get too much credit."
        )
    return [each._asdict() | {"district": names[each.district]} for each in spikes]


def evaluate(
    fit: Fit,
    paths: Sequence[Path],
    places: Places,
    treated: Sequence[str],
    span: tuple[datetime.date, datetime.date],
    ring: float,
) -> Evaluation:
    """Evaluate a programme in the `treated` districts of `places`, with a `ring` in metres."""
    assert places.districts
    start, end = span
    cells, districts = fit.cells, joined_by_name(places.districts)
    places.require_on(cells.frame, cells.grid.bounds)
    is_treated, shapes = _treated(districts, treated), districts.in_frame(cells.frame)
    km2 = _km2_in_city(fit, districts, shapes, is_treated)
    records = _records_until(FitRecords(fit, paths, None, is_whole=True), start, end)
    periods = Periods.with_baseline(records.day(start), records.length)
    programme = Programme(records, shapes, is_treated, ring, periods)
    if not programme.has_enough_placebos():
        raise InputError(
            f"{districts.source} has too few districts to compare with. It takes "
            f"{FEWEST_PLACEBOS} untreated ones, each with {FEWEST_EARLIER} or more earlier "
            f"burglaries beyond the ring of {ring:,.0f} m, and there are "
            f"{len(programme.placebos)}. Give --districts a file of smaller ones, or narrow --ring."
        )
    names = [str(name) for name in districts.names[is_treated]]
    for name, shape in zip(names, shapes[is_treated], strict=True):
        _warn_of_silence(records, shape, name, periods)
    effects = {zone: programme.effect(zone) for zone in ZONES}
    if effects["region"]["recorded_before"] < FEWEST_EARLIER:
        caution(
            f"the programme's districts had fewer than {FEWEST_EARLIER} burglaries before it, so "
            "their change in percent says very little."
        )
    by_district = zip(names, programme.effects_by_district(), strict=True)
    found = {
        "treated": names,
        "start": str(start),
        "end": str(end),
        "baseline": {"start": str(records.date(periods.first)), "end": str(start - ONE_DAY)},
        "ring_m": ring,
        **effects,
        "smallest_detectable_percent": effects["region"]["smallest_detectable_percent"],
        "districts": [{"district": name, **effect} for name, effect in by_district],
        "placebos": len(programme.placebos),
        "weighted_displacement_difference": programme.displacement_difference(),
        "high_before": _spikes(programme, names),
    }
    repeat_warnings_of(fit)
    places = Places(districts, places.roads)
    return Evaluation(fit.city_name, found, cells, records, programme, km2, places)
