"""The page of an evaluation: what a past programme changed, in its districts and around them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from hpccrime.fitting.cells import Cells
from hpccrime.fitting.programmes import Programme
from hpccrime.fitting.records import WEEK, Records
from hpccrime.report import evaluation_wording as wording
from hpccrime.report.atlas import A_YEAR, Atlas, crime_layers, moment
from hpccrime.report.cell_maps import FEWEST_POOLED, Squares
from hpccrime.report.parts import (
    Chart,
    Columns,
    Curve,
    Page,
    PageSection,
    Sortable,
    interval,
    numbers,
    overview,
)
from hpccrime.report.places import NamedShapes, Places
from hpccrime.report.withholding import SMALL_KM2, WITHHELD, is_withheld
from hpccrime.settings import quantities


@dataclass(frozen=True)
class Evaluation:
    """`found` is what --json prints. `km2` is the area in the city of each treated district."""

    title: str
    found: dict[str, Any]
    cells: Cells
    records: Records
    programme: Programme
    km2: list[float]
    places: Places


def _effect_columns(effects: list[dict[str, Any]], km2: list[float]) -> dict[str, list[Sortable]]:
    counts = np.array([each["recorded"] for each in effects])
    is_hidden = is_withheld(np.array(km2), counts, counts.sum())

    def column(key: str) -> Any:
        values = np.array([each[key] for each in effects], float)
        values[is_hidden] = np.nan
        return values

    return {
        "Change": numbers(column("percent"), "+,.0f", "%"),
        "Likely range": [interval(low, high, "+,.0f", "%") for low, high in column("interval")],
        "Recorded": numbers(column("recorded"), ",.0f"),
        "Expected without it": numbers(column("expected"), ",.1f"),
        "Smallest fall that would show": numbers(column("smallest_detectable_percent"), ".0f", "%"),
    }


def _atlas(evaluation: Evaluation) -> Atlas | None:
    cells, records, programme = evaluation.cells, evaluation.records, evaluation.programme
    periods, squares, counts = programme.periods, Squares.of(cells), programme.counts("region")
    yearly = quantities.YEAR / quantities.DAY / (periods.stop - periods.start)
    before = np.bincount(records.cells, periods.weights(records.days), len(cells))
    change = float(counts.others_after[0] / counts.others_before[0])
    maps = [
        squares.recorded(cells.image(before), change * yearly),
        squares.recorded(
            cells.image(records.counts(periods.start, periods.stop, len(cells))), yearly
        ),
    ]
    if not all(maps):
        return None
    titles = ("Expected without the programme", "Recorded")
    images = {title: next(iter(each.values())) for title, each in zip(titles, maps, strict=True)}
    outlines = np.array([programme.region, programme.ring], object)
    names = np.array([wording.ZONES["region"], ""], object)
    return Atlas(
        squares.grid,
        cells.frame,
        crime_layers(images, A_YEAR),
        [moment("From {start} to {end}".format(**evaluation.found), list(images.values()))],
        evaluation.places,
        NamedShapes(names, "the programme", shapes=outlines),
        note=f"{squares.note} Both maps are blurred, and small differences between them are "
        "chance. The heavy lines enclose the programme's area and its ring.",
    )


def _course_chart(evaluation: Evaluation, zone: str) -> Chart:
    _, start, stop, _ = evaluation.programme.periods
    weeks = 4 if stop - start >= 12 * WEEK else 1
    starts, recorded, expected = evaluation.programme.course(zone, weeks * WEEK)
    dates = [str(evaluation.records.date(day + weeks * WEEK // 2)) for day in starts]
    curves = [
        Curve("recorded", dates, recorded.tolist(), "both"),
        Curve("expected from the other districts", dates, expected.tolist()),
        Curve("the programme starts", [evaluation.found["start"]], [], "mark"),
    ]
    top = 1.1 * max(1.0, *recorded, *expected)
    counted = "Burglaries in four weeks" if weeks > 1 else "Burglaries in a week"
    return Chart(wording.ZONES[zone], counted, curves, (0, top), "date")


def _method_section(found: dict[str, Any]) -> PageSection:
    told = (
        "The expectation is the area's burglaries from {start} to {end}, with less weight on older "
        "ones, times the change since then in the untreated districts, without the ring. ".format(
            **found["baseline"]
        )
        + f"Each of {found['placebos']} untreated districts was also taken as a placebo, with a "
        "ring of its own. The likely range is the 90% interval that their errors give, once these "
        "are scaled for the size of the counts. The smallest fall that would show is one whose "
        "interval would lie below 0 four times in five."
    )
    return PageSection("method", "The method", [told], for_specialists=True)


def _displacement_section(test: dict[str, Any]) -> PageSection:
    told = (
        "The test of Wheeler and Ratcliffe (2018) adds up the change in the area and its ring, and "
        "subtracts that in a control. Here the control is all untreated land, weighted to the same "
        f"earlier count. It compares with the last {test['days_before']:,} recorded days before "
        "the start, and so may differ from the figures above. Its Poisson interval is often too "
        "narrow for whole districts, so trust the one that the placebos have widened."
    )
    table: Columns = {
        "90% interval": ["Widened by the placebos", "Poisson"],
        "Change in burglaries": numbers([test["estimate"]] * 2, "+,.0f"),
        "Range": [
            interval(test[key][0], test[key][1], "+,.0f")
            for key in ("interval", "poisson_interval")
        ],
    }
    counts = "; ".join(f"{name} {a:,} and {b:,}" for name, (a, b) in test["counts"].items())
    return PageSection(
        "displacement",
        "The weighted displacement difference",
        [told],
        table=table,
        notes=[f"The burglaries before and during the programme: {counts}."],
        for_specialists=True,
    )


def evaluation_page(evaluation: Evaluation) -> Page:
    found, ring = evaluation.found, evaluation.programme.ring
    own, around = sum(evaluation.km2), shapely.intersection(ring, evaluation.cells.area).area / 1e6
    km2 = {"region": own, "ring": around, "together": own + around}
    zones = [zone for zone in km2 if zone == "region" or found["ring"]["recorded_before"]]
    test = found["weighted_displacement_difference"]
    # With a withheld count, the sum of the zones and the displacement test would give it away.
    is_open = all(
        km2[zone] >= SMALL_KM2 or min(test["counts"][zone]) >= FEWEST_POOLED for zone in zones[:2]
    )
    told = "In burglaries from {start} to {end}.".format(**found)
    sections = []
    if is_open:
        columns = _effect_columns([found[z] for z in zones], [km2[z] for z in zones])
        table: Columns = {"Where": [wording.ZONES[zone] for zone in zones], **columns}
        sections.append(PageSection("zones", "In and around the area", [told], table=table))
    if charts := [_course_chart(evaluation, zone) for zone in zones[:2] if km2[zone] >= SMALL_KM2]:
        check = "Before the programme, the two lines should keep together. If they had already "
        check += "drawn apart, the programme is not the only cause of the change."
        sections.append(PageSection("course", "Before and after", [check], charts=charts))
    if is_open and len(found["treated"]) > 1:
        columns = _effect_columns(found["districts"], evaluation.km2)
        table = {"District": found["treated"], **columns}
        notes = [WITHHELD] * any(cell.key is None for cell in columns["Recorded"])
        sections.append(PageSection("districts", "By district", [told], table=table, notes=notes))
    sections += [_method_section(found), *([_displacement_section(test)] if is_open else [])]
    return Page(
        f"{evaluation.title}: did the programme work?",
        wording.verdict(found, with_figures=is_open),
        overview(
            f"What did the programme change in {wording.place(found)}, from {found['start']} to "
            f"{found['end']}, and did burglary move next door?",
            f"{wording.outcome(found)} {wording.surroundings(found)}" if is_open else WITHHELD,
            f"{wording.detectable(found)} {wording.comparison(found)}",
        ),
        _atlas(evaluation),
        sections,
        is_from_records=True,
    )
